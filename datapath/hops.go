package datapath

import (
	"slices"
	"sync/atomic"
	"unsafe"

	"hopon/internal/session"
)

const hopLog = uint32(bpfHopWordHOP_LOG)

// activeTunnel returns the record of the tunnel that a session's UE is on. It returns nil for a session without hop-on,
// and for a service, which has no single UE.
func (d *Datapath) activeTunnel(c *compiled) *bpfActiveTunnel {
	if c.hop == nil || c.rules.HopOn.Service != session.NoService {
		return nil
	}
	return view[bpfActiveTunnel](d.tables, c.hop.activeTunnels[0].first)
}

// offered lists the candidates besides the session's own.
func (h *hopOn) offered() []candidate {
	if h.service == nil {
		return h.candidates
	} else if h.service.gone {
		return nil
	}
	return h.service.hop.candidates
}

// candidateFor reads an active-tunnel record's word as XDP does: what has been removed is candidate 0.
func (h *hopOn) candidateFor(word uint16) candidate {
	for _, c := range h.offered() {
		if c.serial == word&serialMask {
			return c
		}
	}
	return h.own
}

// activeCandidate returns the zero candidate for a session that does not hop.
func (d *Datapath) activeCandidate(s *installed) candidate {
	l := d.activeTunnel(&s.compiled)
	if l == nil {
		return candidate{}
	}
	return s.hop.candidateFor(uint16(atomic.LoadUint64(&l.Active)))
}

// awaitsHop reports whether a FAR buffers its packets because the UE is on no tunnel yet.
func (d *Datapath) awaitsHop(s *installed, p *session.PDR, f *session.FAR) bool {
	return f.Action == session.Forward && !s.rules.Uplink(p) && s.rules.Follows(f) && d.activeTunnel(&s.compiled) != nil && d.activeCandidate(s).peer == nil
}

func (d *Datapath) hopSequence(s *installed) uint32 {
	if l := d.activeTunnel(&s.compiled); l != nil {
		return uint32(atomic.LoadUint64(&l.Active) >> 32)
	}
	return 0
}

// plannedMove says where publishHopOn is about to put the UE, if a request decides that.
func (d *Datapath) plannedMove(s *installed, old *compiled, activate *uint16) *move {
	if activate != nil {
		return &move{*activate, d.hopSequence(s)}
	} else if s.hop != nil && old.hop != nil && old.hop.service != s.hop.service {
		return &move{0, d.hopSequence(s)}
	}
	return nil
}

// publishHopOn shows XDP a session's candidates, and moves the UE where a request says so.
func (d *Datapath) publishHopOn(s *installed, old *compiled, activate *uint16) {
	state, next := &d.sessions[s.slot], new(hopOn)
	if s.hop != nil {
		next = s.hop
	}
	l := d.activeTunnel(&s.compiled)
	if l != nil && old.hop != nil && old.hop.service != next.service && uint16(atomic.LoadUint64(&l.Active))&serialMask != ownSerial {
		d.move(l, ownSerial) // its serial would mean another candidate in the new table
	}
	atomic.StoreUint32(&state.Candidates, next.table)
	atomic.StoreUint32(&state.HopConfig, next.hopConfig)
	if l == nil {
		return
	}
	word := uint16(atomic.LoadUint64(&l.Active))
	target := next.candidateFor(word)
	if activate != nil {
		target = next.own
		if i := slices.IndexFunc(next.offered(), func(c candidate) bool { return c.id == *activate }); i >= 0 {
			target = next.offered()[i]
		}
	}
	replaced := activate != nil && target.serial == ownSerial && old.hop != nil && old.hop.own.remote != next.own.remote
	if target.serial != word&serialMask || replaced {
		d.move(l, target.serial)
	}
}

// move is the agent's side of the function of that name in XDP, and always wins in the end.
func (d *Datapath) move(l *bpfActiveTunnel, serial uint16) {
	for {
		active := atomic.LoadUint64(&l.Active)
		sequence := uint32(active >> 32)
		atomic.StoreUint32(&l.LeftAt[sequence%hopLog], d.clock.after(0))
		l.Left[sequence%hopLog] = uint16(active)
		if atomic.CompareAndSwapUint64(&l.Active, active, uint64(sequence+1)<<32|uint64(serial)) {
			return
		}
	}
}

// collectHops reports the hops that XDP has logged since the last call, and ends the tunnels
// that they left. If there were more than the log holds, the earliest are skipped.
func (d *Datapath) collectHops(s *installed) (found bool) {
	l := d.activeTunnel(&s.compiled)
	if l == nil {
		return false
	}
	active, log := snapshot(l)
	latest := uint32(active >> 32)
	var left []tunnel
	for sequence := latest - min(latest-s.hop.reported, hopLog); sequence != latest; sequence++ {
		word := uint16(active)
		if sequence+1 != latest {
			word = log[(sequence+1)%hopLog]
		}
		from, to, trigger := s.hop.candidateFor(log[sequence%hopLog]), s.hop.candidateFor(word), bpfHopWord(word>>bpfHopWordTRIGGER_SHIFT)
		if trigger == 0 {
			continue
		}
		if from.markable() && !slices.Contains(left, from.tunnel) {
			left = append(left, from.tunnel)
		}
		found = true
		d.raiseHop(s, session.Hop{
			SEID: s.rules.SEID, Sequence: sequence + 1, Candidate: to.id, Dummy: trigger == bpfHopWordTRIGGER_DUMMY,
			Previous: from.id, HasPrevious: from.peer != nil,
		})
	}
	s.hop.reported = latest
	if left != nil {
		d.afterGraceFor(s, func() { d.sendEndMarkers(s, left) })
	}
	return found
}

// snapshot reads an active-tunnel record's word with the log that led to it.
func snapshot(l *bpfActiveTunnel) (active uint64, log [hopLog]uint16) {
	for {
		active = atomic.LoadUint64(&l.Active)
		from, to := (*[2]uint64)(unsafe.Pointer(&l.Left)), [2]uint64{}
		for i := range to {
			to[i] = atomic.LoadUint64(&from[i])
		}
		if atomic.LoadUint64(&l.Active) == active {
			return active, *(*[hopLog]uint16)(unsafe.Pointer(&to))
		}
	}
}

// raiseHop keeps only the latest hops while N4 lags. The highest sequence number wins anyway.
func (d *Datapath) raiseHop(s *installed, hop session.Hop) {
	s.events = slices.DeleteFunc(s.events, func(e session.Event) bool {
		earlier, ok := e.(session.Hop)
		return ok && hop.Sequence-earlier.Sequence >= hopLog
	})
	d.raise(s, hop)
}
