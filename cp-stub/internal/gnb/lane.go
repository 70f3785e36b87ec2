package gnb

import (
	"context"
	"fmt"
	"maps"
	"net/netip"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/internal/gtpu"
)

// A lane is the gNB's end of a ready tunnel. Its downlink finds a bearer by the inner address.
type lane struct {
	end      msg.Tunnel
	bound    map[netip.Prefix]*bearer // at most two for each bearer
	crowd    func(packet.Packet)      // takes the downlink of UEs that have no bearer
	released bool
}

func (g *GNB) prepare(_ context.Context, _ string, m msg.TunnelPreparationRequest) (response msg.TunnelPreparationResponse, _ error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for len(g.lanes[m.Owner]) < len(g.config.TunnelQFIs) {
		l := &lane{bound: map[netip.Prefix]*bearer{}}
		l.end = g.n3.Open(func(m gtpu.Message, from string) { g.fromLane(l, m, from) })
		g.lanes[m.Owner], g.byEnd[l.end] = append(g.lanes[m.Owner], l), l
	}
	for _, l := range g.lanes[m.Owner] {
		response.Downlinks = append(response.Downlinks, l.end)
	}
	return response, nil
}

func (g *GNB) releaseLanes(_ context.Context, _ string, m msg.TunnelRelease) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, l := range g.lanes[m.Owner] {
		l.released = true
		g.closeIfUnusedLocked(l)
		delete(g.byEnd, l.end)
	}
	delete(g.lanes, m.Owner)
	return nil
}

// bindLocked gives a bearer its resource, and puts it on the tunnel that is ready here, if one is.
func (g *GNB) bindLocked(b *bearer, resource msg.Resource) {
	was := b.uplink
	b.Resource, b.uplink, b.hops = resource, resource.Uplink, false
	ready, _ := resource.ReadyAt(g.node.Name)
	l := g.byEnd[ready.Downlink]
	if l == nil {
		b.wake()
		return
	}
	b.uplink, b.downlink, b.hops, b.shared = ready.Uplink, ready.Downlink, true, resource.Shared
	if b.uplink != was && b.dormant == nil {
		b.dormant = make(chan struct{})
	}
	b.lanes[l] = true
	for _, addr := range resource.Addresses {
		l.bound[packet.Owned(addr).Masked()] = b
	}
}

// closeIfUnusedLocked lets a released lane outlast its bearers, whose End Marker may be on its way.
func (g *GNB) closeIfUnusedLocked(l *lane) {
	if l.released && len(l.bound) == 0 {
		g.n3.Close(l.end)
	}
}

func (g *GNB) unbindLocked(b *bearer) {
	for l := range b.lanes {
		maps.DeleteFunc(l.bound, func(_ netip.Prefix, other *bearer) bool { return other == b })
		g.closeIfUnusedLocked(l)
	}
}

func (g *GNB) fromLane(l *lane, m gtpu.Message, from string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.Type == gtpu.EndMarker {
		for _, b := range l.bound { // Only a tunnel of one session is sent any.
			g.fromN3Locked(b, m, from)
			break
		}
		return
	}
	p := packet.Parse(m.Payload)
	if b := l.bound[packet.Owned(p.To.Addr()).Masked()]; b != nil {
		g.fromN3Locked(b, m, from)
	} else if l.crowd != nil {
		l.crowd(p)
	}
}

// Crowd puts UEs that are only addresses on a service's tunnel, in place of any earlier ones.
// It returns their uplink. Receive must neither block nor keep the packet.
func (g *GNB) Crowd(service msg.Resource, receive func(packet.Packet)) (send func([]byte), err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ready, _ := service.ReadyAt(g.node.Name)
	l := g.byEnd[ready.Downlink]
	if l == nil {
		return nil, fmt.Errorf("%s has no tunnel of the service: name another gNB", g.node.Name)
	}
	l.crowd = receive
	return func(data []byte) { g.sendUplink(ready.Uplink, service.QFI, data) }, nil
}
