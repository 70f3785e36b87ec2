// Package gnb is the 5G access node. It exchanges packets with the UEs of package ue through function calls, which
// stand for the radio, and real GTP-U with UPFs and other gNBs. Its RRC, NGAP and XnAP go over the bus.
//
// bearer.go carries a session's packets. handover.go has the Xn handover, and relocation.go and eps.go the
// handovers through the AMF. ready.go and activation.go are hop-on: the gNB's ends of ready tunnels, and the
// packets that make the UPF hop to them. inactivity.go decides when a UE goes idle.
package gnb

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A GNB is one access node.
type GNB struct {
	Gap *Gap

	node     bus.Node
	config   topology.GNB
	topology *topology.Topology
	n3       *Endpoint

	mu            sync.Mutex                // guards every context and bearer; never held across a message
	ues           map[string]*ueContext     // one for each connected subscriber
	readyTunnels  map[string][]*readyTunnel // by the session or service that they are for
	byEnd         map[msg.Tunnel]*readyTunnel
	formerTunnels map[msg.SessionID]msg.Tunnel // for each session, the last own tunnel, which the UPF may still have as candidate 0

	profiles map[string]mico.Profile // by subscriber; they outlast connections
}

type ueContext struct {
	id      string
	amf     string
	radio   msg.Radio
	bearers map[uint8]*bearer
	activity
	source          string        // the gNB that the UE is coming from, until it arrives
	sourceReleased  chan struct{} // closed once the source has been released; nil if there was none
	cancelled       chan struct{} // closed once the core has heard that the last handover failed; may be nil
	leaving         bool          // a target has been given its sessions
	makeBeforeBreak bool          // it still receives from this gNB while it leaves
	viaAMF          bool          // it is leaving through the AMF, whose SMFs give the target its sessions afresh
	sentToENB       bool          // it has been commanded to an eNB
	fromEPS         bool          // it is coming from an eNB
	relocated       bool          // it came by an N2 handover
}

// New puts a gNB on the bus.
func New(node bus.Node, config topology.GNB, t *topology.Topology, n3 *Endpoint) *GNB {
	g := &GNB{Gap: NewGap(node), node: node, config: config, topology: t, n3: n3, ues: map[string]*ueContext{}, readyTunnels: map[string][]*readyTunnel{}, byEnd: map[msg.Tunnel]*readyTunnel{}, formerTunnels: map[msg.SessionID]msg.Tunnel{}}
	g.profiles = map[string]mico.Profile{}
	node.Trace.Declare(EndMarker, wrongQFI, dummyPacket, firstPacket)
	bus.Handle(node, g.connect)
	bus.Handle(node, g.setUpResource)
	bus.Handle(node, g.setUpContext)
	bus.Listen(node, g.activateResource)
	bus.Handle(node, g.modifyResource)
	bus.Handle(node, g.prepare)
	bus.Listen(node, g.releaseReadyTunnels)
	bus.Handle(node, g.releaseResource)
	bus.Handle(node, g.releaseContext)
	bus.Listen(node, g.page)
	bus.Listen(node, g.handOver)
	bus.Handle(node, g.admit)
	bus.Listen(node, g.completeHandover)
	bus.Listen(node, g.releaseAtSource)
	bus.Listen(node, g.cancelHandover)
	bus.Listen(node, g.setUpSessions)
	g.serveMICO()
	return g
}

func (g *GNB) connect(_ context.Context, id string, m msg.RRCSetupRequest) (msg.RRCSetup, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ue := g.addLocked(id, g.selectAMF(m), m.Downlink)
	return msg.RRCSetup{AMF: ue.amf, Uplink: g.uplink(ue), Inactivity: g.inactivity()}, nil
}

func (g *GNB) addLocked(id, amf string, radio msg.Radio) *ueContext {
	if old := g.ues[id]; old != nil {
		g.removeLocked(old)
	}
	ue := &ueContext{id: id, amf: amf, radio: radio, bearers: map[uint8]*bearer{}}
	g.ues[id] = ue
	g.noteUplinkLocked(ue)
	g.armIdleTimerLocked(ue)
	return ue
}

func (g *GNB) removeLocked(ue *ueContext) {
	for number := range ue.bearers {
		g.closeBearerLocked(ue, number)
	}
	if g.ues[ue.id] == ue {
		delete(g.ues, ue.id)
	}
}

// with calls f on a connected UE's context, under the lock.
func (g *GNB) with(id string, f func(*ueContext)) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	ue := g.ues[id]
	if ue == nil {
		return fmt.Errorf("%s is not connected here", id)
	}
	f(ue)
	return nil
}

// ErrorIndications returns how many the gNB has received.
func (g *GNB) ErrorIndications() uint64 { return g.n3.errorIndications.Load() }

// selectAMF keeps a UE with the AMF that it is registered at, if this gNB can.
func (g *GNB) selectAMF(m msg.RRCSetupRequest) string {
	if g.serves(g.node.Name, m.AMF) {
		return m.AMF
	}
	return g.topology.AMFFor(g.node.Name, m.Slices)
}

// serves reports whether a gNB has N2 to an AMF.
func (g *GNB) serves(gnb, amf string) bool {
	return slices.ContainsFunc(g.topology.AMFsOf(gnb), func(a topology.AMFProfile) bool { return a.Name == amf })
}
