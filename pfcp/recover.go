package pfcp

import (
	"fmt"
	"slices"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// recover takes up where an earlier run stopped. It reads everything before it journals or sends anything.
func (a *Agent) recover() error {
	found := a.datapath.Recover()
	a.recovery, a.sessions.asleep = wire.StampOf(found.Since), found.Sessions
	smfs, err := readAssociations(found.Entries)
	var busy []*state
	if err == nil {
		busy, err = a.readSessions(smfs)
	}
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
	for _, s := range busy {
		a.resume(s, found.Finals)
	}
	for seid := range found.SEIDs {
		if a.sessions.find(seid) == nil { // It was waiting to be swept away.
			if !a.sessions.add(slot{seid: seid}) {
				return fmt.Errorf("%w: run `upf unload` to start empty", partial(seid))
			}
			a.doomed, a.sweepDue = append(a.doomed, seid), true
		}
	}
	a.sessions.findFree()
	for ticket := range found.Finals {
		a.batch.Delete(journal.Key{Kind: journal.Final, ID: ticket})
	}
	for _, smf := range smfs {
		a.drain(smf)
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

// readSessions fills the table, and returns the sessions that had something under way.
func (a *Agent) readSessions(smfs map[uint64]*association) (busy []*state, _ error) {
	for seid := range a.sessions.asleep.SEIDs {
		s, smf := new(state), uint64(0)
		if err := codec.Read(a.sessions.asleep.Get(seid), func(c *codec.Codec) { s.code(c, &smf) }); err != nil {
			return nil, err
		}
		a.sessions.asleep.Delete(seid)
		if s.smf = smfs[smf]; s.gone {
			s.Session = &session.Session{SEID: seid}
			busy = append(busy, s)
			continue
		}
		s.Session = a.datapath.Rules(seid)
		if s.smf == nil || s.Session == nil || len(s.Meters) != len(s.Session.URRs) || !a.own(s) {
			return nil, partial(seid)
		}
		a.datapath.Resume(seid, s.Meters.Progress(), s.lastHop)
		a.startTimers(s)
		a.queueUsage(s)
		if a.sleep(s); len(s.reports)+len(s.removals) > 0 {
			busy = append(busy, s)
		}
	}
	return busy, nil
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
