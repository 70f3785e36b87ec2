// Package session is the model of a PFCP session, and the boundary between N4 and the user plane. Package pfcp decodes
// requests into a Session, and hands that to a Datapath, which package datapath implements. The model is plain data and
// the rules for reading it, with no I/O.
package session

import (
	"cmp"
	"net/netip"
	"slices"
)

// Limits of one session. TS 29.244 sets none; these bound the work for one packet.
const (
	MaxPDRs         = 64
	MaxFARs         = 64
	MaxQERs         = 64
	MaxURRs         = 64
	MaxFilters      = 256 // SDF filters over all PDRs
	MaxPortRanges   = 16  // at each end of one filter
	MaxQERsPerPDR   = 8
	MaxURRsPerPDR   = 8
	MaxFramedRoutes = 16 // of one PDR
)

// A Session is immutable once the datapath has it. A change is made on a Clone.
type Session struct {
	SEID  uint64 // the UPF's own
	Owner uint64 // the same for all sessions of one SMF
	PDRs  []PDR
	FARs  []FAR
	QERs  []QER
	URRs  []URR
	BAR   *BAR

	Slice Slice
	HopOn *HopOn // nil if it has never had a part in hop-on

	// Chosen and Allocated are what the UPF picked for the session. They stay the
	// session's until it ends, also while no PDR names them.
	Chosen    []ChosenFTEID
	Allocated UEAddress

	// SharesAddresses says that another session of the same SMF has the UE's downlink, and with
	// that its addresses. It has no effect once this one has downlink itself.
	SharesAddresses bool
}

// A ChosenFTEID remembers which F-TEID answered a CHOOSE ID.
type ChosenFTEID struct {
	ChooseID uint16 // above 255 for a group that the SMF gave no ID
	FTEID    FTEID
}

// Clone copies the rule tables. Slices inside a rule stay shared, so replace them
// rather than write to them.
func (s *Session) Clone() *Session {
	c := *s
	c.PDRs, c.FARs = slices.Clone(s.PDRs), slices.Clone(s.FARs)
	c.QERs, c.URRs = slices.Clone(s.QERs), slices.Clone(s.URRs)
	c.Chosen = slices.Clone(s.Chosen)
	if s.HopOn != nil {
		c.HopOn = new(*s.HopOn)
		c.HopOn.Candidates = slices.Clone(s.HopOn.Candidates)
	}
	return &c
}

// Parts counts its rules, and the things that they list.
func (s *Session) Parts() int {
	n := len(s.PDRs) + len(s.FARs) + len(s.QERs) + len(s.URRs)
	for i := range s.PDRs {
		n += len(s.PDRs[i].Filters) + len(s.PDRs[i].FramedRoutes)
	}
	if s.HopOn != nil {
		n += len(s.HopOn.Candidates)
	}
	return n
}

// PDR returns the rule with that ID, or nil.
func (s *Session) PDR(id uint16) *PDR {
	return find(s.PDRs, func(r *PDR) bool { return r.ID == id })
}

// FAR returns the rule with that ID, or nil.
func (s *Session) FAR(id uint32) *FAR {
	return find(s.FARs, func(r *FAR) bool { return r.ID == id })
}

// QER returns the rule with that ID, or nil.
func (s *Session) QER(id uint32) *QER {
	return find(s.QERs, func(r *QER) bool { return r.ID == id })
}

// URR returns the rule with that ID, or nil.
func (s *Session) URR(id uint32) *URR {
	return find(s.URRs, func(r *URR) bool { return r.ID == id })
}

func find[R any](rules []R, is func(*R) bool) *R {
	for i := range rules {
		if is(&rules[i]) {
			return &rules[i]
		}
	}
	return nil
}

// Prefixes lists every address and framed route of the session, each once.
func (s *Session) Prefixes() []netip.Prefix {
	all := s.Allocated.Prefixes()
	for i := range s.PDRs {
		var room [4]netip.Prefix
		for _, p := range append(s.PDRs[i].UE.appendTo(room[:0]), s.PDRs[i].FramedRoutes...) {
			if !slices.Contains(all, p) {
				all = append(all, p)
			}
		}
	}
	return all
}

func (s *Session) ownAddress() UEAddress {
	ue := s.Allocated
	for i := range s.PDRs {
		ue.V4, ue.V6 = cmp.Or(ue.V4, s.PDRs[i].UE.V4), cmp.Or(ue.V6, s.PDRs[i].UE.V6)
	}
	return ue
}

// UEAddress returns the session's first address of each family, or failing that, of its first route.
func (s *Session) UEAddress() UEAddress {
	ue := s.ownAddress()
	if routes := s.Prefixes(); ue == (UEAddress{}) && len(routes) > 0 {
		if routes[0].Addr().Is4() {
			return UEAddress{V4: routes[0].Addr()}
		}
		return UEAddress{V6: routes[0]}
	}
	return ue
}

// Uplink reports whether the PDR's packets come from the UE. It decides which
// end of a packet is the UE, and which gate, rate and volume apply.
func (s *Session) Uplink(p *PDR) bool {
	if p.Source == CPFunction {
		return s.FAR(p.FAR).Destination != Access
	}
	return p.Source == Access && !s.ForwardsDownlink(p)
}
