package datapath

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/session"
)

// releaseDeadline is how long new packets wait behind released ones before they go ahead.
const releaseDeadline = 500 * time.Millisecond

// retellInterval is the least time between two DataBuffered events for a buffer that has told of each of its PDRs.
const retellInterval = time.Second

// A waitingPacket is a frame as it arrived. It is metered and counted when it re-enters.
type waitingPacket struct {
	frame     []byte
	owner     *installed
	rules     bpfRelease // that it leaves the buffer under
	length    uint32
	endMarker uint32 // the TEID, if it is an End Marker; then there is no frame
	pdr       uint16
	instance  uint8
	uplink    bool
	buffered  bool // it counts against the buffers; otherwise against the slow path
	queued    bool // its session's queue counts it
}

// A buffer has the packets that wait for an idle session, and what N4 has been told of them.
type buffer struct {
	packets []waitingPacket
	told    []uint16 // the PDRs for which DataBuffered was raised
	toldAt  time.Time
}

func bufferLimitOf(s *session.Session) uint32 {
	if s.BAR == nil {
		return 0
	}
	return uint32(s.BAR.Packets)
}

// setBufferLimit takes zero for the UPF's own.
func (d *Datapath) setBufferLimit(s *installed, packets uint32) {
	most := uint32(d.cfg.BufferPackets)
	atomic.StoreUint32(&d.sessions[s.slot].BufferLimit, min(cmp.Or(packets, most), most))
}

// buffers reports whether a PDR's packets are buffered, and whether only for want of a hop.
func (d *Datapath) buffers(s *installed, pdr uint16) (buffering, untilHop bool) {
	p := s.rules.PDR(pdr)
	if p == nil || s.gone {
		return false, false
	}
	far := d.farOf(s, p)
	untilHop = far != nil && d.awaitsHop(s, p, far)
	return untilHop || far != nil && far.Action == session.Buffer, untilHop
}

// setQueued has the session's queue count a packet, or no longer. One that waits for a hop
// is counted already, because XDP hops without the agent.
func (d *Datapath) setQueued(p *waitingPacket, queued bool) {
	if length := &d.sessions[p.owner.slot].Released[way(p.uplink)].Length; queued && !p.queued {
		atomic.AddUint32(length, 1)
	} else if p.queued && !queued {
		decrease(length, 1)
	}
	p.queued = queued
}

// bufferPacket takes a packet from XDP. The rules may have changed since XDP looked.
func (d *Datapath) bufferPacket(punt *bpfPunt, frame []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s, state := d.at(punt.Session), &d.sessions[punt.Session]
	p := waitingPacket{
		frame: slices.Clone(frame), owner: s, length: punt.Length, pdr: punt.Pdr, instance: punt.Instance, uplink: punt.Uplink != 0,
		buffered: punt.Kind == uint8(bpfPuntKindPUNT_BUFFER), queued: true,
	}
	if p.buffered {
		decrease(&state.Slow, 1)
		if reason := s.lateDiscards.take(p.pdr); reason != bpfDropReasonDROP_NONE {
			d.discard(&p, &s.compiled, reason)
			d.checkUsageEvents(s)
			return
		}
	}
	buffering, untilHop := d.buffers(s, p.pdr)
	if !p.buffered || !buffering {
		// A hop may have freed earlier packets, and its event may still be on its way.
		d.release(s, append(d.prepareRelease(s, s.rules), p))
		return
	}
	d.setQueued(&p, untilHop)
	s.needBuffer().packets = append(s.needBuffer().packets, p)
	if !untilHop {
		d.tellAgain(s, p.pdr)
	}
}

func (s *installed) needBuffer() *buffer {
	if s.buffer == nil {
		s.buffer = new(buffer)
	}
	return s.buffer
}

// foundNoRoom has the UE paged for a packet that could not be buffered. A later one may wake it in time.
func (d *Datapath) foundNoRoom(punt *bpfPunt) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.at(punt.Session)
	switch buffering, untilHop := d.buffers(s, punt.Pdr); {
	case !buffering || untilHop:
	case s.buffer == nil:
		d.raise(s, session.DataBuffered{SEID: s.rules.SEID, PDR: punt.Pdr})
	default:
		d.tellAgain(s, punt.Pdr)
	}
}

// tell raises DataBuffered once for each PDR.
func (d *Datapath) tell(s *installed, pdr uint16) {
	if !slices.Contains(s.buffer.told, pdr) {
		s.buffer.told = append(s.buffer.told, pdr)
		s.buffer.toldAt = time.Now()
		d.raise(s, session.DataBuffered{SEID: s.rules.SEID, PDR: pdr})
	}
}

// tellAgain is tell for a packet that has just come. N4 hears of those from time to time, since paging may have failed.
func (d *Datapath) tellAgain(s *installed, pdr uint16) {
	if time.Since(s.buffer.toldAt) >= retellInterval {
		s.buffer.told = slices.DeleteFunc(s.buffer.told, func(other uint16) bool { return other == pdr })
	}
	d.tell(s, pdr)
}

