package datapath

import (
	"context"
	"fmt"
	"maps"
	"time"

	"hopon/internal/codec"
	"hopon/internal/session"
	"hopon/internal/shelf"
)

const (
	// sleepPause is how long sessions stay awake when no request comes to put them to sleep.
	sleepPause = 50 * time.Millisecond
	// sleepsPerRequest is more than one wakes, and sleepBatch as many as N4 may have to wait for.
	sleepsPerRequest, sleepBatch = 8, 64
)

// A sessionTable holds the sessions. One with nothing under way sleeps on a shelf, in the journal's form.
// What find or at returns is good until the lock is given up, and after that only with a hold on it: see afterGraceFor.
type sessionTable struct {
	awake       map[uint64]*installed
	awakeInSlot map[uint32]*installed // with those that have gone and still have their slot
	asleep      *shelf.Shelf
	sleeperAt   []uint64     // SEIDs, by slot
	reviews     []*installed // those that may be able to sleep
	reviewsDue  chan struct{}
	packed      []byte
	packer      codec.Codec
}

func newSessionTable(slots int) sessionTable {
	return sessionTable{
		awake: map[uint64]*installed{}, awakeInSlot: map[uint32]*installed{},
		asleep: new(shelf.Shelf), sleeperAt: make([]uint64, slots), reviewsDue: make(chan struct{}, 1),
	}
}

// find wakes and returns the session with a SEID, or nil.
func (d *Datapath) find(seid uint64) *installed {
	s := d.awake[seid]
	if s == nil {
		if !d.asleep.Has(seid) {
			return nil
		}
		s = d.wake(seid).installed
	}
	d.review(s)
	return s
}

// at wakes and returns the session in a slot, which may have gone, or nil.
func (d *Datapath) at(slot uint32) *installed {
	if seid := d.sleeperAt[slot]; seid != 0 {
		return d.find(seid)
	}
	s := d.awakeInSlot[slot]
	if s != nil {
		d.review(s)
	}
	return s
}

// sessionCount leaves out those that have gone.
func (d *Datapath) sessionCount() int { return len(d.awake) + d.asleep.Len() }

// seids yields the SEID of each session.
func (d *Datapath) seids(yield func(uint64) bool) {
	for seid := range d.asleep.SEIDs {
		if !yield(seid) {
			return
		}
	}
	maps.Keys(d.awake)(yield)
}

// Rules implements session.Datapath.
func (d *Datapath) Rules(seid uint64) *session.Session {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.find(seid); s != nil {
		return s.rules
	}
	return nil
}

func (d *Datapath) enter(s *installed, seid uint64) {
	d.awake[seid], d.awakeInSlot[s.slot], d.sleeperAt[s.slot] = s, s, 0
}

func newStored() *stored {
	return &stored{installed: &installed{users: 1, compiled: compiled{rules: new(session.Session)}}}
}

// unpack reads a session from the shelf, and leaves it there.
func (d *Datapath) unpack(seid uint64, peerOf func(peer) *peer) (*stored, error) {
	st := newStored()
	if err := codec.Read(d.asleep.Get(seid), func(c *codec.Codec) { st.code(c, peerOf) }); err != nil {
		return nil, err
	}
	for _, w := range st.watches {
		if st.gone || int(w.cell) >= len(d.cells) {
			return nil, errInconsistent
		}
		w.urr.given = st.rules.URR(w.urr.id).Limits
	}
	return st, nil
}

func (d *Datapath) wake(seid uint64) *stored {
	st, err := d.unpack(seid, func(p peer) *peer { return d.peers[p.peerKey] })
	if err != nil { // This version has written it, or this run has read it.
		panic(fmt.Errorf("session %#x: %w", seid, err))
	}
	for _, entry := range st.lookupEntries {
		st.installed.lookupEntries = append(st.installed.lookupEntries, entry.index)
	}
	if st.service != 0 {
		st.hop.service = d.awakeInSlot[st.service-1]
	}
	d.asleep.Delete(seid)
	d.enter(st.installed, seid)
	return st
}

// review has a session sleep soon, if it can.
func (d *Datapath) review(s *installed) {
	if !s.inReview {
		s.inReview, d.reviews = true, append(d.reviews, s)
		if len(d.reviews) == 1 {
			nudge(d.reviewsDue)
		}
	}
}

// afterGraceFor is afterGrace for a task that refers to a session.
func (d *Datapath) afterGraceFor(s *installed, task func()) {
	s.holds++
	d.afterGrace(func() {
		task()
		d.letGo(s)
	})
}

func (d *Datapath) letGo(s *installed) {
	s.holds--
	if s.holds == 0 && !s.gone {
		d.review(s)
	}
}

// staysAwake is true of a session that has work, at whose end it is reviewed again, and of a service, which its members refer to.
func (s *installed) staysAwake() bool {
	return s.gone || s.holds > 0 || s.buffer != nil || len(s.events) > 0 || s.users > 1 || s.hop != nil && s.rules.HopOn.Service != session.NoService
}

// sleepSome goes through some reviews, and reports whether any are left. The caller keeps no session from before.
func (d *Datapath) sleepSome(limit int) (more bool) {
	rest := max(len(d.reviews)-limit, 0)
	for _, s := range d.reviews[rest:] {
		s.inReview = false
		if !s.staysAwake() {
			d.sleep(s, d.pack(s, nil, nil))
		}
	}
	clear(d.reviews[rest:])
	d.reviews = d.reviews[:rest]
	return rest > 0
}

func (d *Datapath) sleep(s *installed, packed []byte) {
	seid := s.rules.SEID
	d.asleep.Put(seid, packed)
	d.sleeperAt[s.slot] = seid
	delete(d.awake, seid)
	delete(d.awakeInSlot, s.slot)
}

// sleepWhenQuiet sees to the sessions that packets, readers and the last requests have woken.
func (d *Datapath) sleepWhenQuiet(ctx context.Context) error {
	for await(ctx, d.reviewsDue) {
		select {
		case <-ctx.Done():
		case <-time.After(sleepPause):
		}
		for more := true; more && ctx.Err() == nil; {
			d.mu.Lock()
			more = d.sleepSome(sleepBatch)
			d.mu.Unlock()
		}
	}
	return nil
}
