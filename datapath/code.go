package datapath

import (
	"slices"

	"hopon/internal/codec"
	"hopon/internal/session"
)

// These are the journal's form of a session. A change to one raises codec.Version.

// code visits the session. While reading, peerOf finds or makes each of its peers.
func (st *stored) code(c *codec.Codec, peerOf func(peer) *peer) {
	s := st.installed
	st.codeEntryHeader(c, peerOf)
	if s.gone {
		st.codeUsage(c)
		return
	}
	seid := s.rules.SEID
	s.rules.Code(c)
	st.codeUsage(c)
	codec.Ints(c, &st.service)
	codec.Optional(c, &s.hop, func(h *hopOn, c *codec.Codec) { h.code(c, peerOf) })
	codec.Optional(c, &st.move, func(m *move, c *codec.Codec) {
		codec.Ints(c, &m.to)
		codec.Ints(c, &m.sequence)
	})
	if c.Reading() {
		c.Require(s.rules.SEID == seid && st.headerSuffices == s.needsOnlyHeader() && (s.hop != nil) == (s.rules.HopOn != nil) && (s.hop != nil || st.service == 0))
		c.Require(!slices.ContainsFunc(s.limitsCells, func(w limitsCell) bool { return w.urr == nil || s.rules.URR(w.urr.id) == nil }))
		c.Require(!slices.ContainsFunc(s.tunnels, func(t tunnel) bool { return !t.hops && s.rules.FAR(t.far) == nil }))
	}
}

func (s *installed) needsOnlyHeader() bool {
	return !s.gone && s.hop == nil && len(s.retired)+len(s.pendingFinals) == 0
}

// codeEntryHeader visits the first part of a session's journal entry: its cells, lookup entries and tunnels. Of most
// sessions, a start reads no more.
func (st *stored) codeEntryHeader(c *codec.Codec, peerOf func(peer) *peer) {
	s := st.installed
	c.Bools(&s.gone, &st.headerSuffices)
	codec.Ints(c, &s.rules.SEID, &s.rules.Owner)
	codec.Ints(c, &s.slot, &st.bufferLimit)
	codec.List(c, &s.record, (*span).code)
	codec.List(c, &s.classifiers, (*span).code)
	codec.List(c, &s.buckets, func(b *bucket, c *codec.Codec) { codec.Ints(c, &b.qer, &b.cell) })
	codec.Pointers(c, &s.counterSets, (*counterSet).codeCell)
	codec.List(c, &st.lookupEntries, func(d *storedEntry, c *codec.Codec) {
		codec.Ints(c, &d.index, &d.tag, &d.cell, &d.key.teid)
		c.Prefix(&d.key.prefix)
		codec.Ints(c, &d.key.instance)
	})
	codec.List(c, &s.tunnels, func(t *tunnel, c *codec.Codec) {
		t.code(c, peerOf)
		c.Require(t.peer != nil)
	})
	c.Require(!s.gone || !st.headerSuffices)
}

func (a *counterSet) codeCell(c *codec.Codec) { codec.Ints(c, &a.cell) }

func (t *tunnel) code(c *codec.Codec, peerOf func(peer) *peer) {
	hasPeer := t.peer != nil
	codec.Ints(c, &t.far, &t.teid)
	c.Bools(&t.hops, &t.forwards, &hasPeer)
	switch {
	case hasPeer && c.Reading():
		var read peer
		read.code(c)
		t.peer = peerOf(read)
	case hasPeer:
		t.peer.code(c)
	}
}

func (s *span) code(c *codec.Codec) { codec.Ints(c, &s.first, &s.count) }

func (p *peer) code(c *codec.Codec) {
	c.Addrs(&p.remote)
	codec.Ints(c, &p.side)
	codec.Ints(c, &p.number)
}

func (h *hopOn) code(c *codec.Codec, peerOf func(peer) *peer) {
	codeCandidate := func(k *candidate, c *codec.Codec) {
		k.code(c, peerOf)
		k.remote.Code(c)
		codec.Ints(c, &k.id, &k.serial)
		c.Bools(&k.shared)
	}
	codeCandidate(&h.own, c)
	codec.List(c, &h.candidates, codeCandidate)
	codec.List(c, &h.activeTunnels, func(l *activeTunnels, c *codec.Codec) {
		l.code(c)
		c.Prefix(&l.prefix)
	})
	codec.Ints(c, &h.hopConfig, &h.table, &h.reported)
	codec.Ints(c, &h.lastSerial)
}

// codeUsage writes each URR out where it is first named, and by its number after that.
func (st *stored) codeUsage(c *codec.Codec) {
	s, known := st.installed, make([]*urr, 0, 8)
	codeURR := func(u **urr, c *codec.Codec) {
		number := uint16(slices.Index(known, *u) + 1)
		codec.Ints(c, &number)
		if number == 0 {
			if c.Reading() {
				*u = new(urr)
			}
			known = append(known, *u)
			codec.Ints(c, &(*u).id)
			(*u).limits.Code(c)
			(*u).past.Code(c)
			if c.Has((*u).told != [2]session.Count{}) {
				(*u).told[0].Code(c)
				(*u).told[1].Code(c)
			}
		} else if c.Reading() && c.Require(int(number) <= len(known)) {
			*u = known[number-1]
		}
	}
	codeCounterSet := func(a *counterSet, c *codec.Codec) {
		diverted := a.spent != nil
		codec.Ints(c, &a.pdr)
		c.Bools(&a.uplink, &diverted)
		if diverted {
			codeURR(&a.spent, c)
		}
		codec.List(c, &a.shares, func(s *share, c *codec.Codec) {
			codeURR(&s.urr, c)
			c.Bools(&s.beforeQoS)
		})
	}
	codec.List(c, &s.limitsCells, func(w *limitsCell, c *codec.Codec) {
		codeURR(&w.urr, c)
		codec.Ints(c, &w.cell)
	})
	for _, a := range s.counterSets {
		codeCounterSet(a, c)
	}
	codec.Pointers(c, &s.retired, func(a *counterSet, c *codec.Codec) {
		a.codeCell(c)
		codeCounterSet(a, c)
	})
	codec.Pointers(c, &s.pendingFinals, func(k *pendingFinal, c *codec.Codec) {
		codec.Ints(c, &k.finalID)
		codec.List(c, &k.urrs, codeURR)
	})
	if c.Has(s.past != session.Traffic{}) {
		s.past.Uplink.Code(c)
		s.past.Downlink.Code(c)
		s.past.Dropped.Code(c)
		c.Times(&s.past.Last)
	}
}

func codeFinal(c *codec.Codec, usage *[]session.Usage) { codec.List(c, usage, (*session.Usage).Code) }
