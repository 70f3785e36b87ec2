package pfcp

import (
	"math/rand/v2"

	"hopon/internal/journal"
)

// pendingWrites is what the present batch has changed, and the journal lacks. Nothing is sent before
// the journal has the changes, so an SMF never hears of what a restart would forget.
type pendingWrites struct {
	dirty           []*state
	batch           journal.Batch
	removalDue      bool
	lastID          uint64              // the latest number given to an association or a wait for usage
	awaitingReports map[*state]struct{} // ended, with something still to tell the SMF
}

func newPendingWrites() pendingWrites {
	return pendingWrites{lastID: rand.Uint64()>>1 | 1, awaitingReports: map[*state]struct{}{}}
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
		if s.gone && (s.smf.reportQueue.closed || s.deletion == nil && len(s.reports)+len(s.removals) == 0) {
			a.setAwaitingReports(s, false)
			a.batch.Delete(key)
			continue
		}
		if s.gone {
			a.setAwaitingReports(s, true)
		}
		a.packed, a.packedOf = append(a.packed[:0], a.batch.Put(key, s.write)...), s
		a.queueEviction(s)
	}
	a.dirty = emptied(a.dirty)
}

// maxAwaitingReports bounds the ended sessions of one SMF that are kept for their reports.
const maxAwaitingReports = 2 * maxWaiting

// setAwaitingReports notes whether an ended session must be kept for what it has still to tell its SMF.
func (a *Agent) setAwaitingReports(s *state, awaits bool) {
	before := len(a.awaitingReports)
	delete(a.awaitingReports, s)
	if awaits {
		a.awaitingReports[s] = struct{}{}
	}
	s.smf.awaitingReports += len(a.awaitingReports) - before
}

// flush ends a batch. The journal comes first, then the messages that depend on it.
func (a *Agent) flush() {
	if a.removalDue { // Only now, since a removal journals all that has changed, and a request must be whole by then.
		a.removalDue = false
		a.removeDiscarded()
	}
	a.writeDirty()
	if !a.batch.Empty() {
		a.datapath.Keep(&a.batch)
	}
	a.sending.flush(a.inbox.empty())
	a.evictQueued()
}

// emptied keeps a list's room, unless it has grown unusually long.
func emptied[T any](list []T) []T {
	clear(list)
	if cap(list) > 8*perStep {
		return nil
	}
	return list[:0]
}

func (a *Agent) persistAssociation(smf *association) {
	a.batch.Put(journal.Key{Kind: journal.Association, ID: smf.id}, smf.code)
}

func (a *Agent) forgetAssociation(smf *association) {
	a.batch.Delete(journal.Key{Kind: journal.Association, ID: smf.id})
	for s := range a.awaitingReports {
		if s.smf == smf {
			a.touch(s)
		}
	}
}
