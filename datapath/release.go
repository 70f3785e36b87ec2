package datapath

import (
	"context"
	"encoding/binary"
	"net/netip"
	"sync/atomic"

	"hopon/datapath/internal/icmp"
	"hopon/internal/gtpu"
)

// A releaseQueue holds the packets that are to re-enter the program, in order.
type releaseQueue struct {
	packets []waitingPacket
	due     chan struct{}

	// A grace period waits until so many more have re-entered.
	awaited  int
	caughtUp chan struct{}
}

func newReleaseQueue() releaseQueue {
	return releaseQueue{due: make(chan struct{}, 1), caughtUp: make(chan struct{}, 1)}
}

// release lets packets re-enter. Their session's queue already counts them.
func (d *Datapath) release(s *installed, packets []waitingPacket) {
	for _, p := range packets {
		if p.buffered && !s.gone {
			p.rules = d.rulesFor(&p)
		}
		if p.buffered && p.rules.DefaultPdr == 0 {
			d.discard(&p, &s.compiled, bpfDropReasonDROP_BUFFER_DISCARDED)
			continue
		}
		if p.buffered {
			decrease(&d.sessions[s.slot].Buffered, 1)
		}
		s.references++
		d.released.packets = append(d.released.packets, p)
		nudge(d.released.due)
	}
}

// rulesFor settles the fate of a packet that leaves the buffer: it takes its PDR as compiled in the
// session's present rules, whatever requests come before it has re-entered. The default PDR is zero
// if the session no longer has the packet's tunnel or address.
func (d *Datapath) rulesFor(p *waitingPacket) bpfRelease {
	rules := bpfRelease{DefaultPdr: d.defaultPDRFor(p)}
	defaultPDR := view[bpfCompiledPdr](d.tables, rules.DefaultPdr)
	if rules.DefaultPdr == 0 || defaultPDR.CounterSet != 0 && defaultPDR.Id == p.pdr {
		rules.Classified = true
		return rules
	}
	for _, classifier := range p.owner.classifiers {
		if classifier.first != defaultPDR.Index {
			continue
		}
		before := 1 + uint32(defaultPDR.PrefilterCount&^byUEPort) // the index and the prefilters
		for _, filter := range viewRun[bpfFilter](d.tables, classifier.first+before, int(classifier.count-before)) {
			if view[bpfCompiledPdr](d.tables, rules.DefaultPdr+filter.PdrOffset).Id == p.pdr {
				rules.PdrOffset, rules.Classified = uint8(filter.PdrOffset), true
				return rules
			}
		}
	}
	return rules
}

// defaultPDRFor returns the default PDR that XDP would find for a packet now, if that is its session's, or zero.
func (d *Datapath) defaultPDRFor(p *waitingPacket) uint32 {
	index, holder := d.findEntry(d.keyOf(p))
	if holder == nil {
		return 0
	}
	_, cell := d.lookupEntry(index)
	// A candidate's tunnel, which may be a service's, only leads to the rules of the session's own.
	if hopConfig := d.sessions[p.owner.slot].HopConfig; hopConfig != 0 && view[bpfCompiledPdr](d.tables, cell).Candidate != 0 {
		return view[bpfHopConfig](d.tables, hopConfig).Uplink
	}
	if holder != p.owner {
		return 0
	}
	return cell
}

// keyOf returns the TEID that a packet came on, or else its session's longest prefix for it.
func (d *Datapath) keyOf(p *waitingPacket) lookupKey {
	packet := p.frame[ethernetSize:]
	_, to := icmp.Ends(packet)
	if headers := ipSize[family(to)] + udpSize + gtpuSize; d.ports.Load().isTunnelAddress(to) && len(packet) >= headers {
		return lookupKey{teid: gtpu.TEIDOf(datagramOf(p.frame).payload)}
	}
	key := lookupKey{prefix: netip.PrefixFrom(to, to.BitLen()), instance: p.instance}
	longest := -1
	for _, prefix := range p.owner.rules.Prefixes() {
		if prefix.Contains(to) && prefix.Bits() > longest {
			key.prefix, longest = prefix, prefix.Bits()
		}
	}
	return key
}

// awaitReleased waits until the packets that are released by now have re-entered. They name cells
// that must not be freed before. It fails only at the end.
func (d *Datapath) awaitReleased(ctx context.Context) bool {
	d.mu.Lock()
	d.released.awaited = len(d.released.packets)
	none := d.released.awaited == 0
	d.mu.Unlock()
	return none || await(ctx, d.released.caughtUp)
}

// reenterReleased sends released packets through the program, in order.
func (d *Datapath) reenterReleased(ctx context.Context) error {
	for await(ctx, d.released.due) {
		for ctx.Err() == nil && d.reenterBatch() {
			continue
		}
	}
	return nil
}

func (d *Datapath) reenterBatch() (more bool) {
	d.mu.Lock()
	n := min(len(d.released.packets), loopBatch)
	batch, frames := d.released.packets[:n], make([][]byte, 0, n)
	for _, p := range batch {
		switch {
		case p.frame == nil:
		case p.owner.gone:
			d.countDrop(bpfDropReasonDROP_BUFFER_DISCARDED)
		case p.buffered:
			_, _ = binary.Encode(p.frame[sourceMACAt:], binary.NativeEndian, p.rules) // it has a MAC's size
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
			atomic.AddUint64(&d.slowPath.BufferedBytes, -uint64(len(p.frame)))
		}
		d.dropReference(p.owner)
		if p.owner.gone {
			continue
		}
		d.setQueued(&p, false)
		if p.frame == nil {
			// The packets before it may still be in XDP, or in the slow path again.
			d.afterGraceFor(p.owner, func() { d.relayEndMarker(p.owner, p.endMarker) })
		} else if !p.buffered {
			decrease(&d.sessions[p.owner.slot].Slow, 1)
		}
	}
	return d.released.remove(n)
}

// remove takes off the first packets, which have re-entered, and reports whether any are left.
func (q *releaseQueue) remove(n int) (more bool) {
	clear(q.packets[:n])
	q.packets = q.packets[n:]
	if q.awaited > 0 && q.awaited <= n {
		nudge(q.caughtUp)
	}
	q.awaited = max(q.awaited-n, 0)
	return len(q.packets) > 0
}
