package pfcp

import (
	"iter"
	"math/rand/v2"
	"net/netip"
	"slices"

	"hopon/internal/packedstore"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
)

// A state is all that N4 keeps of a session.
type state struct {
	rules.State
	smf         *association
	remote      uint64 // the SMF's SEID
	cp          entity
	established clock.Instant
	gone        bool // deleted, or waiting to be removed
	dirty       bool // the journal lacks its latest change
	lastHop     uint32

	meterTimer  clock.Timer
	metered     clock.Instant // when the meters were last read
	usageQueued bool          // it is in its reportQueue, to have its meters' reports made
	reports     []*report     // made, and not yet answered

	latestHop  *report
	idle       *idle
	inactivity *inactivity
	deletion   *deletion
	removals   []*removal // up to maxWaiting in all
}

// An entity is the addresses of a CP F-SEID.
type entity struct{ v4, v6 netip.Addr }

func (e entity) has(addr netip.Addr) bool { return addr.IsValid() && (addr == e.v4 || addr == e.v6) }

// serialBits is the low part of a SEID. It differs each time a slot is used, and from one
// run to the next, so that a stale SEID does not reach a newer session.
const serialBits = packedstore.SerialBits

// A table holds the sessions. The high part of a SEID is its slot, counted from one, so a
// look-up needs no hash and a listing no sort. The datapath's capacity bounds its size.
type table struct {
	slots   []slot
	free    []uint32
	serial  uint64
	evicted *packedstore.Store
}

// A slot is what is known of a session without loading it.
type slot struct {
	seid      uint64       // zero if it has no session
	smf       *association // nil once the session has gone
	loaded    *state
	loadTimer *clock.Timer // while it is evicted, stands for the first of its timers
	slice     session.Slice
	adopted   bool // from the last run, and the datapath has not yet heard how far N4 had come
}

func newTable() table { return table{serial: rand.Uint64()} }

func slotOf(seid uint64) uint64 { return seid>>serialBits - 1 }

// reserve takes a slot, and returns the SEID of the session that is to have it.
func (t *table) reserve() uint64 {
	n := len(t.slots)
	if last := len(t.free) - 1; last >= 0 {
		n, t.free = int(t.free[last]), t.free[:last]
	} else {
		t.slots = append(t.slots, slot{})
	}
	t.serial++
	return uint64(n+1)<<serialBits | t.serial&(1<<serialBits-1)
}

// add fills the slot that was reserved for a session, or that it had in an earlier run, and reports whether that was free.
func (t *table) add(s slot) bool {
	n := slotOf(s.seid)
	for n < packedstore.MaxSlots && uint64(len(t.slots)) <= n {
		t.slots = append(t.slots, slot{})
	}
	if n >= packedstore.MaxSlots || t.slots[n].seid != 0 {
		return false
	}
	t.slots[n] = s
	return true
}

// findFree follows the adding of an earlier run's sessions.
func (t *table) findFree() {
	for n, s := range slices.Backward(t.slots) {
		if s.seid == 0 {
			t.free = append(t.free, uint32(n))
		}
	}
}

// release frees the slot of a SEID.
func (t *table) release(seid uint64) {
	t.slots[slotOf(seid)] = slot{}
	t.free = append(t.free, uint32(slotOf(seid)))
}

// find returns the slot that has a session, or nil. It is valid until the next is reserved.
func (t *table) find(seid uint64) *slot {
	if n := slotOf(seid); n < uint64(len(t.slots)) && t.slots[n].seid == seid {
		return &t.slots[n]
	}
	return nil
}

// after yields the slots of the sessions that have an owner and a higher SEID, in that order.
func (t *table) after(seid uint64) iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		for n := max(seid>>serialBits, 1) - 1; n < uint64(len(t.slots)); n++ {
			if s := &t.slots[n]; s.smf != nil && s.seid > seid && !yield(s) {
				return
			}
		}
	}
}

// ownedBy yields an SMF's sessions that pass a test, if there is one. The test does not see their
// rules. It reads the whole table, which only the end of an association and Session Set Deletion need.
func (t *table) ownedBy(smf *association, test func(*state) bool) iter.Seq[*slot] {
	return func(yield func(*slot) bool) {
		for n, left := 0, smf.sessions; left > 0; n++ {
			if s := &t.slots[n]; s.smf == smf {
				left--
				if (test == nil || test(t.peek(s))) && !yield(s) {
					return
				}
			}
		}
	}
}
