// Package load is the load test behind `cp-stub load`. It establishes sessions on any UPFs, sends traffic over
// them, deletes them, and measures each stage. It uses only standard PFCP, through smfclient, and GTP-U, and none
// of cp-stub's network functions. Package testbed opens its sockets.
package load

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/smfclient"
)

// Sockets are where the SMF, the gNB and the server stand. Each is bound to one address. The caller closes them.
type Sockets struct {
	N4, RAN *net.UDPConn
	Server  *net.UDPConn // nil without traffic
	// ReadyTimeout bounds the wait for a UPF's first answer.
	ReadyTimeout time.Duration
}

type run struct {
	Plan
	sockets Sockets
	id      uint32
	targets []*target
	drains  chan *target // has room for all
	display *display

	establishments, deletions tally

	mu   sync.Mutex // guards turn, and the fields of each target that say so
	turn int

	streams [directions]stream
	offered time.Duration
	inUse   struct {
		sync.RWMutex
		all []*session
	}
}

// Run offers a checked plan's load until it is done or ctx ends, and then deletes the sessions until
// those are gone or cleanUp ends. There is a result even with an error.
func Run(ctx, cleanUp context.Context, plan Plan, sockets Sockets, progress *os.File) (Result, error) {
	r := newRun(plan, sockets)
	r.display = newDisplay(progress)
	err := r.play(ctx)
	if ctx.Err() != nil {
		err = context.Cause(ctx) // An interrupted stage's own error is only a symptom.
	}
	r.display.show(func() string { return "Deleting: " + r.deletions.requests().progress() })
	err = errors.Join(err, r.deleteAll(cleanUp, r.targets...))
	r.display.show(func() string { return "Releasing the associations" })
	err = errors.Join(err, r.releaseAll(cleanUp), r.establishments.failure("establishments"), r.deletions.failure("deletions"))
	r.display.close()
	return r.result(), err
}

func newRun(plan Plan, sockets Sockets) *run {
	r := &run{Plan: plan, sockets: sockets, id: rand.Uint32() | 1, drains: make(chan *target, len(plan.UPFs))}
	for _, u := range plan.UPFs {
		r.targets = append(r.targets, &target{UPF: u})
	}
	for w := range directions {
		r.streams[w].payload = make([]byte, plan.PacketSize-headerSize(plan.UPFs[0].Pool.Addr()))
	}
	return r
}

func (r *run) play(ctx context.Context) error {
	for w := range directions {
		if conn := r.arrival(w); conn != nil {
			if err := timeArrivals(conn); err != nil {
				return err
			}
			go r.receive(w)
		}
	}
	if err := r.associate(ctx); err != nil {
		return err
	}
	r.display.show(func() string {
		return fmt.Sprintf("Establishing %d: %s", r.Sessions, r.establishments.requests().progress())
	})
	if err := r.establish(ctx, r.Sessions); err != nil {
		return err
	}
	return r.hold(ctx)
}

func (r *run) associate(ctx context.Context) error {
	r.display.show(func() string { return "Waiting for the UPFs" })
	client := smfclient.New(r.sockets.N4, smfclient.Config{Observe: r.observe})
	go func() {
		for range client.Reports() { // The client stops answering reports once their channel is full, so drain it.
			continue
		}
	}()
	for _, t := range r.targets {
		n4 := netip.AddrPortFrom(t.N4, smfclient.Port)
		waiting, cancel := context.WithTimeoutCause(ctx, r.sockets.ReadyTimeout, errors.New("check that a UPF listens there, and allows this host as an SMF"))
		err := client.AwaitReady(waiting, n4)
		cancel()
		if err != nil {
			return err
		}
		if t.association, err = client.Associate(context.WithoutCancel(ctx), n4); err != nil {
			return err
		}
	}
	return nil
}

// observe notes that a UPF has asked for the release of its association (TS 29.244 clause 6.2.7.3). It runs as each
// message is received, so the UPF is marked as draining before establish sees any refusal that follows.
func (r *run) observe(m smfclient.Message) {
	const sarr = 1
	for _, t := range r.targets {
		if m.Sent || m.Peer.Addr().Unmap() != t.N4 {
			continue
		}
		t.heard.Add(1)
		if m.Type == message.MsgTypeAssociationUpdateRequest && m.Number(ie.PFCPAssociationReleaseRequest)&sarr != 0 && !t.draining.Swap(true) {
			r.drains <- t
		}
	}
}

// hold keeps the sessions for the plan's duration, under its traffic.
func (r *run) hold(ctx context.Context) error {
	if r.Duration == 0 {
		return nil
	}
	if err := r.moveTraffic(nil); err != nil {
		return err
	}
	if r.PacketRate > 0 {
		if err := r.probe(ctx); err != nil {
			return err
		}
	}
	held, cancel := context.WithTimeout(ctx, r.Duration)
	defer cancel()
	start := time.Now()
	r.display.show(func() string {
		return fmt.Sprintf("Holding, %v of %v: uplink %s; downlink %s",
			time.Since(start).Round(time.Second), r.Duration, r.packets(uplink).progress(), r.packets(downlink).progress())
	})
	if r.PacketRate == 0 {
		return r.serveDrains(held)
	}
	var senders sync.WaitGroup
	for w := range directions {
		senders.Go(func() { r.offer(held, w) })
	}
	err := r.serveDrains(held)
	cancel()
	senders.Wait()
	r.offered = min(time.Since(start), r.Duration)
	awaitInFlight(r.targets...)
	r.countOverflows()
	return err
}

// serveDrains empties each UPF that asks for it, until ctx ends. As in SSC mode 3, its UEs
// get new sessions at the others before they lose the old ones.
func (r *run) serveDrains(ctx context.Context) error {
	for {
		var t *target
		select {
		case t = <-r.drains:
		case <-ctx.Done():
			return nil
		}
		r.display.say("%s is draining: moving its %d sessions", t.N4, len(t.sessions))
		err := r.establish(ctx, len(t.sessions))
		if ctx.Err() != nil {
			return nil
		}
		err = errors.Join(err, r.moveTraffic(t))
		if err != nil {
			return err
		}
		awaitInFlight(t)
		if err := errors.Join(r.deleteAll(context.WithoutCancel(ctx), t), r.release(ctx, t)); err != nil {
			return err
		}
		r.display.say("%s is released", t.N4)
	}
}
