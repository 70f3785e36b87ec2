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

	mu   sync.Mutex       // held for a whole procedure
	gnb  string           // empty in CM-IDLE
	smfs map[uint8]string // by PDU Session ID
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
}

func (a *amf) register(_ context.Context, id string, m msg.RegistrationRequest) (msg.RegistrationAccept, error) {
	a.mu.Lock()
	if a.ues[id] == nil {
		a.ues[id] = &ueContext{id: id, smfs: map[uint8]string{}}
	}
	a.mu.Unlock()
	return msg.RegistrationAccept{}, a.with(id, func(ue *ueContext) error {
		ue.gnb = m.GNB
		return nil
	})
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
