package pfcp

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/observe"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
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
	ticket  uint64
	final   []usage.Report
	ready   bool // the datapath has given the final usage
	timer   clock.Timer
}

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
		s.deletion.ticket = step.Ticket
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
		a.drain(s.smf)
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

// disown ends a session as far as N4 goes, but for its usage reports.
func (a *Agent) disown(s *state, reason releaseReason) {
	s.gone, a.sessions.find(s.Session.SEID).smf = true, nil
	a.touch(s)
	s.smf.sessions--
	a.metrics.countRelease(s.Session.Slice, reason)
	a.logRelease(s, reason)
	a.recordEnd(s, reason)
	a.timers.Stop(&s.meterTimer)
	a.endIdle(s)
	a.stopInactivity(s)
	a.withdraw(s, func(r *report) bool { return r.usage == nil })
}

// remove takes a disowned session out of the datapath.
func (a *Agent) remove(seid uint64, step session.Step) {
	step.Accept = a.gather
	a.datapath.Remove(seid, step)
	a.sessions.release(seid)
}

// discard ends a session of which the SMF wants to hear no more.
func (a *Agent) discard(s *state, reason releaseReason) {
	a.disown(s, reason)
	a.withdraw(s, func(*report) bool { return true })
	a.doomed = append(a.doomed, s.Session.SEID)
}

// doom discards an SMF's sessions that pass a test, or all if it is nil.
func (a *Agent) doom(smf *association, reason releaseReason, test func(*state) bool) {
	// A sleeping session must be decoded to be recorded. So of an SMF's million, only enough are
	// recorded to fill the record, and one more, by which it knows that it is incomplete.
	recorded := 0
	for at := range a.sessions.ownedBy(smf, test) {
		if at.awake != nil {
			a.discard(at.awake, reason)
			continue
		}
		if recorded <= observe.MaxEnded {
			a.recordEnd(a.look(at), reason)
			recorded++
		}
		a.discardAsleep(at, reason)
	}
	a.sweepDue = true
}

// sweep takes discarded sessions out of the datapath, a batch at a time, so that the end of a
// million does not keep heartbeats waiting.
func (a *Agent) sweep() {
	n := min(len(a.doomed), batch)
	for _, seid := range a.doomed[:n] {
		if a.sessions.find(seid) != nil {
			a.remove(seid, session.Step{})
		}
	}
	a.doomed = a.doomed[n:]
	if len(a.doomed) == 0 {
		a.doomed = nil
		return
	}
	a.timers.After(&a.sweepTimer, time.Microsecond, a.sweep)
}

// deleteSets carries out Session Set Deletion (clause 7.4.6), which has no usage reports.
func (a *Agent) deleteSets(r *request, m wire.Message) *wire.Refusal {
	ies := a.decode(m)
	smf, refusal := a.sender(r, ies)
	if refusal != nil {
		return refusal
	}
	var sets rules.Sets
	for f := ies; f.Next(); {
		if f.Type == ie.FQCSID {
			sets.Read(&f)
		}
	}
	if len(sets) == 0 {
		a.decoder.Refuse(wire.ConditionalIEMissing, ie.FQCSID, "no FQ-CSID says which sessions to delete")
	}
	if a.decoder.Refusal != nil {
		return a.decoder.Refusal
	}
	before := smf.sessions
	a.doom(smf, releaseSetDeletion, func(s *state) bool { return s.Sets.Meet(sets) })
	a.events.Info().Str("smf", smf.nodeID).Int("sessions", before-smf.sessions).Msg("Deleted a set of sessions")
	a.answer(*r, a.response(*r, wire.Accepted))
	return nil
}
