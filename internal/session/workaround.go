package session

import (
	"net/netip"
	"slices"
)

// This file has the readings of a session that TS 29.244 leaves open, and that particular SMFs rely on.

// Matched lists the prefixes that a PDR's packets have at the UE's end, or none for any. An
// uplink PDI with only framed routes, as Open5GS sends it, takes the UE's own addresses too.
func (s *Session) Matched(p *PDR) []netip.Prefix {
	if len(p.FramedRoutes) > 0 && p.UE == (UEAddress{}) && s.Uplink(p) {
		return append(s.ownAddress().Prefixes(), p.FramedRoutes...)
	}
	return p.Prefixes()
}

// flowQFI takes the QFI from the PDR's least shared QER, since free5GC's for the session
// AMBR carries the default flow's. Zero is no QFI (TS 24.501 clause 9.11.4.13).
func (s *Session) flowQFI(p *PDR) uint8 {
	qfi, fewest := uint8(0), MaxPDRs+1
	for _, id := range p.QERs {
		q := s.QER(id)
		if !q.HasQFI || q.QFI == 0 {
			continue
		}
		users := 0
		for i := range s.PDRs {
			if slices.Contains(s.PDRs[i].QERs, id) {
				users++
			}
		}
		if users < fewest {
			qfi, fewest = q.QFI, users
		}
	}
	return qfi
}

// impliedQFI finds a QFI for downlink that has no QER, which a gNB would otherwise discard.
// OAI has no QERs, and Open5GS none for Router Advertisements.
// It is that of the default flow: the last in precedence that has one.
func (s *Session) impliedQFI(p *PDR) uint8 {
	if qfi := p.soleQFI(); qfi != 0 {
		return qfi
	}
	for _, other := range slices.Backward(s.byPrecedence(func(*PDR) bool { return true })) {
		if qfi := s.flowQFI(other); qfi != 0 {
			return qfi
		}
		if qfi := other.soleQFI(); qfi != 0 {
			return qfi
		}
	}
	return 0
}
