package steps

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[stream]("stream") }

const (
	// maxStream bounds a stream that its during steps keep going.
	maxStream = 1 << 24
	// maxBurst bounds the packets sent at once to catch up, to a quarter of what a veth's ring holds.
	maxBurst = 64
	// duplicateWait is how long a complete stream is watched for duplicates of its last packets.
	duplicateWait = 20 * time.Millisecond
)

// stream sends numbered UDP packets one way at a steady rate, and accounts for each.
type stream struct {
	flow
	duringSteps
	Direction string `yaml:"direction" oneof:"downlink uplink"`
	Port      uint16 `yaml:"port" range:"1 65535"`
	Count     int    `yaml:"count" range:"1 10000000"`
	Rate      int    `yaml:"rate" range:"1 1000000"`
	Size      int    `yaml:"size" range:"4 65000"`
	Expect    struct {
		route
		Servers    []string `yaml:"servers" name:"server"`
		Lost       count    `yaml:"lost"`
		Duplicated count    `yaml:"duplicated"`
		Reordered  count    `yaml:"reordered"`
	} `yaml:"expect"`

	untilLast bool // the last packet ends it, whatever is missing
}

func (s *stream) Defaults() {
	s.Direction, s.Port, s.Count, s.Rate, s.Size = "downlink", 5002, 200, 1000, 100
}

func (s *stream) Run(ctx context.Context, r *scenario.Run) error {
	e, err := s.resolveServed(r)
	if err != nil {
		return err
	}
	got, err := s.play(ctx, r, e, s.task(r))
	if err != nil {
		return err
	}
	lost, reached := got.sent-got.received, ""
	if s.Direction == "uplink" {
		reached = fmt.Sprintf("; it reached %v", got.receivers)
	}
	r.Report("stream", "%s of %s with %s: %d sent, %d lost, %d duplicated, %d reordered%s%s",
		s.Direction, s.UE, netip.AddrPortFrom(e.remote, s.Port), got.sent, lost, got.duplicated, got.reordered, reached, got.onWire)
	if s.Expect.Servers != nil {
		err = sameName("servers", fmt.Sprint(s.Expect.Servers), fmt.Sprint(got.receivers))
	}
	return errors.Join(err, s.Expect.Lost.check("lost", lost), s.Expect.Duplicated.check("duplicated", got.duplicated),
		s.Expect.Reordered.check("reordered", got.reordered), got.misrouted)
}

// A streamResult is how a stream fared.
type streamResult struct {
	sent uint64
	arrivals
	receivers []string // in the order of their first packets
	onWire    string
	misrouted error
}

func (s *stream) play(ctx context.Context, r *scenario.Run, e ends, task func(context.Context) error) (got streamResult, err error) {
	remote := netip.AddrPortFrom(e.remote, s.Port)
	sockets, err := listenAtEnds(e, remote)
	defer closeWith(ctx, sockets)()
	if err != nil {
		return got, err
	}
	local := sockets[0].LocalAddr().(*net.UDPAddr).AddrPort()
	t := &tally{changed: make(chan struct{}, 1)}
	sender, to := sockets[1], local
	if s.Direction == "uplink" {
		sender, to = sockets[0], remote
		for i, server := range e.servers {
			go t.receive(sockets[1+i], s.Size, server.Name)
		}
	} else {
		go t.receive(sockets[0], s.Size, s.UE)
	}

	onWire := s.Expect.watch(r, local)
	if got.sent, err = s.send(ctx, task, sender, to); err == nil {
		t.await(ctx, got.sent, s.untilLast, s.Expect.Lost.waitFor())
	}
	got.onWire, got.misrouted = onWire()
	got.arrivals = t.result()
	t.mu.Lock()
	defer t.mu.Unlock()
	got.receivers = slices.Clone(t.receivers)
	return got, err
}

func (s *stream) send(ctx context.Context, task func(context.Context) error, conn *net.UDPConn, to netip.AddrPort) (sent uint64, err error) {
	start, packet := time.Now(), make([]byte, s.Size)
	err = sendAround(ctx, task, s.Count, func() error {
		if sent == maxStream {
			return fmt.Errorf("the stream reached its limit of %d packets: lower its rate", maxStream)
		}
		// Each packet's time is counted from the start, so that sleeps which end late do not lower the rate. After
		// a stall the start is moved on, so that at most maxBurst packets are sent to catch up.
		interval := time.Second / time.Duration(s.Rate)
		wait := time.Until(start.Add(time.Duration(sent) * interval))
		start = start.Add(max(0, -wait-maxBurst*interval))
		time.Sleep(wait)
		binary.BigEndian.PutUint32(packet, uint32(sent))
		sent++
		_, err := conn.WriteToUDPAddrPort(packet, to)
		return err
	})
	return sent, err
}

type udpSockets []*net.UDPConn

// listenAtEnds returns the UE's socket and then each server's: on failure, those opened so far.
func listenAtEnds(e ends, remote netip.AddrPort) (udpSockets, error) {
	conn, err := e.session.ListenUDP(e.local)
	if err != nil {
		return nil, err
	}
	sockets := udpSockets{conn}
	for _, server := range e.servers {
		if conn, err = server.Host.ListenUDP(remote); err != nil {
			return sockets, err
		}
		sockets = append(sockets, conn)
	}
	return sockets, nil
}

func (s udpSockets) Close() (err error) {
	for _, conn := range s {
		err = errors.Join(err, conn.Close())
	}
	return err
}

// A tally accounts for numbered packets.
type tally struct {
	changed chan struct{}

	mu        sync.Mutex
	seen      []bool // up to the highest number so far
	receivers []string
	arrivals
}

type arrivals struct{ received, duplicated, reordered uint64 }

func (t *tally) receive(conn *net.UDPConn, size int, name string) {
	for packet := make([]byte, size+1); ; {
		n, err := conn.Read(packet)
		if err != nil {
			return
		}
		number := binary.BigEndian.Uint32(packet)
		if n == size && number < maxStream {
			t.add(int(number), name)
		}
	}
}

func (t *tally) add(number int, receiver string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !slices.Contains(t.receivers, receiver) {
		t.receivers = append(t.receivers, receiver)
	}
	switch {
	case number >= len(t.seen):
		t.seen = append(t.seen, make([]bool, number+1-len(t.seen))...)
	case t.seen[number]:
		t.duplicated++
		return
	default:
		t.reordered++
	}
	t.seen[number] = true
	t.received++
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

func (t *tally) result() arrivals {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.arrivals
}

func (t *tally) has(sent uint64, onlyLast bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.received >= sent || onlyLast && uint64(len(t.seen)) >= sent
}

// await returns when all have come, or none has come for the time given.
func (t *tally) await(ctx context.Context, sent uint64, onlyLast bool, quiet time.Duration) {
	for !t.has(sent, onlyLast) {
		select {
		case <-t.changed:
		case <-time.After(quiet):
			return
		case <-ctx.Done():
			return
		}
	}
	time.Sleep(duplicateWait)
}

// During returns the steps that run in the midst of a stream.
func During(e scenario.Entry) (all []scenario.Step) {
	for _, inner := range e.Step().(*stream).During {
		all = append(all, inner.Step())
	}
	return all
}
