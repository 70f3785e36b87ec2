package pfcp

import (
	"fmt"
	"iter"
	"slices"
	"time"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// recover takes up where an earlier run stopped. It journals and sends nothing, so a failure leaves all as it was.
func (a *Agent) recover() error {
	found := a.datapath.Recover()
	a.recovery, a.sessions.evicted = wire.StampOf(found.Since), found.Sessions
	smfs, err := readAssociations(found.Entries)
	var busy []*state
	if err == nil {
		busy, err = a.readSessions(smfs)
	}
	if err == nil {
		err = a.matchDatapath(found.SEIDs, smfs)
	}
	if err != nil {
		return fmt.Errorf("%w: run `upf unload` to start empty", err)
	}
	for _, smf := range smfs {
		a.admit(smf)
	}
	for _, value := range found.Responses {
		var n cachedResponse
		if codec.Read(value, n.code) != nil {
			continue
		}
		if smf := a.addresses.at(n.exchange.From()); smf == nil && n.association == 0 || smf != nil && smf.born == n.association {
			a.peerAt(n.exchange.From()).Recall(n.exchange, n.answer, n.at)
		}
	}
	for _, s := range busy {
		a.resume(s, found.Finals)
	}
	a.sessions.findFree()
	for finalID := range found.Finals {
		a.batch.Delete(journal.Key{Kind: journal.Final, ID: finalID})
	}
	a.catchUp(0)
	for _, smf := range smfs {
		a.sendReports(smf)
	}
	return nil
}

func readAssociations(entries map[journal.Key][]byte) (map[uint64]*association, error) {
	smfs := map[uint64]*association{}
	for key, value := range entries {
		if key.Kind == journal.Association {
			smfs[key.ID] = &association{id: key.ID}
			if err := codec.Read(value, smfs[key.ID].code); err != nil {
				return nil, err
			}
		}
	}
	return smfs, nil
}

// readSessions fills the table, and returns the sessions that had something under way. Those that
// an earlier version wrote are read whole, so that an upgrade that cannot read them is refused.
func (a *Agent) readSessions(smfs map[uint64]*association) (busy []*state, _ error) {
	var c codec.Codec
	var o entryHeader
	readHeader, counts := o.code, map[session.Slice]float64{}
	a.sessions.slots = make([]slot, 0, a.sessions.evicted.Len())
	for seid := range a.sessions.evicted.SEIDs {
		value := a.sessions.evicted.Get(seid)
		err := c.ReadStart(value, readHeader)
		var s *state
		if err == nil && (!o.quiet || codec.VersionOf(value) != codec.Version) {
			s, err = readState(value)
		}
		if err != nil {
			return nil, err
		}
		smf := smfs[o.smf]
		if s != nil && s.gone {
			s.smf, s.Session, busy = smf, &session.Session{SEID: seid, Slice: o.slice}, append(busy, s)
			a.sessions.evicted.Delete(seid)
			continue
		}
		if smf == nil || !a.sessions.add(slot{seid: seid, smf: smf, slice: o.slice, adopted: true}) {
			return nil, partial(seid)
		}
		smf.sessions++
		counts[o.slice]++
		if o.quiet {
			continue
		}
		s.smf, s.Session = smf, a.datapath.Rules(seid)
		if s.Session == nil || len(s.Meters) != len(s.Session.URRs) {
			return nil, partial(seid)
		}
		a.loadSession(a.sessions.find(seid), s)
		a.evict(s, false)
		if len(s.reports)+len(s.removals) > 0 {
			busy = append(busy, s)
		}
	}
	for slice, count := range counts {
		a.metrics.countSessions(slice, count)
	}
	return busy, nil
}

// matchDatapath queues for removal the sessions that only the datapath has: the last run had discarded them.
func (a *Agent) matchDatapath(seids iter.Seq[uint64], smfs map[uint64]*association) error {
	missing := 0
	for _, smf := range smfs {
		missing += smf.sessions
	}
	for seid := range seids {
		switch {
		case a.sessions.find(seid) != nil:
			missing--
		case a.sessions.add(slot{seid: seid}):
			a.toRemove, a.removalDue = append(a.toRemove, seid), true
		default:
			return partial(seid)
		}
	}
	if missing > 0 {
		return fmt.Errorf("the journal lacks the rules of %d sessions", missing)
	}
	return nil
}

// catchUp loads each adopted session once, from a slot on, which starts its timers and finds the usage
// that came due with no agent. A request or an event does so sooner. The pauses leave N4 about half of its time.
func (a *Agent) catchUp(n int) {
	for loaded := 0; n < len(a.sessions.slots) && loaded < perStep; n++ {
		if at := &a.sessions.slots[n]; at.adopted {
			a.live(at.seid)
			loaded++
		}
	}
	if n < len(a.sessions.slots) {
		a.timers.After(new(clock.Timer), time.Millisecond, func() { a.catchUp(n) })
	}
}

func partial(seid uint64) error {
	return fmt.Errorf("the journal has only a part of session %#x", seid)
}

// resume carries on with what a session had begun.
func (a *Agent) resume(s *state, finals map[uint64][]session.Usage) {
	if s.smf == nil {
		a.batch.Delete(journal.Key{Kind: journal.Session, ID: s.Session.SEID})
		return
	}
	for _, r := range s.reports {
		r.session = s
		if r.kind == reportUISR {
			s.latestHop = r
		}
		r.enqueue()
	}
	for _, r := range slices.Clone(s.removals) {
		a.finishRemoval(s, r, finals[r.finalID])
	}
	if s.gone {
		a.resumeDeletion(s, finals)
	}
}

func (a *Agent) resumeDeletion(s *state, finals map[uint64][]session.Usage) {
	d := s.deletion
	a.touch(s)
	if d == nil {
		return
	}
	s.smf.peer.Defer(d.request.Exchange)
	if d.ready {
		a.awaitReports(s)
	} else {
		a.conclude(s, finals[d.finalID])
	}
}
