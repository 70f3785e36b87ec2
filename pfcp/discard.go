package pfcp

import (
	"time"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// This file has the steps by which any session ends, whatever the procedure. N4 lets go of it first, and
// the datapath then or, where many end at once, a little later.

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
	a.toRemove = append(a.toRemove, s.Session.SEID)
}

// discardAll discards an SMF's sessions that pass a test, or all if that is nil.
func (a *Agent) discardAll(smf *association, reason releaseReason, test func(*state) bool) {
	// An evicted session must be decoded to be recorded. So of an SMF's million, only enough are
	// recorded to fill the record, and one more, by which it knows that it is incomplete.
	recorded := 0
	for at := range a.sessions.ownedBy(smf, test) {
		if at.loaded != nil {
			a.discard(at.loaded, reason)
			continue
		}
		if recorded <= observe.MaxEnded {
			a.recordEnd(a.look(at), reason)
			recorded++
		}
		a.discardEvicted(at, reason)
	}
	a.removalDue = true
}

// removeDiscarded takes discarded sessions out of the datapath, some at a time, so that the end of a
// million does not keep heartbeats waiting.
func (a *Agent) removeDiscarded() {
	n := min(len(a.toRemove), perStep)
	for _, seid := range a.toRemove[:n] {
		if a.sessions.find(seid) != nil {
			a.remove(seid, session.Step{})
		}
	}
	a.toRemove = a.toRemove[n:]
	if len(a.toRemove) == 0 {
		a.toRemove = nil
		return
	}
	a.timers.After(&a.removalTimer, time.Microsecond, a.removeDiscarded)
}
