package pfcp

import (
	"fmt"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/pfcp/internal/clock"
)

// A session with nothing under way is evicted: its state is in a packed store, and its rules are the datapath's
// to keep. It is evicted only between requests, so a *state is good until the end of one, and
// for as long after as it has a timer running, a report to send or a wait for usage.

// live loads and returns a session that still has an owner, or nil.
func (a *Agent) live(seid uint64) *state {
	at := a.sessions.find(seid)
	if at == nil || at.smf == nil {
		return nil
	}
	if at.loaded == nil {
		a.loadSession(at, a.look(at))
		a.queueEviction(at.loaded)
	}
	return at.loaded
}

func (a *Agent) loadSession(at *slot, s *state) {
	a.stopLoadTimer(at)
	a.sessions.evicted.Delete(at.seid)
	at.loaded = s
	if at.adopted {
		at.adopted = false
		a.datapath.Resume(at.seid, s.Meters.Progress(), s.lastHop)
		a.queueUsage(s)
	}
	a.startTimers(s)
}

// look returns a session for reading. If that is evicted, it stays so.
func (a *Agent) look(at *slot) *state {
	s := a.sessions.peek(at)
	if s.Session == nil {
		s.Session = a.datapath.Rules(at.seid)
	}
	return s
}

// peek is look without the rules.
func (t *table) peek(at *slot) *state {
	if at.loaded != nil {
		return at.loaded
	}
	s, err := readState(t.evicted.Get(at.seid))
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

// queueEviction has a session evicted at the end of the batch, if it has no work by then. One that has changed is
// queued anyway.
func (a *Agent) queueEviction(s *state) { a.evictionQueue = append(a.evictionQueue, s) }

func (a *Agent) evictQueued() {
	for _, s := range a.evictionQueue {
		a.evict(s, false)
	}
	a.evictionQueue = emptied(a.evictionQueue)
}

// evict moves a session to the packed store. It leaves one loaded if it has work, at whose end it is queued again. With
// fresh, the session has only just been journalled, and that encoding is used again.
func (a *Agent) evict(s *state, fresh bool) {
	seid := s.Session.SEID
	at := a.sessions.find(seid)
	if at == nil || at.loaded != s || s.gone || s.dirty || s.usageQueued || len(s.reports)+len(s.removals) > 0 {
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
		at.loadTimer = new(clock.Timer)
		a.timers.Set(at.loadTimer, due, func() { a.live(seid) })
	}
	for _, t := range timers {
		a.timers.Stop(t)
	}
	if !fresh || a.packedOf != s {
		a.packed, a.packedOf = codec.Append(a.packed[:0], s.write), s
	}
	a.sessions.evicted.Put(seid, a.packed)
	at.loaded, at.slice = nil, s.Session.Slice
}

func (a *Agent) stopLoadTimer(at *slot) {
	if at.loadTimer != nil {
		a.timers.Stop(at.loadTimer)
		at.loadTimer = nil
	}
}

// discardEvicted is discard for an evicted session, which it does not load: an SMF may have a million, and those would
// not fit in memory.
func (a *Agent) discardEvicted(at *slot, reason releaseReason) {
	a.stopLoadTimer(at)
	a.sessions.evicted.Delete(at.seid)
	a.batch.Delete(journal.Key{Kind: journal.Session, ID: at.seid})
	a.metrics.countRelease(at.slice, reason)
	at.smf.sessions--
	at.smf, a.toRemove = nil, append(a.toRemove, at.seid)
}
