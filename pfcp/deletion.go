package pfcp

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

// reportWait is how long a Session Deletion Response waits for the session's usage reports to
// be answered. It is well inside the one second after which OAI repeats its request.
const reportWait = 400 * time.Millisecond

// A deletion is a Session Deletion Response that waits for final usage and for earlier
// reports. An SMF forgets the session on that response, and would refuse whatever came after it.
type deletion struct {
	request request // zero if the UPF ends the session itself
	finalID uint64
	final   []usage.Report
	ready   bool // the datapath has given the final usage
	timer   clock.Timer
}

// delete is the PFCP Session Deletion procedure (clause 6.3.4).
func (a *Agent) delete(r *request, m wire.Message) *wire.Refusal {
	s, refusal := a.owned(r, m.SEID)
	if refusal != nil {
		return refusal
	}
	if a.waiting == maxWaiting {
		return wire.Refuse(wire.Congestion, "%d deletions are waiting for their final usage; try again", maxWaiting)
	}
	s.smf.peer.Defer(r.Exchange)
	a.finish(s, *r, a.readReleaseReason(m))
	return nil
}

// finish ends a session whose final usage the SMF is to get.
func (a *Agent) finish(s *state, r request, reason releaseReason) {
	a.disown(s, reason)
	s.deletion = &deletion{request: r}
	var step session.Step
	if len(s.Meters) == 0 {
		a.conclude(s, nil)
	} else {
		step = a.await(func(final []session.Usage) { a.conclude(s, final) })
		s.deletion.finalID = step.FinalID
		a.waiting++
	}
	a.remove(s.Session.SEID, step)
}

// conclude sends ahead the final reports that one response cannot hold.
func (a *Agent) conclude(s *state, readings []session.Usage) {
	final := s.Meters.Final(readings, clock.Now())
	a.touch(s)
	if s.deletion.request == (request{}) {
		s.deletion = nil
		a.pack(s, final)
		if len(final) > 0 {
			const psdbu = 1 // clause 8.2.123: the UPF has deleted the session
			s.reports[len(s.reports)-1].detail.Bytes(ie.PFCPSRReqFlags, psdbu)
		}
		a.sendReports(s.smf)
		return
	}
	for _, r := range s.reports {
		if r.request.Recent() {
			a.endpoint.Remind(r.request)
		}
	}
	inResponse, ahead := a.splitReports(s.smf, final, nil)
	a.postUsage(s, ahead)
	s.deletion.final, s.deletion.ready = inResponse, true
	a.awaitReports(s)
}

func (a *Agent) awaitReports(s *state) {
	if len(s.reports) == 0 {
		a.answerDeletion(s)
		return
	}
	a.timers.After(&s.deletion.timer, reportWait, func() { a.answerDeletion(s) })
}

// answerDeletion repeats the reports that seem lost, with their first UR-SEQN, as far as there
// is room. Any others have their resends, and no more. A recent one has more likely met a slow
// SMF, and free5GC and Open5GS read no UR-SEQN, so they would charge it twice.
func (a *Agent) answerDeletion(s *state) {
	d := s.deletion
	s.deletion = nil
	a.touch(s)
	a.timers.Stop(&d.timer)
	var reports []usage.Report
	additional := 0
	for _, r := range slices.Clone(s.reports) {
		all := slices.Concat(reports, r.usage, d.final)
		if !r.request.Recent() && len(all) <= maxReportsPerMessage && a.countFitting(all, nil) == len(all) {
			reports = append(reports, r.usage...)
			a.settle(r)
		} else {
			additional += len(r.usage)
		}
	}
	b := a.response(d.request, wire.Accepted)
	appendReports(b, ie.UsageReportWithinSessionDeletionResponse, append(reports, d.final...))
	announceReports(b, s.smf, additional)
	a.answer(d.request, b)
}