// renewDeadlines comes before any change that may end buffering: even with an empty
// buffer, packets may be on their way to it.
func (d *Datapath) renewDeadlines(s *installed) {
	atomic.StoreUint32(&d.sessions[s.slot].Refused, 0)
	queues := &d.sessions[s.slot].Released
	for i := range queues {
		atomic.StoreUint32(&queues[i].Deadline, d.clock.after(releaseDeadline))
	}
}

// prepareRelease runs before XDP sees new rules. It takes the packets that may leave out
// of the buffer, and makes later ones queue behind them.
func (d *Datapath) prepareRelease(s *installed, old *session.Session) []waitingPacket {
	if s.buffer == nil {
		return nil
	}
	// Each PDR is looked at once, since XDP may hop meanwhile.
	type fate struct{ buffering, untilHop bool }
	fates := map[uint16]fate{}
	var leaving, staying []waitingPacket
	for _, p := range s.buffer.packets {
		f, known := fates[p.pdr]
		if !known {
			f.buffering, f.untilHop = d.buffers(s, p.pdr)
			fates[p.pdr] = f
		}
		d.setQueued(&p, !f.buffering || f.untilHop)
		if f.buffering {
			staying = append(staying, p)
		} else {
			leaving = append(leaving, p)
		}
	}
	s.buffer.told = slices.DeleteFunc(s.buffer.told, func(pdr uint16) bool {
		return fates[pdr] != fate{buffering: true} || notifies(s.rules, pdr) && !notifies(old, pdr)
	})
	for _, p := range staying {
		if p.buffered && !p.queued {
			d.tell(s, p.pdr)
		}
	}
	s.buffer.packets = staying
	if staying == nil {
		s.buffer = nil
	}
	return leaving
}

func notifies(s *session.Session, pdr uint16) bool {
	p := s.PDR(pdr)
	return p != nil && s.FAR(p.FAR).NotifyCP
}

// DropHeld implements session.Datapath.
func (d *Datapath) DropHeld(seid uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.find(seid); s != nil {
		d.discardBuffered(s, &s.compiled)
		d.discardLate(s, true)
		d.checkUsageEvents(s)
	}
}

// discardBuffered counts the packets against the counter sets of some version of the session.
func (d *Datapath) discardBuffered(s *installed, c *compiled) {
	state := &d.sessions[s.slot]
	atomic.StoreUint32(&state.Refused, 0)
	if s.buffer == nil {
		return
	}
	for _, p := range s.buffer.packets {
		if p.buffered {
			d.discard(&p, c, bpfDropReasonDROP_BUFFER_DISCARDED)
			continue
		}
		d.setQueued(&p, false)
		decrease(&state.Slow, 1)
	}
	s.buffer = nil
}

// discard drops a packet that counts against the buffers.
func (d *Datapath) discard(p *waitingPacket, c *compiled, reason bpfDropReason) {
	d.setQueued(p, false)
	d.countDrop(reason)
	decrease(&d.sessions[p.owner.slot].Buffered, 1)
	atomic.AddUint64(&d.slowPath.BufferedBytes, -uint64(len(p.frame)))
	if a := c.counterSetOf(p.pdr, nil); a != nil {
		d.blame(a.cell, reason)
		d.countPDRDrop(a.cell, p.length)
	}
}

// A lateDiscard is a request's order to drop buffered packets, for those that XDP had already
// handed over but the agent had yet to read. By the time it does, the FAR may buffer again.
type lateDiscard struct {
	packets int                      // how many were on their way then
	reasons map[uint16]bpfDropReason // by PDR
}

// lateDiscards are in the order of their requests. Each lasts for a grace period, which empties the slow path.
type lateDiscards []*lateDiscard

// take counts a packet that has arrived, and returns why it is to be dropped, if it is.
func (all lateDiscards) take(pdr uint16) (reason bpfDropReason) {
	for _, late := range all {
		if late.packets > 0 {
			late.packets--
			reason = cmp.Or(reason, late.reasons[pdr])
		}
	}
	return reason
}

// discardLate follows a change of rules, or with all an order to drop what is buffered.
func (d *Datapath) discardLate(s *installed, all bool) {
	late := lateDiscard{packets: int(atomic.LoadUint32(&d.sessions[s.slot].Buffered))}
	for i := 0; s.buffer != nil && i < len(s.buffer.packets); i++ {
		if s.buffer.packets[i].buffered {
			late.packets--
		}
	}
	if late.packets <= 0 {
		return
	}
	late.reasons = map[uint16]bpfDropReason{}
	for i := range s.rules.PDRs {
		switch p := &s.rules.PDRs[i]; {
		case all:
			late.reasons[p.ID] = bpfDropReasonDROP_BUFFER_DISCARDED
		case s.rules.FAR(p.FAR).Action == session.Drop:
			late.reasons[p.ID] = bpfDropReasonDROP_FAR_DROP
		case s.rules.Closed(p):
			late.reasons[p.ID] = bpfDropReasonDROP_GATE_CLOSED
		}
	}
	s.lateDiscards = append(s.lateDiscards, new(late))
	d.afterGraceFor(s, func() { s.lateDiscards = s.lateDiscards[1:] })
}
