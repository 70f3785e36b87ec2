package gnb

import (
	"time"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/trace"
)

// dummyRepeats follow an activation, in real time, since the UPF's hold-down runs on that.
// Two make up for loss, and the last outlasts a hold-down of 200 ms.
var dummyRepeats = []time.Duration{20 * time.Millisecond, 40 * time.Millisecond, 250 * time.Millisecond}

// activateLocked makes the UPF hop to a bearer's ready tunnel, unless the UE's data has done so.
func (g *GNB) activateLocked(b *bearer) {
	if b.firstUplink != nil {
		b.markActivated()
		g.dummyLocked(b, true)
		g.repeatDummies(b)
	}
}

// activateByDataLocked notes that the UE's own packet is about to make the UPF hop.
func (g *GNB) activateByDataLocked(b *bearer) {
	b.markActivated()
	g.recordUplink(b, firstPacket, true)
	if b.oldPath != nil { // Only a handover can meet a hold-down.
		g.repeatDummies(b)
	}
}

func (g *GNB) repeatDummies(b *bearer) {
	for _, wait := range dummyRepeats {
		time.AfterFunc(wait, func() {
			g.mu.Lock()
			defer g.mu.Unlock()
			// From a gNB that the UE has left, it would take the downlink back.
			if b.onReadyTunnel && !b.closed && !b.forwardTo.IsValid() {
				g.dummyLocked(b, false)
			}
		})
	}
}

func (g *GNB) dummyLocked(b *bearer, first bool) {
	from, to := b.Addresses[0], b.Server
	if !to.IsValid() || to.Is4() != from.Is4() {
		to = from
	}
	g.recordUplink(b, dummyPacket, first)
	g.sendUplink(b.uplink, b.QFI, packet.Dummy(from, to))
}

func (b *bearer) markActivated() {
	if b.firstUplink != nil {
		close(b.firstUplink)
		b.firstUplink = nil
	}
}

func (g *GNB) recordUplink(b *bearer, name string, notable bool) {
	g.node.Trace.Record(trace.Entry{From: g.node.Name, To: g.n3.name(b.uplink.Addr), Name: name, Detail: b.Session.String(), Notable: notable})
}
