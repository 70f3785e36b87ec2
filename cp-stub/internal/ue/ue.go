// Package ue is the user equipment: a network namespace with a TUN device for each PDU session.
package ue

import (
	"context"
	"errors"
	"fmt"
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
	amf        string

	radio    sync.Mutex // held while transmitting
	cell     string
	uplink   msg.Radio // nil while idle
	released bool      // since the UE began to connect: a release can overtake the AMF's accept

	devices  sync.Mutex
	sessions map[uint8]*Session
}

// New puts a UE on the bus, switched off.
func New(node bus.Node, config topology.Subscriber, host *lab.Host) *UE {
	u := &UE{Host: host, node: node, config: config, cell: config.GNB, sessions: map[uint8]*Session{}}
	bus.Listen(node, u.handOver)
	bus.Listen(node, u.goIdle)
	bus.Listen(node, u.paged)
	return u
}

// Attach registers the UE and establishes each subscribed session that it lacks.
func (u *UE) Attach(ctx context.Context) (established []*Session, err error) {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	if err := u.connect(ctx); err != nil {
		return nil, err
	}
	for i, wanted := range u.config.Sessions {
		number := uint8(i + 1)
		if _, err := u.Session(number); err == nil {
			continue
		}
		accept, err := bus.Call(ctx, u.node, u.amf, msg.PDUSessionEstablishmentRequest{Number: number, DNN: wanted.DNN, Type: wanted.Type})
		if err != nil {
			return nil, err
		}
		s, err := openSession(u.Host, number, accept.Addresses, u.config.MTU)
		if err != nil {
			return nil, err
		}
		u.devices.Lock()
		u.sessions[number] = s
		u.devices.Unlock()
		u.node.Go(func(ctx context.Context) error { return u.pump(ctx, s) })
		established = append(established, s)
	}
	if len(established) == 0 {
		return nil, errors.New("the UE has all its sessions already: release one first")
	}
	return established, nil
}

// Release gives up a session.
func (u *UE) Release(ctx context.Context, number uint8) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	s, err := u.Session(number)
	if err != nil {
		return err
	}
	if err := u.connect(ctx); err != nil {
		return err
	}
	if _, err := bus.Call(ctx, u.node, u.amf, msg.PDUSessionReleaseRequest{Number: number}); err != nil {
		return err
	}
	u.devices.Lock()
	defer u.devices.Unlock()
	delete(u.sessions, number)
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
