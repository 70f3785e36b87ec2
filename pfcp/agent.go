// Package pfcp is the UPF's side of N4 (TS 29.244): it turns the requests of SMFs into
// sessions for the datapath, and the datapath's events into reports.
package pfcp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"hopon/internal/journal"
	"hopon/internal/observe"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/udp"
	"hopon/pfcp/internal/wire"
)

const (
	// maxWaiting bounds the requests whose answers wait for final usage. At a grace period
	// of 30 ms that is far more deletions a second than one core can do.
	maxWaiting = 1 << 16
	// perStep is how many timers fire, or sessions are visited or removed, before N4 is read again.
	perStep = 128
	// requestsPerBatch is how many are served before their answers are sent, with one system call. It is
	// well below what an SMF has in flight, so that the two can work at the same time.
	requestsPerBatch = 8
	// logBurst is how many lines a second each kind of log may write.
	logBurst = 20
)

// An Agent serves N4. The goroutine in Run owns all of its state, and is the only one to call the datapath.
type Agent struct {
	cfg      Config
	datapath session.Datapath
	socket   socket
	inbox    *inbox
	nodeID   []byte // the value of the IE
	recovery wire.Stamp

	// Each log has its own rate limit, so that a flood of one kind hides no other.
	events, releases, refusals, faults zerolog.Logger
	metrics                            *metrics

	timers   clock.Timers
	endpoint *transport.Endpoint
	reader   *rules.Reader
	decoder  wire.Decoder
	scratch  wire.Builder

	smfs         map[string]*association // by Node ID
	addresses    addressBook
	invitations  []*invitation
	unassociated transport.Peer // keeps the answers to those without an association

	sessions      table
	evictionQueue []*state // those that may be ready for eviction
	packed        []byte   // the latest entry that was written
	packedOf      *state
	toRemove      []uint64 // sessions that nobody owns any more, and that are still to be removed
	removalTimer  clock.Timer
	ended         observe.EndedSessions

	pendingWrites
	sending  *sendQueue
	draining drainStage

	finals  chan func() // from the datapath's callbacks; has room for all that are awaited
	waiting int
	calls   chan func()
	stopped chan struct{}
}

