package gnb

import (
	"time"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/trace"
)

// dummyRepeats are the times after an activation at which the dummy packet is sent again. The first two make up for
// loss. The last comes after the UPF's hold-down of 200 ms, during which it does not hop back to a tunnel that it
// has just left. They are in real time, as the hold-down is.
var dummyRepeats = []time.Duration{20 * time.Millisecond, 40 * time.Millisecond, 250 * time.Millisecond}

// activateLocked sends a dummy packet, so that the UPF hops to a bearer's ready tunnel. It does nothing if that
// tunnel has carried uplink already.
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
	if b.oldPath != nil { // After a handover, the UPF may be holding this tunnel down and ignore that packet.
		g.repeatDummies(b)
	}
}

func (g *GNB) repeatDummies(b *bearer) {
	for _, wait := range dummyRepeats {
		time.AfterFunc(wait, func() {
			g.mu.Lock()
			defer g.mu.Unlock()
			// If the UE has left meanwhile, a dummy from this gNB would pull the downlink back here.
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
