package pfcp

import (
	"hopon/internal/session"
	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/wire"
)

// This file has what establishment, modification and deletion share: finding the session, and handing a change to the datapath.

// fixedIEs is room for the IEs of a response beside Node ID, Created PDRs and Usage Reports.
const fixedIEs = 48

func (a *Agent) setRemote(s *state, cp wire.FSEID) {
	s.remote, s.cp = cp.SEID, entity{cp.V4, cp.V6}
	a.learnFSEID(s.smf, s.cp)
}

// commit gives the datapath a session that was read without fault. Once nothing can fail, accept
// brings N4's side up to date and answers, so that the journal gets all of the request at once.
func (a *Agent) commit(smf *association, draft *rules.Draft, step session.Step, accept func()) *wire.Refusal {
	if a.decoder.Refusal != nil {
		return a.decoder.Refusal
	}
	if len(a.nodeID)+len(draft.Created)+fixedIEs > wire.MaxBody {
		return wire.Refuse(wire.NoResources, "the Created PDRs and Candidates do not fit a response of %d octets; spread them over requests", wire.MaxSent)
	}
	draft.Session.Owner = smf.id
	draft.Session.SharesAddresses = false // the request may have changed them, so apply must find that out again
	narrow(draft.Session, smf.shared...)
	activate, refusal := a.settleHopOn(smf, draft)
	if refusal != nil {
		return refusal
	}
	step.Accept = a.accepting(accept)
	change := session.Change{Session: draft.Session, EndMarkers: draft.EndMarkers, DropBuffered: draft.DropBuffered, Activate: activate, Step: step}
	if err := a.apply(smf, change, draft.DNN); err != nil {
		return rules.RefusalFor(err)
	}
	return nil
}

// replace makes a change that no request asked for, and so none can be refused for.
func (a *Agent) replace(s *state, next *session.Session) {
	if err := a.datapath.Apply(session.Change{Session: next, Step: session.Step{Accept: a.gather}}); err != nil {
		a.faults.Error().Str("smf", s.smf.nodeID).Uint64("cp_seid", s.remote).Err(err).Msg("Cannot update a session; it keeps its old rules")
		return
	}
	s.Session = next
}

// owned returns the session that a request names. Another SMF's is as unknown as one that never was.
func (a *Agent) owned(r *request, seid uint64) (*state, *wire.Refusal) {
	s := a.live(seid)
	if s != nil && s.cp.has(r.From().Addr()) {
		a.learnFSEID(s.smf, s.cp) // again, for a session that an earlier association or release has left
	}
	if s == nil || s.smf != a.addresses.at(r.From()) {
		return nil, wire.Refuse(wire.SessionNotFound, "this SMF has no session with SEID %#x; it must establish it anew", seid)
	}
	r.remote = s.remote
	return s, nil
}
