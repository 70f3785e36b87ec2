package pfcp

import (
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/wire"
)

// An idle is an idle period in which downlink has been buffered. Its Downlink Data Report is delayed,
// or sent, or not wanted during extended buffering.
type idle struct {
	timer      clock.Timer
	due        clock.Instant // of the next report or of the end of extended buffering, if either is to come
	reportedAt clock.Instant
	pdr        uint16 // to report
	extended   bool
}

func (a *Agent) dataBuffered(s *state, pdr uint16) {
	if !rules.Notifies(s.Session, s.Session.PDR(pdr)) {
		return
	}
	due := clock.Now().Add(s.Buffering.Delay)
	switch {
	case s.idle == nil:
		s.idle = new(idle)
	case s.idle.due == 0 && !s.idle.extended && a.cfg.Renotify > 0:
		due = a.renotifyAt(s.idle)
	default:
		return
	}
	a.touch(s)
	s.idle.pdr = pdr
	if due.Reached(clock.Now()) {
		a.reportData(s, pdr)
		return
	}
	s.idle.due = due
	a.timeIdle(s)
}

func (a *Agent) timeIdle(s *state) {
	i := s.idle
	if i == nil || i.due == 0 {
		return
	}
	a.timers.Set(&i.timer, i.due, func() {
		i.due = 0
		a.touch(s)
		if !i.extended {
			a.reportData(s, i.pdr)
			return
		}
		// Clause 5.2.4.2: what was buffered for so long is discarded, and reporting resumes.
		buffering := s.Buffering
		buffering.End()
		a.dropBuffered(s)
		a.setBuffering(s, buffering)
	})
}

// reportData sends a Downlink Data Report, in place of any that is still unanswered.
func (a *Agent) reportData(s *state, pdr uint16) {
	if s.Session.PDR(pdr) == nil { // removed during the delay
		s.idle = nil
		return
	}
	s.idle.reportedAt = clock.Now()
	a.withdraw(s, func(r *report) bool { return r.kind == reportDLDR })
	a.post(&report{session: s, kind: reportDLDR, detail: downlinkDataReport(pdr)})
	a.sendReports(s.smf)
}

// endIdle lets the next buffered packet be reported, and pages no more for those before.
func (a *Agent) endIdle(s *state) {
	if s.idle != nil {
		a.timers.Stop(&s.idle.timer)
		s.idle = nil
		a.touch(s)
		a.withdraw(s, func(r *report) bool { return r.kind == reportDLDR })
	}
}

// reviewIdle ends an idle period when a modification has. A FAR that stops notifying does
// so even if another goes on, as when only some of a session's flows wake.
func (a *Agent) reviewIdle(s *state, old *rules.State, dropped bool) {
	if s.idle == nil || s.Buffering.Extended {
		return
	}
	ends := dropped || old.Buffering.Extended || !rules.NotifiesAny(s.Session)
	for i := range old.Session.PDRs {
		p := &old.Session.PDRs[i]
		ends = ends || rules.Notifies(old.Session, p) && !rules.Notifies(s.Session, s.Session.PDR(p.ID))
	}
	if ends {
		a.endIdle(s)
	}
}

// steerBuffering carries out what a Session Report Response says of buffered packets (clause 7.5.9).
func (a *Agent) steerBuffering(s *state, response wire.Message) {
	const drobu = 1 // clause 8.2.32
	ies := a.decode(response)
	f, ok := ies.Find(ie.PFCPSRRspFlags)
	drop := ok && f.Uint8()&drobu != 0
	bar, updated := ies.Find(ie.UpdateBARWithinSessionReportResponse)
	buffering := s.Buffering
	if drop {
		buffering.End()
	}
	lasts, extends := buffering.Update(bar.Group())
	if a.decoder.Refusal != nil {
		a.faults.Warn().Str("smf", s.smf.nodeID).Err(a.decoder.Refusal).Msg("Ignored what a Session Report Response asks for")
		return
	}
	if drop {
		a.dropBuffered(s)
	}
	if !drop && !updated {
		return
	}
	if !rules.BuffersDownlink(s.Session) { // the UE woke while the response was on its way
		buffering.End()
	}
	if extends && buffering.Extended {
		a.endIdle(s)
		s.idle = &idle{extended: true}
		if lasts != 0 {
			s.idle.due = clock.Now().Add(lasts)
			a.timeIdle(s)
		}
	}
	a.setBuffering(s, buffering)
}

func (a *Agent) dropBuffered(s *state) {
	a.datapath.DropHeld(s.Session.SEID)
	a.endIdle(s)
}

func (a *Agent) setBuffering(s *state, buffering rules.Buffering) {
	s.Buffering = buffering
	a.touch(s)
	if next := s.Session.Clone(); buffering.Limit(next) {
		a.replace(s, next)
	}
}
