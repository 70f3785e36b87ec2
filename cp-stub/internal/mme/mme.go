// Package mme is the Mobility Management Entity of 4G. It takes connected UEs from an AMF or the IWF (arrival.go)
// and hands them back (departure.go), and directs the eNBs and the S-GW-C. It converts no context: the 5G side
// does.
package mme

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

type mme struct {
	node     bus.Node
	topology *topology.Topology
	contexts eps.Gatherer

	mu  sync.Mutex
	ues map[string]*ueContext // one for each subscriber that has been here
}

type ueContext struct {
	id string

	mu          sync.Mutex // held for a whole procedure
	mm          *msg.MMContext
	enb         string                      // empty unless it is here, or coming
	connections map[uint8]msg.PDNConnection // by PDU Session ID
	arrival     *arrival
	departure   *departure
}

// An arrival is a handover from 5G that may yet be cancelled.
type arrival struct {
	peer      string
	begun     time.Duration
	downlinks map[uint8]msg.Tunnel // at the eNB, by EBI
}

// Start puts an MME on the bus.
func Start(node bus.Node, t *topology.Topology) {
	m := &mme{node: node, topology: t, ues: map[string]*ueContext{}}
	bus.Listen(node, m.relocate)
	bus.Listen(node, m.takeResponse)
	bus.Listen(node, m.completeArrival)
	bus.Listen(node, m.cancelArrival)
	bus.Handle(node, m.prepareDeparture)
	bus.Handle(node, m.noteCompletion)
	bus.Listen(node, m.cancelDeparture)
	bus.Listen(node, m.releaseSource)
	bus.Listen(node, func(context.Context, string, msg.ModifyBearerResponse) error { return nil })
	bus.Handle(node, m.disconnect)
}

// with runs a procedure for a UE, one at a time.
func (m *mme) with(id string, procedure func(*ueContext) error) error {
	m.mu.Lock()
	if m.ues[id] == nil {
		m.ues[id] = &ueContext{id: id, connections: map[uint8]msg.PDNConnection{}}
	}
	ue := m.ues[id]
	m.mu.Unlock()
	ue.mu.Lock()
	defer ue.mu.Unlock()
	return procedure(ue)
}

func (ue *ueContext) all() (connections []msg.PDNConnection) {
	for _, number := range slices.Sorted(maps.Keys(ue.connections)) {
		connections = append(connections, ue.connections[number])
	}
	return connections
}

func (m *mme) takeResponse(_ context.Context, from string, response msg.RelocationResponse) error {
	m.contexts.TakeResponse(m.node, from, response)
	return nil
}

// deleteSession forgets a PDN connection, and has the S-GW delete it.
func (m *mme) deleteSession(ctx context.Context, ue *ueContext, id msg.SessionID, cause msg.ReleaseCause) error {
	delete(ue.connections, id.Number)
	return msg.DeleteSession(ctx, m.node, m.topology.SGW(), id, cause)
}

// disconnect ends a PDN connection at the UE's wish (TS 23.401 clause 5.10.3).
func (m *mme) disconnect(ctx context.Context, id string, request msg.PDUSessionReleaseRequest) (msg.PDUSessionReleaseCommand, error) {
	return msg.PDUSessionReleaseCommand{}, m.with(id, func(ue *ueContext) error {
		session := msg.SessionID{UE: id, Number: request.Number}
		_, err := bus.Call(ctx, m.node, ue.enb, msg.PDUSessionResourceReleaseCommand{Session: session})
		return errors.Join(err, m.deleteSession(ctx, ue, session, ""))
	})
}
