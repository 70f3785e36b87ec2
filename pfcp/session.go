package pfcp

import (
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// fixedIEs is room for the IEs of a response beside Node ID, Created PDRs and Usage Reports.
const fixedIEs = 48

func (a *Agent) establish(r *request, m wire.Message) *wire.Refusal {
	ies := a.decode(m)
	cp := ies.Need(ie.FSEID, "CP F-SEID").FSEID()
	r.remote = cp.SEID
	smf, refusal := a.sender(r, ies)
	if refusal != nil {
		return refusal
	}
	if !a.takesSessions() {
		return wire.Refuse(wire.NoResources, drainingReason)
	}
	if smf.lingering >= maxLingering {
		return wire.Refuse(wire.Congestion, "%d ended sessions still have reports for this SMF; answer those, then try again", smf.lingering)
	}
	now, seid := clock.Now(), a.sessions.reserve()
	draft := a.reader.Establish(&a.decoder, m.Body, seid, now)
	refusal = a.commit(smf, draft, session.Step{}, func() {
		s := &state{State: draft.State, smf: smf, established: now}
		a.setRemote(s, cp)
		a.own(s)
		b := a.response(*r, wire.Accepted)
		b.FSEID(seid, a.cfg.public())
		*b = append(*b, draft.Created...)
		a.answer(*r, b)
		a.watchInactivity(s)
		a.touch(s)
	})
	if refusal != nil {
		a.sessions.release(seid)
	} else {
		a.sleep(a.sessions.find(seid).awake, true)
	}
	return refusal
}

func (a *Agent) own(s *state) {
	a.sessions.add(slot{seid: s.Session.SEID, smf: s.smf, awake: s})
	s.smf.sessions++
	a.metrics.countSessions(s.Session.Slice, 1)
	a.scheduleMeters(s)
}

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
	change := session.Change{Session: draft.Session, EndMarkers: draft.EndMarkers, DropHeld: draft.DropHeld, Activate: activate, Step: step}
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

func (a *Agent) modify(r *request, m wire.Message) *wire.Refusal {
	s, refusal := a.owned(r, m.SEID)
	if refusal != nil {
		return refusal
	}
	ies := a.decode(m)
	var cp wire.FSEID
	f, moved := ies.Find(ie.FSEID)
	if moved {
		cp = f.FSEID()
	}
	now, metered := clock.Now(), rules.ReadsUsage(ies)
	if metered {
		a.readMeters(s, now)
		defer a.armMeters(s) // accepted or not, what that reading shows must be acted on
	}
	draft := a.reader.Modify(&a.decoder, m.Body, s.State, now)
	var reports []usage.Report
	if metered && a.decoder.Refusal == nil {
		// New thresholds and quotas may be reached already.
		draft.Meters.Observe(nil, now)
		if responseMayHaveUsage(draft) {
			reports = append(draft.Ended.Final(nil, now), draft.Meters.Collect(draft.Query, now)...)
		}
	}
	if draft.Asks && (a.waiting == maxWaiting || len(s.reports) >= maxBacklog) {
		a.decoder.Refuse(wire.Congestion, 0, "too many usage reports are waiting; answer those already sent, then try again")
	}
	if moved && a.decoder.Refusal == nil {
		r.remote = cp.SEID
	}
	var step session.Step
	var waits *removal
	if len(draft.Removed) > 0 {
		step = a.await(func(final []session.Usage) { a.finishRemoval(s, waits, final) })
		waits = &removal{*r, step.Ticket, draft.Removed, slices.Clone(draft.Created), reports}
	}
	refusal = a.commit(s.smf, draft, step, func() {
		a.adopt(s, draft)
		if moved {
			a.setRemote(s, cp)
		}
		if waits == nil {
			a.answerModification(*r, s, draft.Created, reports)
			return
		}
		a.waiting++
		s.removals = append(s.removals, waits)
		s.smf.peer.Defer(r.Exchange)
	})
	r.remote = s.remote
	return refusal
}

func (a *Agent) adopt(s *state, draft *rules.Draft) {
	old := s.State
	s.State = draft.State
	if s.Session.Slice != old.Session.Slice {
		a.metrics.countSessions(old.Session.Slice, -1)
		a.metrics.countSessions(s.Session.Slice, 1)
	}
	a.reviewIdle(s, &old, draft.DropHeld)
	if draft.InactivitySet {
		a.watchInactivity(s)
	}
	a.touch(s)
}

// A removal is a Session Modification Response that waits for the last usage of the URRs that its request removed.
type removal struct {
	request request
	ticket  uint64
	meters  usage.Meters
	created wire.Builder
	reports []usage.Report
}

func (a *Agent) finishRemoval(s *state, r *removal, final []session.Usage) {
	s.removals = slices.DeleteFunc(s.removals, func(other *removal) bool { return other == r })
	a.touch(s)
	a.answerModification(r.request, s, r.created, append(r.meters.Final(final, clock.Now()), r.reports...))
}

func (a *Agent) answerModification(r request, s *state, created wire.Builder, reports []usage.Report) {
	inResponse, rest := a.splitReports(s.smf, reports, created)
	b := a.response(r, wire.Accepted)
	*b = append(*b, created...)
	appendReports(b, ie.UsageReportWithinSessionModificationResponse, inResponse)
	announceReports(b, s.smf, len(rest))
	a.answer(r, b)
	a.postUsage(s, rest)
}

// transfer gives sessions to the association that takes their SMF's old one's place.
func (a *Agent) transfer(from, to *association, retain func(*state) bool) {
	to.id, from.id, to.shared = from.id, 0, from.shared
	for at := range a.sessions.ownedBy(from, retain) {
		from.sessions--
		to.sessions++
		at.smf = to
		if at.awake != nil {
			at.awake.smf = to
			a.readdress(at.awake)
		}
	}
}
