package datapath

import (
	"errors"
	"fmt"
	"math/bits"
	"net/netip"
	"slices"

	"hopon/internal/session"
)

// A tunnel is a FAR's Outer Header Creation, with the peer that it was given.
type tunnel struct {
	far, teid uint32
	peer      *peer // nil if the tunnel is still to come
	forwards  bool  // its FAR does
	hops      bool  // it is a candidate's, so it is in use only while that is active
}

// A remoteTunnel is how the far end knows a tunnel.
type remoteTunnel struct {
	peer netip.Addr
	teid uint32
}

// A tunnelKey is a remoteTunnel with no pointer for the garbage collector to follow.
type tunnelKey struct {
	peer [16]byte
	v6   bool // since those octets are the same for an IPv4 address and for its IPv4-mapped form
	teid uint32
}

func (t remoteTunnel) key() tunnelKey { return tunnelKey{t.peer.As16(), t.peer.Is6(), t.teid} }

func (t tunnel) remote() remoteTunnel { return remoteTunnel{t.peer.remote, t.teid} }

func (t tunnel) record() bpfTunnel {
	if t.peer == nil {
		return bpfTunnel{}
	}
	return bpfTunnel{Teid: bits.ReverseBytes32(t.teid), Peer: t.peer.number, V6: uint8(family(t.peer.remote)), Exists: 1}
}

// tunnelFor returns a FAR's tunnel. For one that follows hops, that is candidate 0's.
func (b *build) tunnelFor(f *session.FAR) (tunnel, error) {
	if i := slices.IndexFunc(b.tunnels, func(t tunnel) bool { return t.far == f.ID }); i >= 0 {
		return b.tunnels[i], nil
	}
	t, to := tunnel{far: f.ID, forwards: f.Action == session.Forward, hops: b.rules.Follows(f)}, f.Tunnel
	if t.hops {
		to = b.rules.HopOn.Own
	}
	return b.addTunnel(t, to, sideOf(f.Destination, f.Reference), "its tunnel")
}

func (b *build) addTunnel(t tunnel, to session.FTEID, side side, name string) (_ tunnel, err error) {
	if !to.IsValid() {
		return t, nil
	}
	all, remote := b.d.ports.Load(), to.V4
	if !remote.IsValid() || !all.sides[side].has(false) && to.V6.IsValid() {
		remote = to.V6
	}
	switch {
	case !all.sides[side].has(remote.Is6()):
		err = fmt.Errorf("goes to %v, and %v has no address of that family: add one", remote, side)
	case !remote.IsGlobalUnicast() && !remote.IsLoopback() || remote.Is4In6():
		err = fmt.Errorf("goes to %v: give a routable unicast address", remote)
	case all.isTunnelAddress(remote) && slices.Contains(b.rules.TEIDs(), to.TEID):
		err = errors.New("leads back into its own session: give the F-TEID of the next node")
	}
	if err != nil {
		return t, session.Refuse(session.KindFAR, t.far, "%s %v", name, err)
	}
	if t.peer, err = b.d.takePeer(peerKey{remote, side}); err == nil {
		t.teid = to.TEID
		b.tunnels = append(b.tunnels, t)
	}
	return t, err
}

// compileTunnels also readies those of FARs that do not forward yet, or any more: an End
// Marker may be asked for them.
func (b *build) compileTunnels() error {
	for i := range b.rules.FARs {
		if _, err := b.tunnelFor(&b.rules.FARs[i]); err != nil && b.rules.FARs[i].Action == session.Forward {
			return err
		}
	}
	return nil
}

// uses reports whether the FAR of a tunnel from an earlier time sends there now.
func (d *Datapath) uses(s *installed, t tunnel) bool {
	if active := d.activeCandidate(s); active.peer != nil && active.tunnel.remote() == t.remote() {
		return true
	}
	return slices.ContainsFunc(s.tunnels, func(now tunnel) bool { return !now.hops && now.far == t.far && now.remote() == t.remote() })
}

// indexTunnels lets an Error Indication find its session. A peer that gives one TEID to
// two sessions has forgotten the older, but one SMF's word for that does not bind another.
func (d *Datapath) indexTunnels(s *installed, old *compiled) {
	for _, t := range old.tunnels {
		index, key := d.byTunnel[old.rules.Owner], t.remote().key()
		if slot, ok := index[key]; ok && slot == s.slot {
			delete(index, key)
			if len(index) == 0 {
				delete(d.byTunnel, old.rules.Owner)
			}
		}
	}
	for _, t := range s.tunnels {
		if d.byTunnel[s.rules.Owner] == nil {
			d.byTunnel[s.rules.Owner] = map[tunnelKey]uint32{}
		}
		// An idle session still has its last tunnel, whose TEID the peer may have given to another since.
		index, key := d.byTunnel[s.rules.Owner], t.remote().key()
		if _, taken := index[key]; t.hops || t.forwards || !taken {
			index[key] = s.slot
		}
	}
}
