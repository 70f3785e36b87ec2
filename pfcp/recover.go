package pfcp

import (
	"fmt"
	"slices"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// maxSlot is beyond any capacity of the datapath.
const maxSlot = 1 << 24

// recover takes up where an earlier run stopped. It reads everything before it acts on anything.
func (a *Agent) recover() error {
	found := a.datapath.Recover()
	a.recovery = wire.StampOf(found.Since)
	smfs := map[uint64]*association{}
	sessions, err := readEntries(&found, smfs)
	if err != nil {
		return fmt.Errorf("%w: run `upf unload` to start empty", err)
	}
	for _, smf := range smfs {
		a.admit(smf)
	}
	for _, value := range found.Notes {
		var n note
		if codec.Read(value, n.code) != nil {
			continue
		}
		if smf := a.associationAt(n.exchange.From()); smf == nil && n.association == 0 || smf != nil && smf.born == n.association {
			a.peerAt(n.exchange.From()).Recall(n.exchange, n.answer, n.at)
		}
	}
	for _, s := range sessions {
		a.resume(s, found.Finals)
	}
	a.sessions.findFree()
	for seid := range found.Sessions { // They were waiting to be swept away.
		a.datapath.Remove(seid, session.Step{})
	}
	for ticket := range found.Finals {
		a.batch.Delete(journal.Key{Kind: journal.Final, ID: ticket})
	}
	for _, smf := range smfs {
		a.drain(smf)
	}
	return nil
}

// readEntries leaves in found only the rules that no session claims.
func readEntries(found *session.Recovery, smfs map[uint64]*association) (sessions []*state, _ error) {
	for key, value := range found.Entries {
		if key.Kind == journal.Association {
			smfs[key.ID] = &association{id: key.ID}
			if err := codec.Read(value, smfs[key.ID].code); err != nil {
				return nil, err
			}
		}
	}
	for key, value := range found.Entries {
		if key.Kind != journal.Session {
			continue
		}
		s, smf := new(state), uint64(0)
		if err := codec.Read(value, func(c *codec.Codec) { s.code(c, &smf) }); err != nil {
			return nil, err
		}
		if s.smf, s.Session = smfs[smf], found.Sessions[key.ID]; s.gone {
			s.Session = &session.Session{SEID: key.ID}
		} else if s.smf == nil || s.Session == nil || len(s.Meters) != len(s.Session.URRs) || slotOf(key.ID) >= maxSlot {
			return nil, fmt.Errorf("the journal has only a part of session %#x", key.ID)
		} else {
			delete(found.Sessions, key.ID)
		}
		sessions = append(sessions, s)
	}
	return sessions, nil
}

// resume starts a session's timers, and carries on with what it had begun.
func (a *Agent) resume(s *state, finals map[uint64][]session.Usage) {
	if s.smf == nil {
		a.batch.Delete(journal.Key{Kind: journal.Session, ID: s.Session.SEID})
		return
	}
	for _, r := range s.reports {
		if r.session = s; r.kind == reportUISR {
			s.latestHop = r
		}
		r.enqueue()
	}
	for _, r := range slices.Clone(s.removals) {
		a.finishRemoval(s, r, finals[r.ticket])
	}
	if s.gone {
		a.resumeDeletion(s, finals)
		return
	}
	a.own(s)
	a.datapath.Resume(s.Session.SEID, s.Meters.Progress(), s.lastHop)
	a.queueUsage(s)
	a.timeIdle(s)
	if w := s.inactivity; w != nil {
		a.timers.Set(&w.timer, max(w.since.Add(s.Inactivity), clock.Now()), func() { a.checkInactivity(s) })
	}
}

func (a *Agent) resumeDeletion(s *state, finals map[uint64][]session.Usage) {
	d := s.deletion
	if a.touch(s); d == nil {
		return
	}
	if s.smf.peer.Defer(d.request.Exchange); d.ready {
		a.awaitReports(s)
	} else {
		a.conclude(s, finals[d.ticket])
	}
}
