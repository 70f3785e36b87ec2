package datapath

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/session"
)

// releaseDeadline is how long new packets wait behind released ones before they go ahead.
const releaseDeadline = 500 * time.Millisecond

// A heldPacket is a frame as it arrived. It is metered and counted when it re-enters.
type heldPacket struct {
	frame     []byte
	owner     *installed
	length    uint32
	endMarker uint32 // the TEID, if it is an End Marker; then there is no frame
	pdr       uint16
	instance  uint8
	uplink    bool
	buffered  bool // it counts against the buffers; otherwise against the slow path
	queued    bool // its session's queue counts it
}

// A buffer is what an idle session holds.
type buffer struct {
	packets []heldPacket
	told    []uint16 // the PDRs for which DataHeld was raised
}

func holdLimitOf(s *session.Session) uint32 {
	if s.BAR == nil {
		return 0
	}
	return uint32(s.BAR.Packets)
}

// setHoldLimit takes zero for the UPF's own.
func (d *Datapath) setHoldLimit(s *installed, packets uint32) {
	most := uint32(d.cfg.BufferPackets)
	atomic.StoreUint32(&d.sessions[s.slot].HoldLimit, min(cmp.Or(packets, most), most))
}

// buffers reports whether a PDR's packets are held, and whether only for want of a hop.
func (d *Datapath) buffers(s *installed, pdr uint16) (held, untilHop bool) {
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
func (d *Datapath) setQueued(p *heldPacket, queued bool) {
	if length := &d.sessions[p.owner.slot].Released[way(p.uplink)].Length; queued && !p.queued {
		atomic.AddUint32(length, 1)
	} else if p.queued && !queued {
		decrease(length, 1)
	}
	p.queued = queued
}

// hold takes a packet from XDP. The rules may have changed since XDP looked.
func (d *Datapath) hold(punt *bpfPunt, frame []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s, state := d.at(punt.Session), &d.sessions[punt.Session]
	p := heldPacket{
		frame: slices.Clone(frame), owner: s, length: punt.Length, pdr: punt.Pdr, instance: punt.Instance, uplink: punt.Uplink != 0,
		buffered: punt.Kind == uint8(bpfPuntKindPUNT_HOLD), queued: true,
	}
	if p.buffered {
		decrease(&state.Slow, 1)
	}
	held, untilHop := d.buffers(s, p.pdr)
	if !p.buffered || !held {
		// A hop may have freed earlier packets, and its event may still be on its way.
		d.release(s, append(d.prepareRelease(s, s.rules), p))
		return
	}
	d.setQueued(&p, untilHop)
	s.needBuffer().packets = append(s.needBuffer().packets, p)
	if !untilHop {
		d.tell(s, p.pdr)
	}
}

func (s *installed) needBuffer() *buffer {
	if s.buffer == nil {
		s.buffer = new(buffer)
	}
	return s.buffer
}

// foundNoRoom has the UE paged for a packet that could not be held. A later one may wake it in time.
func (d *Datapath) foundNoRoom(punt *bpfPunt) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.at(punt.Session)
	if held, untilHop := d.buffers(s, punt.Pdr); held && !untilHop {
		d.raise(s, session.DataHeld{SEID: s.rules.SEID, PDR: punt.Pdr})
	}
}

