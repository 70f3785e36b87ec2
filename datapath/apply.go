package datapath

import (
	"errors"
	"fmt"
	"slices"

	"hopon/internal/session"
)

// A span is a run of cells.
type span struct{ first, count uint32 }

// compiled is what one version of a session's rules takes in the tables.
type compiled struct {
	rules         *session.Session
	record        []span // written once, and replaced whole
	classifiers   []span // which other sessions may have too
	lookupEntries []uint32
	counterSets   []*counterSet
	buckets       []bucket
	limitsCells   []limitsCell
	tunnels       []tunnel
	hop           *hopOn
}

// stateBeyond lists the cells that outlive changes, and that another version lacks.
func (c *compiled) stateBeyond(other *compiled) []span {
	var spans []span
	for _, b := range without(c.buckets, other.buckets) {
		spans = append(spans, span{b.cell, 1})
	}
	for _, l := range without(c.activeTunnels(), other.activeTunnels()) {
		spans = append(spans, l.span)
	}
	return spans
}

// installed is a session in the datapath.
type installed struct {
	compiled
	slot            uint32
	users           int32         // of the slot: the session, and members that still look there for candidates
	retired         []*counterSet // packets in flight may still add to these
	pendingFinals   []*pendingFinal
	past            session.Traffic // of the counter sets that are gone
	buffer          *buffer
	lateDiscards    lateDiscards
	events          []session.Event
	references      int32 // tasks and released packets that refer to it
	inEvictionQueue bool
	gone            bool
}

// Apply implements session.Datapath.
func (d *Datapath) Apply(change session.Change) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(change.Session.SEID)
	known := s != nil
	if !known || change.Session.Parts() > s.rules.Parts() {
		if err := d.journal.HasRoom(); err != nil {
			return fmt.Errorf("%w: the journal cannot grow: %w: free some space there", session.ErrNoResources, err)
		}
	}
	full := func() error {
		return fmt.Errorf("%w: the UPF has %d sessions: raise --max-sessions", session.ErrNoResources, d.sessionCount())
	}
	if !known {
		slot, ok := d.freeSlots.Take(1)
		if !ok {
			return full()
		}
		s = &installed{slot: slot, users: 1}
		d.sessions[slot] = bpfSession{}
	}
	labels := d.slices // a refused session must not use one up
	b := build{d: d, target: s, slot: s.slot, slice: uint8(labels.Number(change.Session.Slice)), compiled: compiled{rules: change.Session}}
	b.absent = change.TrialWithout
	err := b.compile()
	// A session that is in this one's way is named first, since N4 may remove it and so make room.
	rule, isRule := errors.AsType[*session.RuleError](err)
	if !known && d.sessionCount()-len(change.TrialWithout) >= d.cfg.MaxSessions && (!isRule || rule.Holder == 0) {
		err = full()
	}
	if err != nil || change.TrialWithout != nil {
		b.abandon()
		if !known {
			d.freeSlots.Give(s.slot, 1)
		}
		return err
	}
	d.enter(s, change.Session.SEID)
	if len(labels) > len(d.slices) {
		d.slices = labels
		d.persistSettings()
	}
	d.commit(s, &b, change)
	if known || s.staysLoaded() {
		d.queueEviction(s)
	} else {
		d.evict(s, d.packed) // as commit has just journalled it
	}
	d.evictSome(evictionsPerRequest)
	return nil
}

