package pfcp

import (
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// establish is the PFCP Session Establishment procedure (clause 6.3.2). The session is read onto a draft,
// and exists only once the datapath has taken that.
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
	if smf.awaitingReports >= maxAwaitingReports {
		return wire.Refuse(wire.Congestion, "%d ended sessions still have reports for this SMF; answer those, then try again", smf.awaitingReports)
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
		a.evict(a.sessions.find(seid).loaded, true)
	}
	return refusal
}

func (a *Agent) own(s *state) {
	a.sessions.add(slot{seid: s.Session.SEID, smf: s.smf, loaded: s})
	s.smf.sessions++
	a.metrics.countSessions(s.Session.Slice, 1)
	a.scheduleMeters(s)
}
