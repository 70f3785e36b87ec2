package datapath

import (
	"context"
	"fmt"
	"maps"
	"time"

	"hopon/internal/codec"
	"hopon/internal/packedstore"
	"hopon/internal/session"
)

const (
	// evictionDelay is how long sessions stay loaded when no request comes to evict them.
	evictionDelay = 50 * time.Millisecond
	// evictionsPerRequest is more sessions than one request loads, so that the queue shrinks under load. evictionBatch
	// is how many are evicted at a time when N4 is quiet, which bounds the next request's wait for the lock.
	evictionsPerRequest, evictionBatch = 8, 64
)

// A sessionTable holds the sessions. One with nothing under way is evicted to a packed store, in the journal's form,
// and loaded when it is needed. So a pointer from find or at is good only until the lock is given up, unless it is
// counted in the session's references: see afterGraceFor.
type sessionTable struct {
	loaded        map[uint64]*installed
	loadedInSlot  map[uint32]*installed // with those that have gone and still have their slot
	evicted       *packedstore.Store
	evictedInSlot []uint64     // SEIDs, by slot
	evictionQueue []*installed // those that may be ready for eviction
	evictionsDue  chan struct{}
	packed        []byte
	packer        codec.Codec
}

func newSessionTable(slots int) sessionTable {
	return sessionTable{
		loaded: map[uint64]*installed{}, loadedInSlot: map[uint32]*installed{},
		evicted: new(packedstore.Store), evictedInSlot: make([]uint64, slots), evictionsDue: make(chan struct{}, 1),
	}
}

// find loads and returns the session with a SEID, or nil.
func (d *Datapath) find(seid uint64) *installed {
	s := d.loaded[seid]
	if s == nil {
		if !d.evicted.Has(seid) {
			return nil
		}
		s = d.loadSession(seid).installed
	}
	d.queueEviction(s)
	return s
}

// at loads and returns the session in a slot, which may have gone, or nil.
func (d *Datapath) at(slot uint32) *installed {
	if seid := d.evictedInSlot[slot]; seid != 0 {
		return d.find(seid)
	}
	s := d.loadedInSlot[slot]
	if s != nil {
		d.queueEviction(s)
	}
	return s
}

// sessionCount leaves out those that have gone.
func (d *Datapath) sessionCount() int { return len(d.loaded) + d.evicted.Len() }

// seids yields the SEID of each session.
func (d *Datapath) seids(yield func(uint64) bool) {
	for seid := range d.evicted.SEIDs {
		if !yield(seid) {
			return
		}
	}
	maps.Keys(d.loaded)(yield)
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
	d.loaded[seid], d.loadedInSlot[s.slot], d.evictedInSlot[s.slot] = s, s, 0
}

func newStored() *stored {
	return &stored{installed: &installed{users: 1, compiled: compiled{rules: new(session.Session)}}}
}

// unpack reads a session from the packed store, and leaves it there.
func (d *Datapath) unpack(seid uint64, peerOf func(peer) *peer) (*stored, error) {
	st := newStored()
	if err := codec.Read(d.evicted.Get(seid), func(c *codec.Codec) { st.code(c, peerOf) }); err != nil {
		return nil, err
	}
	for _, w := range st.limitsCells {
		if st.gone || int(w.cell) >= len(d.cells) {
			return nil, errInconsistent
		}
		w.urr.given = st.rules.URR(w.urr.id).Limits
	}
	return st, nil
}

func (d *Datapath) loadSession(seid uint64) *stored {
	st, err := d.unpack(seid, func(p peer) *peer { return d.peers[p.peerKey] })
	if err != nil { // This version has written it, or this run has read it.
		panic(fmt.Errorf("session %#x: %w", seid, err))
	}
	for _, entry := range st.lookupEntries {
		st.installed.lookupEntries = append(st.installed.lookupEntries, entry.index)
	}
	if st.service != 0 {
		st.hop.service = d.loadedInSlot[st.service-1]
	}
	d.evicted.Delete(seid)
	d.enter(st.installed, seid)
	return st
}

// queueEviction has a session evicted soon, if it has no work by then.
func (d *Datapath) queueEviction(s *installed) {
	if !s.inEvictionQueue {
		s.inEvictionQueue, d.evictionQueue = true, append(d.evictionQueue, s)
		if len(d.evictionQueue) == 1 {
			nudge(d.evictionsDue)
		}
	}
}

// afterGraceFor is afterGrace for a task that refers to a session.
func (d *Datapath) afterGraceFor(s *installed, task func()) {
	s.references++
	d.afterGrace(func() {
		task()
		d.dropReference(s)
	})
}

func (d *Datapath) dropReference(s *installed) {
	s.references--
	if s.references == 0 && !s.gone {
		d.queueEviction(s)
	}
}

// staysLoaded reports whether a session must not be evicted. One that has work is queued again when that ends. A hop-on
// service stays loaded because its members point to it.
func (s *installed) staysLoaded() bool {
	return s.gone || s.references > 0 || s.buffer != nil || len(s.events) > 0 || s.users > 1 || s.hop != nil && s.rules.HopOn.Service != session.NoService
}

// evictSome takes up to limit sessions off the queue, evicts those that it can, and reports whether any are left. The
// caller must not use a session that it found earlier.
func (d *Datapath) evictSome(limit int) (more bool) {
	rest := max(len(d.evictionQueue)-limit, 0)
	for _, s := range d.evictionQueue[rest:] {
		s.inEvictionQueue = false
		if !s.staysLoaded() {
			d.evict(s, d.pack(s, nil, nil))
		}
	}
	clear(d.evictionQueue[rest:])
	d.evictionQueue = d.evictionQueue[:rest]
	return rest > 0
}

func (d *Datapath) evict(s *installed, packed []byte) {
	seid := s.rules.SEID
	d.evicted.Put(seid, packed)
	d.evictedInSlot[s.slot] = seid
	delete(d.loaded, seid)
	delete(d.loadedInSlot, s.slot)
}

// evictWhenQuiet evicts the sessions that packets, readers and the last requests have loaded, in case no further
// request comes to do so.
func (d *Datapath) evictWhenQuiet(ctx context.Context) error {
	for await(ctx, d.evictionsDue) {
		select {
		case <-ctx.Done():
		case <-time.After(evictionDelay):
		}
		for more := true; more && ctx.Err() == nil; {
			d.mu.Lock()
			more = d.evictSome(evictionBatch)
			d.mu.Unlock()
		}
	}
	return nil
}
