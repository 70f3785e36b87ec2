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
	for i := range s.PDRs {
		if p := &s.PDRs[i]; p.Local.IsValid() && p.Local.TEID == teid {
			access = access || s.fromUE(p)
			core = core || p.fromCore()
		}
	}
	return s.byPrecedence(func(p *PDR) bool {
		if p.Local.IsValid() {
			return p.Local.TEID == teid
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
	return slices.ContainsFunc(s.FARs, func(f FAR) bool { return f.Action == Forward && f.ToN6() }) || len(s.OnN6()) > 0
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
