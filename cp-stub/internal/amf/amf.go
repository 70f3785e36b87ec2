// Package amf is the Access and Mobility Management Function. It keeps each UE's registration and list of sessions,
// and leads the procedures between the UE, its gNB and the SMFs. It never speaks to a UPF: package smf does.
//
// A procedure locks its UE's context from start to end (see with). The procedures are in these files:
//
//   - session.go and connection.go: sessions, service requests, paging, release and the Xn path switch.
//   - arrival.go and departure.go: a change of AMF, at the new one and at the old.
//   - checks.go and stranded.go: sessions whose slice the UE cannot use at the new AMF.
//   - domain.go: the selection of an I-SMF.
//   - fallback.go and return.go: handover to 4G and back.
//   - mico.go, sleep.go and ranprofile.go: MICO.
//   - hop.go: what hop-on adds.
package amf

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/ismf"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

type amf struct {
	node     bus.Node
	topology *topology.Topology
	config   topology.AMFConfig
	selector *ismf.Selector

	// These messages arrive while the procedure that waits for them has the UE's context locked. Their handlers
	// cannot take that lock, so they leave the message in an inbox.
	relocations    bus.Inbox[msg.RelocationResponse]
	setupRequests  bus.Inbox[msg.SessionSetupRequest]
	setupResponses bus.Inbox[msg.SessionSetupResponse]

	mu         sync.Mutex
	ues        map[string]*ueContext // one for each subscriber that has been here
	neighbours []topology.AMFProfile // the AMFs that have announced themselves
}

type ueContext struct {
	id string

	mu       sync.Mutex                  // held for a whole procedure
	gnb      string                      // empty in CM-IDLE
	sessions map[uint8]msg.SessionRecord // by PDU Session ID
	service  *msg.Resource               // if it has joined a sessionless service
	mico     *micoContext                // while it is registered, in a network with MICO

	// These are set while the UE changes AMF or system.
	arrival   *arrival
	departure *departure
	movedTo   string // the AMF that took its sessions over
	fallback  *fallback
	mm        *msg.MMContext // once it has been to 4G
	retained  []*retained    // stranded sessions that their SMFs still have
	inactive  map[uint8]bool // the sessions reported as inactive

	tracking sync.Mutex // held while a location is notified, to keep the notifications in order
}

// Start puts an AMF on the bus.
func Start(node bus.Node, t *topology.Topology, config topology.AMFConfig) {
	a := &amf{node: node, topology: t, config: config, selector: ismf.NewSelector(node, t), ues: map[string]*ueContext{}}
	bus.Handle(node, a.register)
	bus.Handle(node, a.establishSession)
	bus.Handle(node, a.releaseSession)
	bus.Handle(node, a.serviceRequest)
	bus.Handle(node, a.switchPath)
	bus.Listen(node, a.releaseConnection)
	bus.Listen(node, a.page)
	bus.Listen(node, a.trackLocation)
	bus.Listen(node, a.noteNeighbour)
	bus.Handle(node, a.transferContext)
	bus.Listen(node, a.updateRegistration)
	bus.Handle(node, a.prepareHandover)
	bus.Handle(node, a.createContext)
	bus.Listen(node, a.completeHandover)
	bus.Listen(node, a.handoverDone)
	bus.Listen(node, a.cancelHandover)
	bus.Listen(node, a.releaseContext)
	bus.Listen(node, a.noteInactivity)
	bus.Listen(node, a.releaseForSMF)
	a.serveMICO()
	a.serveEPS()
}

// register answers a Registration Request. It may also join a sessionless service, take the UE over from another
// AMF, and negotiate MICO.
func (a *amf) register(ctx context.Context, id string, m msg.RegistrationRequest) (accept msg.RegistrationAccept, err error) {
	a.ensureContext(id)
	err = a.with(id, func(ue *ueContext) (err error) {
		if err := a.beginRegistration(ctx, ue, m); err != nil {
			return err
		}
		ue.gnb = m.GNB
		if m.Service != "" {
			accept.Addresses, err = a.joinService(ctx, ue, m.Service)
		}
		if old := cmp.Or(m.OldAMF, ue.movedTo); old != "" && !m.Fresh {
			err = a.reregister(ctx, ue, old)
		}
		if err == nil {
			ue.movedTo = ""
		}
		if m.Type != "" && err == nil {
			accept.MICO, err = a.negotiate(ctx, ue, m)
		}
		if a.topology.Sliced() || m.Type != "" {
			accept.Grant = a.grant(ue.records())
		}
		return err
	})
	return accept, err
}

// ensureContext creates a context for a UE, unless it has one.
func (a *amf) ensureContext(id string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.ues[id] == nil {
		a.ues[id] = &ueContext{id: id, sessions: map[uint8]msg.SessionRecord{}, inactive: map[uint8]bool{}}
	}
}

// with runs a procedure with the UE's context locked, so that each UE has one procedure at a time.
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