// commit switches a session to a finished build. Nothing here can fail. The order of its steps matters, since XDP goes
// on forwarding throughout, and the process may be killed between any two.
func (d *Datapath) commit(s *installed, b *build, change session.Change) {
	// The hops so far, and the tunnels that get End Markers, are found from the old rules. So both come before the
	// switch.
	d.collectHops(s)
	old, markers := s.compiled, d.markableTunnels(s, change.EndMarkers)
	s.compiled = b.compiled
	if old.hop != nil && s.hop != nil {
		s.hop.reported = old.hop.reported
	}
	for _, w := range s.limitsCells {
		w.urr.adopt(s.rules.URR(w.urr.id).Limits)
	}

	// Packets in flight may still count on the counter sets that the new rules lack. Those are only retired here, and
	// the final usage of the URRs that end is left pending.
	retiring := without(old.counterSets, s.counterSets)
	s.retired = append(s.retired, retiring...)
	ended := s.end(slices.DeleteFunc(slices.Clone(old.limitsCells), func(w limitsCell) bool { return s.rules.URR(w.urr.id) != nil }), change.Step)

	// The journal gets the change, in one frame with N4's part, before any packet can meet it. So a start only ever has
	// to finish a change, and never to undo one.
	d.persist(s, b.pendingEntries, d.plannedMove(s, &old, change.Activate))
	d.accept(change.Step)

	// All that the new rules depend on is made ready before they are published: buckets, the buffer's limit, the URRs'
	// limits and the hop-on candidates.
	d.resetChangedBuckets(&old, &s.compiled)
	d.indexTunnels(s, &old)
	d.setBufferLimit(s, bufferLimitOf(s.rules))
	if change.DropBuffered {
		d.discardBuffered(s, &s.compiled)
	}
	d.arm(s)
	if old.rules != nil {
		d.renewDeadlines(s)
	}
	d.publishHopOn(s, &old, change.Activate)

	// Packets that may now leave the buffer are counted in the session's queue first. Otherwise XDP would forward new
	// packets under the new rules ahead of them.
	released := d.prepareRelease(s, old.rules)

	// This is the switch: one store for each lookup entry. The keys that the session has lost are cleared after it.
	for _, o := range b.pendingEntries {
		d.publishEntry(o)
		s.lookupEntries = append(s.lookupEntries, o.index)
	}
	for _, index := range without(old.lookupEntries, s.lookupEntries) {
		d.clearEntry(index)
	}

	// Credit and cache entries from the old rules are revoked only now. Any earlier, and a packet could renew them from
	// the old rules.
	for _, a := range s.counterSets {
		d.revokeQERCredit(a)
	}
	d.invalidateCache(s)

	// The released packets find their PDRs through the lookup entries, so they too come after the switch.
	d.release(s, released)
	d.discardLate(s, change.DropBuffered)
	d.answerUsageEvent(s)
	if old.rules == nil && change.Final == nil {
		return
	}

	// The rest waits until no packet can be using the old rules. Only then is an End Marker the last packet of its
	// tunnel, the usage final, and an old cell safe to use again.
	state := old.stateBeyond(&s.compiled)
	d.afterGraceFor(s, func() {
		d.sendEndMarkers(s, markers)
		d.settle(s, retiring)
		d.free(&old, state)
		d.report(s, ended, change.Final)
	})
}

// Remove implements session.Datapath.
func (d *Datapath) Remove(seid uint64, step session.Step) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	if s == nil {
		d.accept(step)
		d.afterGrace(func() { d.report(nil, nil, step.Final) })
		return
	}
	delete(d.loaded, seid)
	old, ended := s.compiled, s.end(s.limitsCells, step)
	s.compiled, s.retired, s.gone = compiled{rules: old.rules}, append(s.retired, old.counterSets...), true
	d.persist(s, nil, nil)
	d.accept(step)

	for _, index := range old.lookupEntries {
		d.clearEntry(index)
	}
	d.invalidateCache(s)
	d.discardBuffered(s, &old)
	d.indexTunnels(s, &old)
	d.publishHopOn(s, &old, nil)
	d.afterGrace(func() {
		d.settle(s, old.counterSets)
		d.free(&old, old.stateBeyond(&s.compiled))
		d.report(s, ended, step.Final)
		d.releaseSlot(s)
	})
}

func (d *Datapath) releaseSlot(s *installed) {
	s.users--
	if s.users == 0 {
		delete(d.loadedInSlot, s.slot)
		d.freeSlots.Give(s.slot, 1)
	}
}

// free gives back what no packet can reach any more.
func (d *Datapath) free(c *compiled, state []span) {
	for _, s := range slices.Concat(c.record, state) {
		d.freeCells.Give(s.first, s.count)
	}
	for _, s := range c.classifiers {
		d.releaseShared(s)
	}
	if c.hop != nil && c.hop.service != nil {
		d.releaseSlot(c.hop.service)
	}
	for _, t := range c.tunnels {
		d.releasePeer(t.peer)
	}
}

// takeCells returns the first of n cleared cells.
func (d *Datapath) takeCells(n int) (uint32, error) { return d.clearCells(n, d.freeCells.Take) }

// takeHotCells is for those that every packet touches. Together they take fewer pages, and
// with many sessions a packet's cost is mostly in finding pages.
func (d *Datapath) takeHotCells(n int) (uint32, error) { return d.clearCells(n, d.freeCells.TakeApart) }

func (d *Datapath) clearCells(n int, take func(uint32) (uint32, bool)) (uint32, error) {
	first, ok := take(uint32(n))
	if !ok {
		return 0, fmt.Errorf("%w: the %d MiB for rules and counters are used up: raise --session-memory",
			session.ErrNoResources, len(d.cells)*cellSize>>20)
	}
	clear(d.cells[first:][:n])
	return first, nil
}

// without returns the elements of a that b lacks.
func without[T comparable](a, b []T) []T {
	var rest []T
	for _, element := range a {
		if !slices.Contains(b, element) {
			rest = append(rest, element)
		}
	}
	return rest
}
