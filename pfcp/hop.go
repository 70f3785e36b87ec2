package pfcp

import (
	"slices"

	"hopon/internal/session"
	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/wire"
)

const (
	// hopOnFeatures are candidates, shared tunnels and sessionless hop-on.
	hopOnFeatures = 0b111
	// maxHopReports is how many a session may have unanswered. Older ones give way.
	maxHopReports = 8

	triggerData, triggerDummy = 1, 2
)

func (a *Agent) vendor() wire.Vendor { return wire.Vendor(a.cfg.EnterpriseID) }

// settleHopOn returns the candidate that a request makes active, if any.
func (a *Agent) settleHopOn(smf *association, draft *rules.Draft) (*uint16, *wire.Refusal) {
	h := draft.Session.HopOn
	if h == nil {
		return nil, nil
	}
	candidates := h.Candidates
	service := a.live(h.Joined)
	switch {
	case h.Joined == 0:
	case service != nil && service.smf == smf && service.Session.HopOn != nil && service.Session.HopOn.Service == session.SharedTunnels:
		candidates = service.Session.HopOn.Candidates
	case draft.Old.HopOn != nil && draft.Old.HopOn.Joined == h.Joined:
		h.Joined = 0 // the service has been deleted
	default:
		refusal := wire.Refuse(wire.RuleFailure, "this SMF has no service of shared tunnels with SEID %#x: establish it first", h.Joined)
		refusal.IE = wire.JoinService
		return nil, refusal
	}
	activate, err := draft.Session.SettleHopOn(draft.Old, candidates)
	if err != nil {
		return nil, rules.RefusalFor(err)
	}
	return activate, nil
}

// reportHop sends a Hop Report. The latest is repeated until it is answered.
func (a *Agent) reportHop(s *state, hop session.Hop) {
	s.lastHop = hop.Sequence
	r, v := &report{session: s, kind: reportUISR}, a.vendor()
	group := v.Open(&r.detail, wire.HopReport)
	v.Uint(&r.detail, wire.HopSequence, 4, uint64(hop.Sequence))
	v.Uint(&r.detail, wire.CandidateID, 2, uint64(hop.Candidate))
	if hop.HasPrevious {
		v.Uint(&r.detail, wire.PreviousCandidateID, 2, uint64(hop.Previous))
	}
	trigger := uint64(triggerData)
	if hop.Dummy {
		trigger = triggerDummy
	}
	v.Uint(&r.detail, wire.HopTrigger, 1, trigger)
	r.detail.UEAddress(s.Session.UEAddress())
	r.detail.Close(group)

	if unanswered := s.hopReports(); len(unanswered) == maxHopReports {
		a.settle(unanswered[0])
	}
	a.post(r)
	a.sendReports(s.smf)
}

func (s *state) hopReports() []*report {
	return slices.DeleteFunc(slices.Clone(s.reports), func(r *report) bool { return r.kind != reportUISR })
}