// Listen checks the configuration, binds the N4 socket, and takes up what the datapath has recovered. Requests wait there until Run.
func Listen(cfg Config, dp session.Datapath) (*Agent, error) {
	nodeID, err := cfg.normalize()
	if err != nil {
		return nil, err
	}
	conn, err := bind(cfg.Addr)
	if err != nil {
		return nil, err
	}
	cfg.Addr = netip.AddrPortFrom(cfg.Addr.Addr(), conn.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	socket, err := udp.Take(conn)
	if err != nil {
		return nil, fmt.Errorf("N4: %w", err)
	}
	a, err := newAgent(cfg, nodeID, dp, socket)
	if err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return a, nil
}

func newAgent(cfg Config, nodeID []byte, dp session.Datapath, conn socket) (*Agent, error) {
	counters, err := newMetrics(cfg.Metrics, conn)
	if err != nil {
		return nil, err
	}
	limited := func() zerolog.Logger {
		return cfg.Log.Sample(&zerolog.BurstSampler{Burst: logBurst, Period: time.Second})
	}
	a := &Agent{
		cfg: cfg, datapath: dp, socket: conn, inbox: newInbox(), nodeID: nodeID,
		events: limited(), releases: limited(), refusals: limited(), faults: limited(), metrics: counters,
		reader: rules.NewReader(dp, wire.Vendor(cfg.EnterpriseID)), scratch: make(wire.Builder, 0, wire.MaxSent),
		smfs: map[string]*association{}, addresses: newAddressBook(),
		sessions: newTable(), pendingWrites: newPendingWrites(),
		finals: make(chan func(), maxWaiting), calls: make(chan func()), stopped: make(chan struct{}),
	}
	a.sending = newSendQueue(conn, counters, a.faults)
	a.endpoint = transport.New(a.sending.add, &a.timers, cfg.T1, cfg.N1)
	return a, a.recover()
}

// Run serves N4 until ctx ends or a drain does, when it returns nil, or the socket fails. It closes the
// socket and leaves the sessions in the datapath. Call it once.
func (a *Agent) Run(ctx context.Context) error {
	// While there are requests the agent reads the socket itself. Only when there are none does another goroutine watch it.
	watch, readable, watched := make(chan struct{}, 1), make(chan error, 1), false
	var watcher, sending sync.WaitGroup
	sending.Go(a.sending.run)
	watcher.Go(func() {
		for range watch {
			readable <- a.socket.Wait()
		}
	})
	defer func() {
		close(a.stopped)
		close(watch)
		a.sending.close()
		sending.Wait()
		_ = a.socket.Close() // nothing that was sent can be lost by it
		watcher.Wait()
	}()

	a.startInvitations()
	events := a.datapath.Events()
	eventAt := time.NewTimer(0)
	defer eventAt.Stop()
	var armed clock.Instant
	for a.flush(); !a.drained(); a.flush() {
		if next := a.timers.Next(); next != 0 && !armed.Reached(next) {
			eventAt.Reset(next.Sub(clock.Now()))
			armed = next
		}
		if !watched {
			if err := a.read(); err != nil {
				return fmt.Errorf("reading N4: %w", err)
			}
			watched = a.inbox.empty()
			if watched {
				watch <- struct{}{}
			}
		}
		select {
		case <-ctx.Done():
			return nil
		case err := <-readable:
			watched = false
			if err != nil {
				return fmt.Errorf("waiting for N4: %w", err)
			}
		case d := <-a.inbox.ordinary.queue:
			a.serve(&a.inbox.ordinary, d)
		case d := <-a.inbox.urgent.queue:
			a.serve(&a.inbox.urgent, d)
		case event, ok := <-events:
			if !ok {
				events = nil
			}
			a.notice(event)
		case final := <-a.finals:
			a.takeFinals(final)
		case call := <-a.calls:
			call()
		case <-eventAt.C:
			armed = 0
			a.timers.Fire(clock.Now(), perStep)
		}
	}
	return nil
}

// serve takes a datagram, and a few of those behind it.
func (a *Agent) serve(l *receiveQueue, first datagram) {
	a.receive(l.taken(first))
	for n := 1; n < requestsPerBatch && len(l.queue) > 0; n++ {
		a.receive(l.taken(<-l.queue))
	}
}

// takeFinals does the same for final usage.
func (a *Agent) takeFinals(first func()) {
	a.waiting--
	first()
	for n := 1; n < requestsPerBatch && len(a.finals) > 0; n++ {
		a.waiting--
		(<-a.finals)()
	}
}

// await makes a step whose final usage comes to the agent's goroutine. Count it in waiting
// once the datapath has taken it.
func (a *Agent) await(then func([]session.Usage)) session.Step {
	a.lastID++
	finalID := a.lastID
	return session.Step{FinalID: finalID, Final: func(final []session.Usage) {
		a.finals <- func() {
			a.batch.Delete(journal.Key{Kind: journal.Final, ID: finalID})
			then(final)
		}
	}}
}

// notice acts on an event of the datapath.
func (a *Agent) notice(event session.Event) {
	switch e := event.(type) {
	case session.UsageEvent:
		if s := a.live(e.SEID); s != nil {
			a.meter(s)
		}
	case session.DataBuffered:
		if s := a.live(e.SEID); s != nil {
			a.dataBuffered(s, e.PDR)
		}
	case session.ErrorIndication:
		if s := a.live(e.SEID); s != nil {
			a.errorIndication(s, e.Remote)
		}
	case session.Hop:
		if s := a.live(e.SEID); s != nil {
			a.reportHop(s, e)
		}
	case session.PathChange:
		a.pathChange(e)
	}
}
