package datapath

import (
	"net/netip"
	"slices"

	"hopon/internal/session"
)

// A tunnel is a FAR's Outer Header Creation, with the peer that it was given.
type tunnel struct {
	far, teid uint32
	peer      *peer
}

// A remoteTunnel is how the far end knows a tunnel.
type remoteTunnel struct {
	peer netip.Addr
	teid uint32
}

func (t tunnel) remote() remoteTunnel { return remoteTunnel{t.peer.remote, t.teid} }

func (b *build) tunnelFor(f *session.FAR) (tunnel, error) {
	if i := slices.IndexFunc(b.tunnels, func(t tunnel) bool { return t.far == f.ID }); i >= 0 {
		return b.tunnels[i], nil
	}
	ports := b.d.ports
	side := ports.sideOf(f.Destination, f.Reference)
	remote := f.Tunnel.V4
	if !remote.IsValid() || !side.address(false).IsValid() && f.Tunnel.V6.IsValid() {
		remote = f.Tunnel.V6
	}
	switch {
	case !side.address(remote.Is6()).IsValid():
		return tunnel{}, refuse(session.KindFAR, f.ID, "its tunnel goes to %v, and %q has no address of that family: add one and restart the UPF",
			remote, side.port.name())
	case !remote.IsGlobalUnicast() && !remote.IsLoopback() || remote.Is4In6():
		return tunnel{}, refuse(session.KindFAR, f.ID, "its tunnel goes to %v: give a routable unicast address", remote)
	case ports.isTunnelAddress(remote) && slices.Contains(b.rules.TEIDs(), f.Tunnel.TEID):
		return tunnel{}, refuse(session.KindFAR, f.ID, "its tunnel leads back into its own session: give the F-TEID of the next node")
	}
	p, err := b.d.takePeer(peerKey{remote, side})
	if err != nil {
		return tunnel{}, err
	}
	b.tunnels = append(b.tunnels, tunnel{f.ID, f.Tunnel.TEID, p})
	return b.tunnels[len(b.tunnels)-1], nil
}

// compileTunnels also readies those of FARs that do not forward yet, or any more: an End
// Marker may be asked for them.
func (b *build) compileTunnels() error {
	for i := range b.rules.FARs {
		if f := &b.rules.FARs[i]; f.Tunnel.IsValid() {
			if _, err := b.tunnelFor(f); err != nil && f.Action == session.Forward {
				return err
			}
		}
	}
	return nil
}

// tunnelsOf lists the tunnels of some FARs, each once.
func (c *compiled) tunnelsOf(fars []uint32) []tunnel {
	var found []tunnel
	for _, t := range c.tunnels {
		if slices.Contains(fars, t.far) && !slices.ContainsFunc(found, func(u tunnel) bool { return u.remote() == t.remote() }) {
			found = append(found, t)
		}
	}
	return found
}

// indexTunnels lets an Error Indication find its session. A peer that gives one TEID to
// two sessions has forgotten the older.
func (d *Datapath) indexTunnels(s *installed, old *compiled) {
	for _, t := range old.tunnels {
		if d.byTunnel[t.remote()] == s {
			delete(d.byTunnel, t.remote())
		}
	}
	for _, t := range s.tunnels {
		if s.rules.FAR(t.far).Action == session.Forward {
			d.byTunnel[t.remote()] = s
		}
	}
}
