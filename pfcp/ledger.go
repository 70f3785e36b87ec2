package pfcp

import (
	"math/rand/v2"

	"hopon/internal/journal"
)

// A ledger is what one turn of the agent has changed and wants to send. Nothing is sent before
// the journal has the changes, so an SMF never hears of what a restart would forget.
type ledger struct {
	dirty     []*state
	batch     journal.Batch
	sweepDue  bool
	ticket    uint64              // the latest number given to an association or a wait for usage
	lingering map[*state]struct{} // ended, with something still to tell the SMF
}

func newLedger() ledger {
	return ledger{ticket: rand.Uint64()>>1 | 1, lingering: map[*state]struct{}{}}
}

// touch notes that a session has changed.
func (a *Agent) touch(s *state) {
	if !s.dirty {
		s.dirty, a.dirty = true, append(a.dirty, s)
	}
}

// gather moves the changes so far into a batch.
func (a *Agent) gather(b *journal.Batch) {
	a.writeDirty()
	b.Take(&a.batch)
}

func (a *Agent) accepting(accept func()) func(*journal.Batch) {
	return func(b *journal.Batch) {
		accept()
		a.gather(b)
	}
}

func (a *Agent) writeDirty() {
	for _, s := range a.dirty {
		key := journal.Key{Kind: journal.Session, ID: s.Session.SEID}
		s.dirty = false
		if s.gone && (s.smf.outbox.closed || s.deletion == nil && len(s.reports)+len(s.removals) == 0) {
			a.linger(s, false)
			a.batch.Delete(key)
			continue
		}
		if s.gone {
			a.linger(s, true)
		}
		a.packed, a.packedOf = append(a.packed[:0], a.batch.Put(key, s.write)...), s
		a.review(s)
	}
	a.dirty = emptied(a.dirty)
}

// maxLingering bounds the ended sessions of one SMF that are kept for their reports.
const maxLingering = 2 * maxWaiting

func (a *Agent) linger(s *state, lingers bool) {
	before := len(a.lingering)
	delete(a.lingering, s)
	if lingers {
		a.lingering[s] = struct{}{}
	}
	s.smf.lingering += len(a.lingering) - before
}

// flush ends a turn.
func (a *Agent) flush() {
	if a.sweepDue { // Only now, since a removal journals all that has changed, and a request must be whole by then.
		a.sweepDue = false
		a.sweep()
	}
	a.writeDirty()
	if !a.batch.Empty() {
		a.datapath.Keep(&a.batch)
	}
	a.dispatchMail()
	a.sleepReviewed()
}

// emptied keeps a list's room, unless it has grown unusually long.
func emptied[T any](list []T) []T {
	clear(list)
	if cap(list) > 8*batch {
		return nil
	}
	return list[:0]
}

func (a *Agent) keepAssociation(smf *association) {
	a.batch.Put(journal.Key{Kind: journal.Association, ID: smf.id}, smf.code)
}

func (a *Agent) forgetAssociation(smf *association) {
	a.batch.Delete(journal.Key{Kind: journal.Association, ID: smf.id})
	for s := range a.lingering {
		if s.smf == smf {
			a.touch(s)
		}
	}
}
