package pfcp

import (
	"fmt"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/pfcp/internal/clock"
)

// A session with nothing under way sleeps: its state is on a shelf, and its rules are the datapath's
// to keep. It falls asleep only between requests, so a *state is good until the end of one, and
// for as long after as it has a timer running, a report to send or a wait for usage.

// live wakes and returns a session that still has an owner, or nil.
func (a *Agent) live(seid uint64) *state {
	at := a.sessions.find(seid)
	if at == nil || at.smf == nil {
		return nil
	}
	if at.awake == nil {
		a.wake(at, a.look(at))
		a.review(at.awake)
	}
	return at.awake
}

func (a *Agent) wake(at *slot, s *state) {
	a.silence(at)
	a.sessions.asleep.Delete(at.seid)
	at.awake = s
	if at.inherited {
		at.inherited = false
		a.datapath.Resume(at.seid, s.Meters.Progress(), s.lastHop)
		a.queueUsage(s)
	}
	a.startTimers(s)
}

// look returns a session for reading, and lets it sleep.
func (a *Agent) look(at *slot) *state {
	s := a.sessions.peek(at)
	if s.Session == nil {
		s.Session = a.datapath.Rules(at.seid)
	}
	return s
}

// peek is look without the rules.
func (t *table) peek(at *slot) *state {
	if at.awake != nil {
		return at.awake
	}
	s, err := readState(t.asleep.Get(at.seid))
	if err != nil { // This version has written it, or this run has read it.
		panic(fmt.Errorf("session %#x: %w", at.seid, err))
	}
	s.smf = at.smf
	return s
}

func (a *Agent) startTimers(s *state) {
	a.scheduleMeters(s)
	a.timeIdle(s)
	if w := s.inactivity; w != nil {
		a.timers.Set(&w.timer, max(w.since.Add(s.Inactivity), clock.Now()), func() { a.checkInactivity(s) })
	}
}

// review has a session sleep at the end of the batch, if it can. One that has changed is reviewed anyway.
func (a *Agent) review(s *state) { a.reviews = append(a.reviews, s) }

func (a *Agent) sleepReviewed() {
	for _, s := range a.reviews {
		a.sleep(s, false)
	}
	a.reviews = emptied(a.reviews)
}

// sleep leaves a session awake if it has work, at whose end it is reviewed again. A fresh one has only just been journalled.
func (a *Agent) sleep(s *state, fresh bool) {
	seid := s.Session.SEID
	at := a.sessions.find(seid)
	if at == nil || at.awake != s || s.gone || s.dirty || s.usageQueued || len(s.reports)+len(s.removals) > 0 {
		return
	}
	timers := append(make([]*clock.Timer, 0, 3), &s.meterTimer)
	if s.idle != nil {
		timers = append(timers, &s.idle.timer)
	}
	if s.inactivity != nil {
		timers = append(timers, &s.inactivity.timer)
	}
	var due clock.Instant
	for _, t := range timers {
		due = clock.Earlier(due, t.When())
	}
	if due != 0 {
		if due.Reached(clock.Now()) {
			return
		}
		at.alarm = new(clock.Timer)
		a.timers.Set(at.alarm, due, func() { a.live(seid) })
	}
	for _, t := range timers {
		a.timers.Stop(t)
	}
	if !fresh || a.packedOf != s {
		a.packed, a.packedOf = codec.Append(a.packed[:0], s.write), s
	}
	a.sessions.asleep.Put(seid, a.packed)
	at.awake, at.slice = nil, s.Session.Slice
}

func (a *Agent) silence(at *slot) {
	if at.alarm != nil {
		a.timers.Stop(at.alarm)
		at.alarm = nil
	}
}

// discardAsleep is discard for a session that sleeps. An SMF's million do not fit in memory awake.
func (a *Agent) discardAsleep(at *slot, reason releaseReason) {
	a.silence(at)
	a.sessions.asleep.Delete(at.seid)
	a.batch.Delete(journal.Key{Kind: journal.Session, ID: at.seid})
	a.metrics.countRelease(at.slice, reason)
	at.smf.sessions--
	at.smf, a.toRemove = nil, append(a.toRemove, at.seid)
}
