package gnb

import (
	"bytes"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
	"hopon/internal/gtpu"
)

// Names in the trace.
const (
	EndMarker   = "End Marker"
	wrongQFI    = "G-PDU With Wrong QFI"
	dummyPacket = "Dummy Packet"
	firstPacket = "First Packet"
)

// maxBuffered bounds each queue of a bearer's downlink during a handover. Newer packets are dropped.
const maxBuffered = 8192

// A bearer carries one PDU session between the radio and N3.
type bearer struct {
	msg.Resource
	ue                     *ueContext
	own                    msg.Tunnel // the bearer's own downlink tunnel, for when no tunnel is ready
	uplink, downlink       msg.Tunnel // those in use
	ownSignalled           bool       // the SMF has been given own
	wrongQFITraced, closed bool

	onReadyTunnel bool                  // its uplink takes a ready tunnel
	shared        bool                  // its downlink comes by a tunnel that other UEs use
	firstUplink   chan struct{}         // closed, and then nil, once the ready tunnel has carried uplink
	readyTunnels  map[*readyTunnel]bool // all that it has been bound to

	forwardTo  msg.Tunnel    // at the source of a handover: where downlink now goes
	drained    chan struct{} // at the source: closed, and then nil, by the End Marker
	forwarding msg.Tunnel    // at the target: where forwarded downlink arrives
	oldPath    chan struct{} // at the target: closed, and then nil, once the old path has ended
	unmarked   bool          // at the target: the old path will end without an End Marker
	forwarded  queue         // from the source, until the UE arrives
	buffered   queue         // from the UPF, until the old path has ended
}

type queue [][]byte

func (q *queue) add(packet []byte) {
	if len(*q) < maxBuffered {
		*q = append(*q, bytes.Clone(packet))
	}
}

func (g *GNB) openBearerLocked(ue *ueContext, resource msg.Resource) *bearer {
	g.closeBearerLocked(ue, resource.Session.Number)
	b := &bearer{ue: ue, readyTunnels: map[*readyTunnel]bool{}}
	b.own = g.n3.Open(func(m gtpu.Message, from string) {
		g.mu.Lock()
		defer g.mu.Unlock()
		if now := g.ues[resource.Session.UE]; now != nil && now.bearers[resource.Session.Number] != nil {
			g.fromN3Locked(now.bearers[resource.Session.Number], m, from)
		}
	})
	b.downlink = b.own
	g.bindLocked(b, resource)
	b.ownSignalled = !b.onReadyTunnel
	ue.bearers[resource.Session.Number], ue.lastActive = b, g.node.Clock.Now()
	return b
}

func (g *GNB) closeBearerLocked(ue *ueContext, number uint8) {
	if b := ue.bearers[number]; b != nil {
		b.closed = true
		g.unbindLocked(b)
		b.markActivated()
		g.endOldPathLocked(b)
		g.n3.Close(b.forwarding)
		// The UPF keeps the tunnel that N4 named as the session's candidate 0. If the UE returns and no tunnel is
		// ready here, its uplink makes the UPF hop to that one before the path switch. So the latest such tunnel
		// stays open, and the one before it is closed.
		if b.ownSignalled && len(b.Ready) > 0 {
			b.own, g.formerTunnels[b.Session] = g.formerTunnels[b.Session], b.own
		}
		g.n3.Close(b.own)
		delete(ue.bearers, number)
	}
}

func (g *GNB) uplink(ue *ueContext) msg.Radio {
	return func(session uint8, packet []byte) {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.fromUELocked(ue, session, packet)
	}
}

func (g *GNB) fromUELocked(ue *ueContext, session uint8, data []byte) {
	g.noteUplinkLocked(ue)
	if b := ue.bearers[session]; b != nil {
		if b.firstUplink != nil {
			g.activateByDataLocked(b)
		}
		g.sendUplink(b.uplink, b.QFIOf(packet.Parse(data).To.Port()), data)
	}
}

func (g *GNB) sendUplink(to msg.Tunnel, qfi uint8, packet []byte) {
	g.n3.Send(to, gtpu.Message{Type: gtpu.GPDU, Extensions: []gtpu.Extension{gtpu.Container(true, qfi)}, Payload: packet})
}

// fromN3Locked takes a message from the UPF for a bearer. It delivers downlink to the UE or, during a handover,
// forwards it to the target or buffers it until the old path has ended.
func (g *GNB) fromN3Locked(b *bearer, m gtpu.Message, from string) {
	qfi, _ := m.QFI()
	if m.Type == gtpu.EndMarker {
		g.record(from, EndMarker, b.Session.String())
	}
	switch {
	case m.Type == gtpu.EndMarker && m.TEID != b.downlink.TEID: // It ends a tunnel that the bearer had left already.
	case b.forwardTo.IsValid() && (m.Type != gtpu.GPDU || !b.ue.makeBeforeBreak):
		g.n3.Send(b.forwardTo, m)
	case m.Type != gtpu.GPDU:
		if b.drained != nil {
			close(b.drained)
			b.drained = nil
		}
	case b.ue.sentToENB:
		g.Gap.Add(b.Session)
	case qfi != b.QFI && !slices.ContainsFunc(b.Flows, func(f topology.QoSFlow) bool { return f.QFI == qfi }): // No radio bearer is mapped to it.
		if !b.wrongQFITraced {
			g.record(from, wrongQFI, fmt.Sprintf("%s has QFI %d, not %d; such packets are dropped", b.Session, b.QFI, qfi))
		}
		b.wrongQFITraced = true
	case b.oldPath != nil && !b.unmarked:
		b.buffered.add(m.Payload)
	default:
		g.transmitLocked(b, m.Payload)
	}
}

func (g *GNB) transmitLocked(b *bearer, packet []byte) {
	g.noteDownlinkLocked(b.ue)
	b.ue.radio(b.Session.Number, packet)
}

func (g *GNB) flushLocked(b *bearer, q *queue) {
	for _, packet := range *q {
		g.transmitLocked(b, packet)
	}
	*q = nil
}

func (g *GNB) record(from, name, detail string) {
	g.node.Trace.Record(trace.Entry{From: from, To: g.node.Name, Name: name, Detail: detail, Notable: true})
}

// SendStale sends a G-PDU on a tunnel that no bearer has, as a gNB does that has missed a release.
func (g *GNB) SendStale(to msg.Tunnel, qfi uint8, packet []byte) { g.sendUplink(to, qfi, packet) }
