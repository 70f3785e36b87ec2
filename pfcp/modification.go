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

// modify is the PFCP Session Modification procedure (clause 6.3.3). The request is read onto a copy of
// the session, so a refusal has nothing to undo.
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
		waits = &removal{*r, step.FinalID, draft.Removed, slices.Clone(draft.Created), reports}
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
	a.reviewIdle(s, &old, draft.DropBuffered)
	if draft.InactivitySet {
		a.watchInactivity(s)
	}
	a.touch(s)
}

// A removal is a Session Modification Response that waits for the last usage of the URRs that its request removed.
type removal struct {
	request request
	finalID uint64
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
