package datapath

import (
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
	frame    []byte
	owner    *installed
	length   uint32
	pdr      uint16
	uplink   bool
	buffered bool // it counts against the buffers; otherwise against the slow path
}

// A buffer is what an idle session holds.
type buffer struct {
	packets []heldPacket
	told    []uint16 // the PDRs for which DataHeld was raised
}

func (d *Datapath) holdLimit(s *session.Session) uint32 {
	if s.BAR != nil && s.BAR.Packets != 0 {
		return uint32(min(int(s.BAR.Packets), d.cfg.BufferPackets))
	}
	return uint32(d.cfg.BufferPackets)
}

func (d *Datapath) buffers(s *installed, pdr uint16) bool {
	p := s.rules.PDR(pdr)
	if p == nil || s.gone {
		return false
	}
	far := d.farOf(s, p)
	return far != nil && far.Action == session.Buffer
}

// hold takes a packet from XDP. The rules may have changed since XDP looked.
func (d *Datapath) hold(punt *bpfPunt, frame []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s, state := d.slots[punt.Session], &d.sessions[punt.Session]
	p := heldPacket{slices.Clone(frame), s, punt.Length, punt.Pdr, punt.Uplink != 0, punt.Kind == uint8(bpfPuntKindPUNT_HOLD)}
	if p.buffered {
		decrease(&state.Slow, 1)
	}
	if !p.buffered || !d.buffers(s, p.pdr) {
		d.release(s, []heldPacket{p})
		return
	}
	decrease(&state.Released[way(p.uplink)].Length, 1)
	if s.buffer == nil {
		s.buffer = new(buffer)
	}
	s.buffer.packets = append(s.buffer.packets, p)
	d.tell(s, p.pdr)
}

func (d *Datapath) tell(s *installed, pdr uint16) {
	if !slices.Contains(s.buffer.told, pdr) {
		s.buffer.told = append(s.buffer.told, pdr)
		d.raise(s, session.DataHeld{SEID: s.rules.SEID, PDR: pdr})
	}
}

// prepareRelease runs before XDP sees new rules. It takes the packets that may leave out
// of the buffer, and makes later ones queue behind them.
func (d *Datapath) prepareRelease(s *installed, old *compiled) []heldPacket {
	if old.rules == nil {
		return nil
	}
	// Packets that are still on their way here hold the queue up too.
	queues := &d.sessions[s.slot].Released
	for i := range queues {
		atomic.StoreUint32(&queues[i].Deadline, d.clock.after(releaseDeadline))
	}
	if s.buffer == nil {
		return nil
	}
	var leaving, staying []heldPacket
	s.buffer.told = slices.DeleteFunc(s.buffer.told, func(pdr uint16) bool {
		return !d.buffers(s, pdr) || notifies(s.rules, pdr) && !notifies(old.rules, pdr)
	})
	for _, p := range s.buffer.packets {
		if d.buffers(s, p.pdr) {
			staying = append(staying, p)
			d.tell(s, p.pdr)
		} else {
			leaving = append(leaving, p)
			atomic.AddUint32(&queues[way(p.uplink)].Length, 1)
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
		if p.owner.gone {
			d.countDrop(bpfDropReasonDROP_BUFFER_DISCARDED)
		} else {
			frames = append(frames, p.frame)
		}
	}
	d.mu.Unlock()

	d.reenter(bpfLoopFlagLOOP_RELEASED, frames...)

	d.mu.Lock()
	defer d.mu.Unlock()
	for _, p := range batch {
		if p.buffered {
			atomic.AddUint64(&d.slowPath.HeldBytes, -uint64(len(p.frame)))
		}
		if state := &d.sessions[p.owner.slot]; !p.owner.gone {
			decrease(&state.Released[way(p.uplink)].Length, 1)
			if !p.buffered {
				decrease(&state.Slow, 1)
			}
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
	if s := d.bySEID[seid]; s != nil {
		d.discardHeld(s)
		d.checkAlarms(s)
	}
}

func (d *Datapath) discardHeld(s *installed) {
	if s.buffer == nil {
		return
	}
	for _, p := range s.buffer.packets {
		d.countDrop(bpfDropReasonDROP_BUFFER_DISCARDED)
		atomic.AddUint64(&d.slowPath.HeldBytes, -uint64(len(p.frame)))
		if a := s.accountOf(p.pdr, nil); a != nil {
			losses := view[bpfLosses](d.tables, a.cell+1)
			atomic.AddUint64(&losses.Packets, 1)
			atomic.AddUint64(&losses.Bytes, uint64(p.length))
		}
	}
	decrease(&d.sessions[s.slot].Held, len(s.buffer.packets))
	s.buffer = nil
}
