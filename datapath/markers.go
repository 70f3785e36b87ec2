package datapath

import (
	"net/netip"
	"slices"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// markableTunnels lists, each once, the tunnels that some FARs have now. A shared one is
// left out, because an End Marker there would end every UE's stream.
func (d *Datapath) markableTunnels(s *installed, fars []uint32) []tunnel {
	var found []tunnel
	add := func(t tunnel) {
		if slices.Contains(fars, t.far) && !slices.ContainsFunc(found, func(u tunnel) bool { return u.remote() == t.remote() }) {
			found = append(found, t)
		}
	}
	for _, t := range s.tunnels {
		if !t.hops {
			add(t)
		}
	}
	if active := d.activeCandidate(s); active.markable() {
		for i := range s.rules.FARs {
			active.far = s.rules.FARs[i].ID
			if s.rules.Follows(&s.rules.FARs[i]) {
				add(active.tunnel)
			}
		}
	}
	return found
}

// sendEndMarkers ends the tunnels that a session no longer sends on.
func (d *Datapath) sendEndMarkers(s *installed, tunnels []tunnel) {
	for _, t := range tunnels {
		if !d.uses(s, t) {
			d.sendEndMarker(t)
		}
	}
}

func (d *Datapath) sendEndMarker(t tunnel) {
	d.signal(t.peer.local, netip.AddrPortFrom(t.peer.remote, gtpu.Port), gtpu.Message{Type: gtpu.EndMarker, TEID: t.teid})
}

// queueEndMarker puts an End Marker in line behind what is buffered of its tunnel.
func (d *Datapath) queueEndMarker(punt *bpfPunt) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.at(punt.Session)
	marker := waitingPacket{owner: s, endMarker: punt.Teid}
	for _, p := range s.rules.OnTunnel(punt.Teid) {
		if buffering, _ := d.buffers(s, p.ID); buffering {
			marker.pdr, marker.uplink = p.ID, s.rules.Uplink(p)
			d.parkEndMarker(marker)
			return
		}
	}
	d.release(s, append(d.prepareRelease(s, s.rules), marker))
}

// parkEndMarker keeps only the last of a tunnel's.
func (d *Datapath) parkEndMarker(marker waitingPacket) {
	b := marker.owner.needBuffer()
	before := len(b.packets)
	b.packets = slices.DeleteFunc(b.packets, func(p waitingPacket) bool {
		earlier := p.frame == nil && p.endMarker == marker.endMarker
		if earlier {
			d.setQueued(&p, false)
		}
		return earlier
	})
	decrease(&d.sessions[marker.owner.slot].Slow, before-len(b.packets))
	b.packets = append(b.packets, marker)
}

// relayEndMarker passes one on to each tunnel that the TEID's packets are forwarded into.
func (d *Datapath) relayEndMarker(s *installed, teid uint32) {
	if s.gone {
		return
	}
	decrease(&d.sessions[s.slot].Slow, 1)
	var fars []uint32
	for _, p := range s.rules.OnTunnel(teid) {
		if far := s.rules.FAR(p.FAR); far.Action == session.Forward && far.Destination != session.CPFunction {
			fars = append(fars, far.ID)
		}
	}
	for _, t := range d.markableTunnels(s, fars) {
		d.sendEndMarker(t)
	}
}
