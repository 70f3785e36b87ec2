package steps

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[transfer]("transfer") }

const (
	chunk = 1 << 10
	// chunksInFlight bounds the chunks not yet echoed, so that during steps meet data in flight, not queued.
	chunksInFlight = 256
)

// transfer sends data over one TCP connection to a server that echoes it, and compares.
type transfer struct {
	flow
	duringSteps
	Port   uint16 `yaml:"port" range:"1 65535"`
	KiB    int    `yaml:"kib" range:"1 16777216"`
	Rate   int    `yaml:"rate" range:"1 1000000"` // in KiB a second; unlimited if zero
	Expect struct {
		route
		Server string `yaml:"server" name:"server"`
	} `yaml:"expect"`
}

func (t *transfer) Defaults() { t.Port, t.KiB = 5001, 1024 }

func (t *transfer) Run(ctx context.Context, r *scenario.Run) error { return t.play(ctx, r, t.task(r)) }

func (t *transfer) play(ctx context.Context, r *scenario.Run, task func(context.Context) error) error {
	e, err := t.resolveServed(r)
	if err != nil {
		return err
	}
	remote := netip.AddrPortFrom(e.remote, t.Port)
	conn, err := connect(ctx, e, remote)
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()

	onWire, start := t.Expect.watch(r, conn.LocalAddr().(*net.TCPAddr).AddrPort()), time.Now()
	chunks, err := t.echo(ctx, task, conn)
	elapsed := time.Since(start)
	seen, misrouted := onWire()
	if err != nil {
		return fmt.Errorf("after %d KiB: %w", chunks, err)
	}
	r.Report("transfer", "%s to %s over TCP: %d KiB echoed intact by %s, at %.0f Mbit/s each way%s",
		t.UE, remote, chunks, conn.server, float64(chunks)*chunk*8/1e6/elapsed.Seconds(), seen)
	return errors.Join(sameName("server", t.Expect.Server, conn.server), misrouted)
}

// connect has every server with the address listen, so that the network decides which one answers.
func connect(ctx context.Context, e ends, remote netip.AddrPort) (*echoConn, error) {
	ctx, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	var listeners []io.Closer
	defer func() {
		for _, listener := range listeners {
			_ = listener.Close() // The connection is made, or has failed, by then.
		}
	}()
	for _, server := range e.servers {
		listener, err := server.Echo(remote)
		if err != nil {
			return nil, err
		}
		listeners = append(listeners, listener)
	}
	conn, err := e.session.Dial(ctx, "tcp", remote.String())
	if err != nil {
		return nil, err
	}
	c := &echoConn{Conn: conn, in: bufio.NewReaderSize(conn, chunksInFlight*chunk)}
	if err = conn.SetReadDeadline(time.Now().Add(waitLimit)); err == nil {
		c.server, err = c.in.ReadString('\n')
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	c.server = strings.TrimSuffix(c.server, "\n")
	return c, nil
}

// An echoConn is a connection to a server that has given its name.
type echoConn struct {
	net.Conn
	in     *bufio.Reader
	server string
}

// finish closes the connection from both ends, so that none of its packets stray into a later step.
func (c *echoConn) finish() error {
	if err := errors.Join(c.Conn.(*net.TCPConn).CloseWrite(), c.SetReadDeadline(time.Now().Add(waitLimit))); err != nil {
		return err
	}
	_, err := io.Copy(io.Discard, c.in)
	return err
}

func (t *transfer) echo(ctx context.Context, task func(context.Context) error, conn *echoConn) (chunks int, err error) {
	group, ctx := errgroup.WithContext(ctx)
	defer closeWith(ctx, conn)()
	inFlight := make(chan []byte, chunksInFlight)
	group.Go(func() error {
		defer close(inFlight)
		random := rand.NewChaCha8([32]byte{})
		return sendAround(ctx, task, t.KiB, func() error {
			if t.Rate > 0 {
				time.Sleep(time.Second / time.Duration(t.Rate))
			}
			data := make([]byte, chunk)
			_, _ = random.Read(data) // It never fails.
			select {
			case inFlight <- data:
			case <-ctx.Done():
			}
			_, err := conn.Write(data)
			return err
		})
	})
	group.Go(func() error {
		got := make([]byte, chunk)
		for want := range inFlight {
			if err := conn.SetReadDeadline(time.Now().Add(waitLimit)); err != nil {
				return err
			}
			if _, err := io.ReadFull(conn.in, got); err != nil {
				return err
			}
			if !bytes.Equal(got, want) {
				return errors.New("the data came back changed")
			}
			chunks++
		}
		if ctx.Err() != nil {
			return nil // The sender has failed, and says why.
		}
		return conn.finish()
	})
	err = group.Wait()
	return chunks, err
}
