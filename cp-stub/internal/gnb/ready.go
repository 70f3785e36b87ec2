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

// A readyTunnel is the gNB's end of a hop-on tunnel, which is opened before any UE uses it. Several UEs may share
// one, so its downlink finds a bearer by the inner destination address.
type readyTunnel struct {
	end         msg.Tunnel
	bound       map[netip.Prefix]*bearer // at most two for each bearer
	addressOnly func(packet.Packet)      // takes the downlink of UEs that have no bearer
	released    bool
}

func (g *GNB) prepare(_ context.Context, _ string, m msg.TunnelPreparationRequest) (response msg.TunnelPreparationResponse, _ error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for len(g.readyTunnels[m.Owner]) < len(g.config.TunnelQFIs) {
		l := &readyTunnel{bound: map[netip.Prefix]*bearer{}}
		l.end = g.n3.Open(func(m gtpu.Message, from string) { g.fromReadyTunnel(l, m, from) })
		g.readyTunnels[m.Owner], g.byEnd[l.end] = append(g.readyTunnels[m.Owner], l), l
	}
	for _, l := range g.readyTunnels[m.Owner] {
		response.Downlinks = append(response.Downlinks, l.end)
	}
	return response, nil
}

func (g *GNB) releaseReadyTunnels(_ context.Context, _ string, m msg.TunnelRelease) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, l := range g.readyTunnels[m.Owner] {
		l.released = true
		g.closeIfUnusedLocked(l)
		delete(g.byEnd, l.end)
	}
	delete(g.readyTunnels, m.Owner)
	return nil
}

// bindLocked gives a bearer its resource, and puts it on the tunnel that is ready here, if one is.
func (g *GNB) bindLocked(b *bearer, resource msg.Resource) {
	was := b.uplink
	b.Resource, b.uplink, b.onReadyTunnel = resource, resource.Uplink, false
	ready, _ := resource.ReadyAt(g.node.Name)
	l := g.byEnd[ready.Downlink]
	if l == nil {
		b.markActivated()
		return
	}
	b.uplink, b.downlink, b.onReadyTunnel, b.shared = ready.Uplink, ready.Downlink, true, resource.Shared
	if b.uplink != was && b.firstUplink == nil {
		b.firstUplink = make(chan struct{})
	}
	b.readyTunnels[l] = true
	for _, addr := range resource.Addresses {
		l.bound[packet.Owned(addr).Masked()] = b
	}
}

// closeIfUnusedLocked closes a tunnel that the SMF has released, but only once no bearer is bound to it, because a
// bearer's End Marker may still be on its way.
func (g *GNB) closeIfUnusedLocked(l *readyTunnel) {
	if l.released && len(l.bound) == 0 {
		g.n3.Close(l.end)
	}
}

func (g *GNB) unbindLocked(b *bearer) {
	for l := range b.readyTunnels {
		maps.DeleteFunc(l.bound, func(_ netip.Prefix, other *bearer) bool { return other == b })
		g.closeIfUnusedLocked(l)
	}
}

func (g *GNB) fromReadyTunnel(l *readyTunnel, m gtpu.Message, from string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if m.Type == gtpu.EndMarker {
		// Only a tunnel of a single session gets End Markers, so any entry leads to its bearer.
		for _, b := range l.bound {
			g.fromN3Locked(b, m, from)
			break
		}
		return
	}
	p := packet.Parse(m.Payload)
	if b := l.bound[packet.Owned(p.To.Addr()).Masked()]; b != nil {
		g.fromN3Locked(b, m, from)
	} else if l.addressOnly != nil {
		l.addressOnly(p)
	}
}

// AttachAddressOnlyUEs lets a step play many UEs that are only addresses, with no context or bearer, on a
// sessionless service's tunnel. They replace any earlier ones. It returns the function that sends their uplink.
// Their downlink goes to receive, which must neither block nor keep the packet.
func (g *GNB) AttachAddressOnlyUEs(service msg.Resource, receive func(packet.Packet)) (send func([]byte), err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ready, _ := service.ReadyAt(g.node.Name)
	l := g.byEnd[ready.Downlink]
	if l == nil {
		return nil, fmt.Errorf("%s has no tunnel of the service: name another gNB", g.node.Name)
	}
	l.addressOnly = receive
	return func(data []byte) { g.sendUplink(ready.Uplink, service.QFI, data) }, nil
}
