package gnb

import (
	"bytes"
	"fmt"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/trace"
	"hopon/internal/gtpu"
)

// Names in the trace.
const (
	endMarker = "End Marker"
	wrongQFI  = "G-PDU With Wrong QFI"
)

// maxHeld bounds a bearer's downlink that waits during a handover. Newer packets are dropped.
const maxHeld = 8192

// A bearer carries one PDU session between the radio and N3.
type bearer struct {
	msg.Resource
	downlink   msg.Tunnel
	complained bool

	forwardTo  msg.Tunnel    // at the source of a handover: where downlink now goes
	forwarding msg.Tunnel    // at the target: where that arrives
	oldPath    chan struct{} // at the target: closed, and then nil, once the old path has ended
	held       [][]byte
}

func (g *GNB) openBearerLocked(ue *ueContext, resource msg.Resource) *bearer {
	g.closeBearerLocked(ue, resource.Session.Number)
	b := &bearer{Resource: resource}
	b.downlink = g.n3.open(func(m gtpu.Message, from string) { g.fromN3(ue, b, m, from) })
	ue.bearers[resource.Session.Number], ue.lastActive = b, g.node.Clock.Now()
	return b
}

func (g *GNB) closeBearerLocked(ue *ueContext, number uint8) {
	if b := ue.bearers[number]; b != nil {
		g.n3.close(b.downlink)
		g.n3.close(b.forwarding)
		delete(ue.bearers, number)
	}
}

func (g *GNB) uplink(ue *ueContext) msg.Radio {
	return func(session uint8, packet []byte) {
		g.mu.Lock()
		b := ue.bearers[session]
		ue.lastActive = g.node.Clock.Now()
		g.mu.Unlock()
		if b != nil {
			g.n3.send(b.Uplink, gtpu.Message{Type: gtpu.GPDU, Extensions: []gtpu.Extension{gtpu.Container(true, b.QFI)}, Payload: packet})
		}
	}
}

func (g *GNB) fromN3(ue *ueContext, b *bearer, m gtpu.Message, from string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	qfi, _ := m.QFI()
	if m.Type == gtpu.EndMarker {
		g.record(from, endMarker, b.Session.String())
	}
	switch {
	case b.forwardTo.IsValid():
		g.n3.send(b.forwardTo, m)
	case m.Type != gtpu.GPDU:
	case qfi != b.QFI: // No radio bearer is mapped to it.
		if !b.complained {
			g.record(from, wrongQFI, fmt.Sprintf("%s has QFI %d, not %d; such packets are dropped", b.Session, b.QFI, qfi))
		}
		b.complained = true
	case b.oldPath != nil:
		b.hold(m.Payload)
	default:
		g.transmitLocked(ue, b, m.Payload)
	}
}

func (g *GNB) transmitLocked(ue *ueContext, b *bearer, packet []byte) {
	ue.lastActive = g.node.Clock.Now()
	ue.radio(b.Session.Number, packet)
}

func (b *bearer) hold(packet []byte) {
	if len(b.held) < maxHeld {
		b.held = append(b.held, bytes.Clone(packet))
	}
}

func (g *GNB) flushLocked(ue *ueContext, b *bearer) {
	for _, packet := range b.held {
		g.transmitLocked(ue, b, packet)
	}
	b.held = nil
}

func (g *GNB) record(from, name, detail string) {
	g.node.Trace.Record(trace.Entry{From: from, To: g.node.Name, Name: name, Detail: detail, Notable: true})
}
