// Package amf is the Access and Mobility Management Function.
package amf

import (
	"context"
	"fmt"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

type amf struct {
	node     bus.Node
	topology *topology.Topology

	mu  sync.Mutex
	ues map[string]*ueContext // one for each registered subscriber
}

type ueContext struct {
	id string

	mu      sync.Mutex       // held for a whole procedure
	gnb     string           // empty in CM-IDLE
	smfs    map[uint8]string // by PDU Session ID
	service *msg.Resource    // if it has joined a sessionless service

	tracking sync.Mutex // keeps location notifications in order
}

// Start puts an AMF on the bus.
func Start(node bus.Node, t *topology.Topology) {
	a := &amf{node: node, topology: t, ues: map[string]*ueContext{}}
	bus.Handle(node, a.register)
	bus.Handle(node, a.establishSession)
	bus.Handle(node, a.releaseSession)
	bus.Handle(node, a.serviceRequest)
	bus.Handle(node, a.switchPath)
	bus.Listen(node, a.releaseConnection)
	bus.Listen(node, a.page)
	bus.Listen(node, a.trackLocation)
}

func (a *amf) register(ctx context.Context, id string, m msg.RegistrationRequest) (accept msg.RegistrationAccept, err error) {
	a.mu.Lock()
	if a.ues[id] == nil {
		a.ues[id] = &ueContext{id: id, smfs: map[uint8]string{}}
	}
	a.mu.Unlock()
	err = a.with(id, func(ue *ueContext) (err error) {
		if ue.gnb = m.GNB; m.Service != "" {
			accept.Addresses, err = a.joinService(ctx, ue, m.Service)
		}
		return err
	})
	return accept, err
}

// with runs a procedure for a UE, one at a time.
func (a *amf) with(id string, procedure func(*ueContext) error) error {
	a.mu.Lock()
	ue := a.ues[id]
	a.mu.Unlock()
	if ue == nil {
		return fmt.Errorf("%s is not registered: attach it first", id)
	}
	ue.mu.Lock()
	defer ue.mu.Unlock()
	return procedure(ue)
}