func (d *Datapath) tell(s *installed, pdr uint16) {
	if !slices.Contains(s.buffer.told, pdr) {
		s.buffer.told = append(s.buffer.told, pdr)
		d.raise(s, session.DataHeld{SEID: s.rules.SEID, PDR: pdr})
	}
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
func (d *Datapath) prepareRelease(s *installed, old *session.Session) []heldPacket {
	if s.buffer == nil {
		return nil
	}
	// Each PDR is looked at once, since XDP may hop meanwhile.
	type fate struct{ held, untilHop bool }
	fates := map[uint16]fate{}
	var leaving, staying []heldPacket
	for _, p := range s.buffer.packets {
		f, known := fates[p.pdr]
		if !known {
			f.held, f.untilHop = d.buffers(s, p.pdr)
			fates[p.pdr] = f
		}
		if d.setQueued(&p, !f.held || f.untilHop); f.held {
			staying = append(staying, p)
		} else {
			leaving = append(leaving, p)
		}
	}
	s.buffer.told = slices.DeleteFunc(s.buffer.told, func(pdr uint16) bool {
		return fates[pdr] != fate{held: true} || notifies(s.rules, pdr) && !notifies(old, pdr)
	})
	for _, p := range staying {
		if p.buffered && !p.queued {
			d.tell(s, p.pdr)
		}
	}
	if s.buffer.packets = staying; staying == nil {
		s.buffer = nil
	}
	return leaving
}

func notifies(s *session.Session, pdr uint16) bool {
	p := s.PDR(pdr)
	return p != nil && s.FAR(p.FAR).NotifyCP
}

// release lets packets re-enter. Their session's queue already counts them.
func (d *Datapath) release(s *installed, packets []heldPacket) {
	for _, p := range packets {
		if p.buffered {
			decrease(&d.sessions[s.slot].Held, 1)
		}
	}
	if len(packets) > 0 {
		s.holds += int32(len(packets))
		d.released = append(d.released, packets...)
		nudge(d.releasing)
	}
}

// reenterReleased sends released packets through the program, in order.
func (d *Datapath) reenterReleased(ctx context.Context) error {
	for await(ctx, d.releasing) {
		for ctx.Err() == nil && d.reenterBatch() {
			continue
		}
	}
	return nil
}

func (d *Datapath) reenterBatch() (more bool) {
	d.mu.Lock()
	n := min(len(d.released), loopBatch)
	batch, frames := d.released[:n], make([][]byte, 0, n)
	for _, p := range batch {
		switch {
		case p.frame == nil:
		case p.owner.gone:
			d.countDrop(bpfDropReasonDROP_BUFFER_DISCARDED)
		case p.buffered:
			frames = append(frames, forLoop(p.frame, p.instance, bpfLoopFlagLOOP_RELEASED|bpfLoopFlagLOOP_BUFFERED))
		default:
			frames = append(frames, forLoop(p.frame, p.instance, bpfLoopFlagLOOP_RELEASED))
		}
	}
	d.mu.Unlock()

	d.reenter(frames...)

	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range batch {
		if p.buffered {
			atomic.AddUint64(&d.slowPath.HeldBytes, -uint64(len(p.frame)))
		}
		if d.letGo(p.owner); p.owner.gone {
			continue
		}
		if d.setQueued(&p, false); p.frame == nil {
			// The packets before it may still be in XDP, or in the slow path again.
			d.afterGraceFor(p.owner, func() { d.relayEndMarker(p.owner, p.endMarker) })
		} else if !p.buffered {
			decrease(&d.sessions[p.owner.slot].Slow, 1)
		}
	}
	clear(d.released[:n])
	d.released = d.released[n:]
	return len(d.released) > 0
}

// DropHeld implements session.Datapath.
func (d *Datapath) DropHeld(seid uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.find(seid); s != nil {
		d.discardHeld(s, &s.compiled)
		d.checkAlarms(s)
	}
}

// discardHeld counts the packets against the accounts of some version of the session.
func (d *Datapath) discardHeld(s *installed, c *compiled) {
	state := &d.sessions[s.slot]
	if atomic.StoreUint32(&state.Refused, 0); s.buffer == nil {
		return
	}
	for _, p := range s.buffer.packets {
		if d.setQueued(&p, false); !p.buffered {
			decrease(&state.Slow, 1)
			continue
		}
		d.countDrop(bpfDropReasonDROP_BUFFER_DISCARDED)
		decrease(&state.Held, 1)
		atomic.AddUint64(&d.slowPath.HeldBytes, -uint64(len(p.frame)))
		if a := c.accountOf(p.pdr, nil); a != nil {
			d.blame(a.cell, bpfDropReasonDROP_BUFFER_DISCARDED)
			d.lose(a.cell, p.length)
		}
	}
	s.buffer = nil
}
