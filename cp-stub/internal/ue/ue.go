// Package ue is the user equipment: a network namespace with a TUN device for each PDU session, so that any program
// can send through the UPF. It passes each packet to its gNB or eNB, and plays the UE's side of RRC and NAS over
// the bus. The steps call its exported methods to attach, move and release it.
package ue

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/lab"
)

// A UE is one subscriber's device. Its locks are taken in the order given.
type UE struct {
	Host *lab.Host

	node   bus.Node
	config topology.Subscriber

	procedure  sync.Mutex // held through each procedure that the UE starts
	registered bool
	onEPS      bool
	amf        string
	area       []string    // the gNBs of its AMF; nil if there is no other
	waiting    *msg.Packet // to send on arrival, during a handover

	radio    sync.Mutex // held while transmitting
	cell     string
	uplink   msg.Radio // nil while idle
	released bool      // since the UE began to connect: a release can overtake the AMF's accept

	// Under radio too, in a network with MICO:
	bearers map[uint8]bool // the sessions that may send
	early   msg.Radio      // the uplink, before the AMF has accepted the connection
	first   *msg.Packet    // what the UE is connecting for
	mico    *micoState     // set once

	devices  sync.Mutex
	sessions map[uint8]*Session
}

// New puts a UE on the bus, switched off. With no host it has no devices, and sends only through Send.
func New(node bus.Node, config topology.Subscriber, t *topology.Topology, host *lab.Host) *UE {
	u := &UE{Host: host, node: node, config: config, cell: config.GNB, sessions: map[uint8]*Session{}}
	bus.Listen(node, u.handOver)
	bus.Listen(node, u.goIdle)
	bus.Listen(node, u.paged)
	bus.Handle(node, u.redirect)
	bus.Listen(node, u.rejected)
	bus.Listen(node, u.reconfigured)
	// The service request fails too, and that error carries the cause.
	bus.Listen(node, func(context.Context, string, msg.ServiceReject) error { return nil })
	if t.HasMICO() {
		u.negotiateMICO()
	}
	return u
}

// Register registers the UE, which joins its sessionless service if it has one.
func (u *UE) Register(ctx context.Context) error { return u.wake(ctx) }

// Attach registers the UE and establishes each subscribed session that it lacks.
func (u *UE) Attach(ctx context.Context) (established []*Session, err error) {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	if err := u.connect(ctx); err != nil {
		return nil, err
	}
	if u.onEPS {
		return nil, errors.New("sessions begin only in 5G: move the UE to a gNB first")
	}
	if u.config.Service != "" {
		s, err := u.Session(1)
		return []*Session{s}, err
	}
	for i, wanted := range u.config.Sessions {
		number := uint8(i + 1)
		if _, err := u.Session(number); err == nil {
			continue
		}
		s, err := u.establish(ctx, number, wanted, 0)
		if err != nil {
			return nil, err
		}
		established = append(established, s)
	}
	if len(established) == 0 {
		return nil, errors.New("the UE has all its sessions already: release one first")
	}
	return established, nil
}

func (u *UE) establish(ctx context.Context, number uint8, kind topology.Session, replaces uint8) (*Session, error) {
	accept, err := ask(ctx, u, msg.PDUSessionEstablishmentRequest{Number: number, DNN: kind.DNN, Type: kind.Type, Slice: kind.Slice, Replaces: replaces})
	if err != nil {
		return nil, err
	}
	return u.open(number, kind, accept.Addresses)
}

func (u *UE) open(number uint8, kind topology.Session, addresses []netip.Addr) (*Session, error) {
	s, err := openSession(u.Host, number, addresses, u.config.MTU)
	if err != nil {
		return nil, err
	}
	s.kind = kind
	u.devices.Lock()
	u.sessions[number] = s
	u.devices.Unlock()
	if s.tun != nil {
		u.node.Go(func(ctx context.Context) error { return u.forwardUplink(ctx, s) })
	}
	return s, nil
}

// Release gives up a session.
func (u *UE) Release(ctx context.Context, number uint8) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	s, err := u.Session(number)
	if err != nil {
		return err
	}
	if u.config.Service != "" {
		return errors.New("a UE of a sessionless service has no session to release: remove this step")
	}
	return u.release(ctx, s)
}

func (u *UE) release(ctx context.Context, s *Session) error {
	if _, err := ask(ctx, u, msg.PDUSessionReleaseRequest{Number: s.Number}); err != nil {
		return err
	}
	return u.close(s)
}

func (u *UE) close(s *Session) error {
	u.devices.Lock()
	defer u.devices.Unlock()
	delete(u.sessions, s.Number)
	if s.tun == nil {
		return nil
	}
	return s.tun.Close()
}

// Session returns an established session.
func (u *UE) Session(number uint8) (*Session, error) {
	u.devices.Lock()
	defer u.devices.Unlock()
	if s := u.sessions[number]; s != nil {
		return s, nil
	}
	return nil, fmt.Errorf("%s has no session %d: list it under the subscriber's sessions, and attach first", u.node.Name, number)
}

// Sessions returns the established sessions, by their IDs.
func (u *UE) Sessions() (all []*Session) {
	u.devices.Lock()
	defer u.devices.Unlock()
	for _, number := range slices.Sorted(maps.Keys(u.sessions)) {
		all = append(all, u.sessions[number])
	}
	return all
}

// slices returns the slice of each session that has one.
func (u *UE) slices() (all []topology.Slice) {
	for _, s := range u.Sessions() {
		if s.kind.Slice != "" {
			all = append(all, s.kind.Slice)
		}
	}
	return all
}
