package session

import (
	"cmp"
	"slices"
)

// TEIDs lists the local TEIDs of the session's rules, each once.
func (s *Session) TEIDs() []uint32 {
	var all []uint32
	add := func(f FTEID) {
		if f.IsValid() && !slices.Contains(all, f.TEID) {
			all = append(all, f.TEID)
		}
	}
	for i := range s.PDRs {
		add(s.PDRs[i].Local)
	}
	for _, c := range s.Chosen {
		add(c.FTEID)
	}
	return all
}

// OnTunnel lists, by precedence, the PDRs that packets with that TEID meet. Besides those
// that name it, these are the PDRs of its side that name no tunnel, which is how an SMF
// adds a flow. A tunnel that forwards data in a handover meets none of those.
func (s *Session) OnTunnel(teid uint32) []*PDR {
	var access, core bool
	var fromCP *PDR
	for i := range s.PDRs {
		if p := &s.PDRs[i]; p.Local.IsValid() && p.Local.TEID == teid {
			access = access || s.fromUE(p) && !s.ForwardsDownlink(p)
			core = core || p.fromCore()
			if p.Source == CPFunction {
				fromCP = p
			}
		}
	}
	return s.byPrecedence(func(p *PDR) bool {
		if p.Local.IsValid() {
			return p.Local.TEID == teid
		}
		if p.Source == CPFunction {
			return fromCP != nil && s.Uplink(p) == s.Uplink(fromCP)
		}
		return access && p.Source == Access || core && p.fromCore() && !p.namesUE()
	})
}

// OnN6 lists, by precedence, the PDRs that packets from the data network meet. A session
// whose downlink comes by tunnel has none, unless one of them names the UE.
func (s *Session) OnN6() []*PDR {
	plain := s.byPrecedence(func(p *PDR) bool { return p.fromCore() && !p.Local.IsValid() })
	relay := slices.ContainsFunc(s.PDRs, func(p PDR) bool { return p.fromCore() && p.Local.IsValid() })
	if relay && !slices.ContainsFunc(plain, (*PDR).namesUE) {
		return nil
	}
	return plain
}

// OwnsPrefixes reports whether packets find the session by its UE's addresses: from the
// data network, or on a service's tunnels. One that only relays leaves them to others.
func (s *Session) OwnsPrefixes() bool {
	if h := s.HopOn; h != nil && (h.Joined != 0 || h.Service == Sessionless) {
		return true
	}
	sendsToN6 := slices.ContainsFunc(s.FARs, func(f FAR) bool { return f.Action == Forward && f.ToN6() })
	return sendsToN6 && !s.SharesAddresses || len(s.OnN6()) > 0
}

// CanShareAddresses reports whether SharesAddresses would free the session's addresses and leave its
// uplink working. Without owning them, the datapath can check one address or /64 of each family.
func (s *Session) CanShareAddresses() bool {
	own := s.ownAddress()
	return !s.SharesAddresses && s.HopOn == nil && len(s.OnN6()) == 0 && s.Allocated == (UEAddress{}) &&
		len(s.Prefixes()) == len(own.Prefixes()) && (!own.V6.IsValid() || own.V6.Bits() == UnitBits(own.V6.Addr()))
}

// ForwardsDownlink reports whether a PDR's packets are downlink that an access node hands on in a handover.
// They come from the Access side, and yet the UE is their destination and the downlink's gate and rate
// apply. All PDRs of one tunnel have the same answer.
func (s *Session) ForwardsDownlink(p *PDR) bool {
	mayForward := func(p *PDR) bool {
		f := s.FAR(p.FAR)
		// Without an interface type, a PDR that names the UE turns its uplink round, to another UE.
		unstated := f.Forwarding == ForwardingUnstated && f.Destination == Access && !p.namesUE()
		return p.Source == Access && (f.Forwarding == DownlinkForwarding || unstated)
	}
	if !p.Local.IsValid() || !mayForward(p) {
		return false
	}
	forwards := false
	for i := range s.PDRs {
		if q := &s.PDRs[i]; q.Local.IsValid() && q.Local.TEID == p.Local.TEID {
			if !mayForward(q) {
				return false
			}
			forwards = forwards || !s.fromUE(q) || s.FAR(q.FAR).Forwarding == DownlinkForwarding
		}
	}
	return forwards
}

// fromUE is false for data that one access node forwards to another. A FAR that only
// drops names no destination, which reads as Access.
func (s *Session) fromUE(p *PDR) bool {
	f := s.FAR(p.FAR)
	return p.Source == Access && (f.Destination != Access || f.Action != Forward && !f.Tunnel.IsValid())
}

func (p *PDR) fromCore() bool { return p.Source == Core || p.Source == N6LAN }

func (p *PDR) namesUE() bool {
	return p.UE.V4.IsValid() || p.UE.V6.IsValid() || len(p.FramedRoutes) > 0
}

func (s *Session) byPrecedence(wanted func(*PDR) bool) []*PDR {
	var list []*PDR
	for i := range s.PDRs {
		if wanted(&s.PDRs[i]) {
			list = append(list, &s.PDRs[i])
		}
	}
	slices.SortFunc(list, func(a, b *PDR) int {
		return cmp.Or(cmp.Compare(a.Precedence, b.Precedence), cmp.Compare(a.ID, b.ID))
	})
	return list
}
