package pfcp

import (
	"math/rand/v2"
	"net/netip"
	"slices"
	"unique"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/rules"
)

// A state is all that N4 keeps of a session.
type state struct {
	rules.State
	smf         *association
	remote      uint64 // the SMF's SEID
	cp          unique.Handle[entity]
	established clock.Instant
	gone        bool // deleted, or waiting to be swept away
	dirty       bool // the journal lacks its latest change
	lastHop     uint32

	meterTimer  clock.Timer
	metered     clock.Instant // when the meters were last read
	usageQueued bool          // it is in its outbox, to have its meters' reports made
	reports     []*report     // made, and not yet answered

	latestHop  *report
	idle       *idle
	inactivity *inactivity
	deletion   *deletion
	removals   []*removal // up to maxWaiting in all
}

// An entity is the addresses of a CP F-SEID, which most sessions of an SMF share.
type entity struct{ v4, v6 netip.Addr }

// serialBits is the low part of a SEID. It differs each time a slot is used, and from one
// run to the next, so that a stale SEID does not reach a newer session.
const serialBits = 24

// A table holds the sessions. The high part of a SEID is its slot, counted from one, so a
// look-up needs no hash and a listing no sort. The datapath's capacity bounds its size.
type table struct {
	slots  []*state
	free   []uint32
	serial uint64
}

func newTable() table { return table{serial: rand.Uint64()} }

func slotOf(seid uint64) uint64 { return seid>>serialBits - 1 }

// reserve takes a slot, and returns the SEID of the session that is to have it.
func (t *table) reserve() uint64 {
	slot := len(t.slots)
	if last := len(t.free) - 1; last >= 0 {
		slot, t.free = int(t.free[last]), t.free[:last]
	} else {
		t.slots = append(t.slots, nil)
	}
	t.serial++
	return uint64(slot+1)<<serialBits | t.serial&(1<<serialBits-1)
}

// add puts a session in the slot that was reserved for it, or that it had in an earlier run.
func (t *table) add(s *state) {
	slot := slotOf(s.Session.SEID)
	for uint64(len(t.slots)) <= slot {
		t.slots = append(t.slots, nil)
	}
	t.slots[slot] = s
}

// findFree follows the adding of an earlier run's sessions.
func (t *table) findFree() {
	for slot, s := range slices.Backward(t.slots) {
		if s == nil {
			t.free = append(t.free, uint32(slot))
		}
	}
}

// release frees the slot of a SEID.
func (t *table) release(seid uint64) {
	t.slots[slotOf(seid)] = nil
	t.free = append(t.free, uint32(slotOf(seid)))
}

func (t *table) find(seid uint64) *state {
	if slot := slotOf(seid); slot < uint64(len(t.slots)) {
		if s := t.slots[slot]; s != nil && s.Session.SEID == seid {
			return s
		}
	}
	return nil
}

// live is find for a session that still has an owner.
func (t *table) live(seid uint64) *state {
	if s := t.find(seid); s != nil && !s.gone {
		return s
	}
	return nil
}

// ownedBy returns an SMF's sessions that pass a test. It reads the whole table, which only
// the end of an association and Session Set Deletion need.
func (t *table) ownedBy(smf *association, test func(*state) bool) []*state {
	var found []*state
	for i, left := 0, smf.sessions; left > 0; i++ {
		if s := t.slots[i]; s != nil && s.smf == smf && !s.gone {
			if left--; test(s) {
				found = append(found, s)
			}
		}
	}
	return found
}

func (t *table) page(after uint64, limit int) []session.Listing {
	var page []session.Listing
	for slot := max(after>>serialBits, 1) - 1; slot < uint64(len(t.slots)) && len(page) < limit; slot++ {
		if s := t.slots[slot]; s != nil && !s.gone && s.Session.SEID > after {
			page = append(page, session.Listing{
				Session: s.Session, SMF: s.smf.nodeID, RemoteSEID: s.remote, DNN: s.DNN, Established: s.established.Time(),
			})
		}
	}
	return page
}
