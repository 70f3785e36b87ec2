package datapath

import (
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/session"
)

// counterSetCells is the size of a counter set: one cell for its shards, and one for its drop counters.
const counterSetCells = 2

// A counterSet counts one PDR's traffic for a fixed group of URRs. When the PDR's URRs change it gets a new counter
// set, so each packet is counted for exactly the URRs that it met.
type counterSet struct {
	cell   uint32
	pdr    uint16
	uplink bool
	spent  *urr // set if it counts what takes this URR's quota action
	shares []share
}

// A share is a URR's part in a counter set.
type share struct {
	urr       *urr
	beforeQoS bool
}

func (a *counterSet) shareOf(u *urr) (share, bool) {
	for _, s := range a.shares {
		if s.urr == u {
			return s, true
		}
	}
	return share{}, false
}

// addCounterSet gives the build the session's present counter set for that purpose, or a new one.
func (b *build) addCounterSet(p *session.PDR, spent *urr) (err error) {
	a := &counterSet{pdr: p.ID, uplink: b.rules.Uplink(p), spent: spent}
	for _, id := range p.URRs {
		if w := b.limitsCellOf(id); w != nil && w.urr != spent {
			a.shares = append(a.shares, share{w.urr, b.rules.URR(id).BeforeQoS})
		}
	}
	if old := b.target.counterSetOf(p.ID, spent); old != nil && old.uplink == a.uplink && slices.Equal(old.shares, a.shares) {
		a = old
	} else if a.cell, err = b.d.takeHotCells(counterSetCells); err != nil {
		return err
	}
	b.counterSets = append(b.counterSets, a)
	return nil
}

func (c *compiled) counterSetOf(pdr uint16, spent *urr) *counterSet {
	for _, a := range c.counterSets {
		if a.pdr == pdr && a.spent == spent {
			return a
		}
	}
	return nil
}

// shards yields every shard of a counter set. It begins with the shared one, which takes the refunds, so that a refund
// is never read without the packet that it is for.
func (d *Datapath) shards(a *counterSet) iter.Seq[*bpfCounterShard] {
	return func(yield func(*bpfCounterShard) bool) {
		counters := view[bpfCounterSet](d.tables, a.cell)
		if !yield(&counters.Shared) || !yield(&counters.Own) {
			return
		}
		for s := range d.cacheEntriesOf(a) {
			if !yield(&s.Shard) {
				return
			}
		}
	}
}

// revoke moves the end of a shard's QER or URR credit back to its byte count, so that its next packet is checked.
func revoke(mark *uint32, shard *bpfCounterShard) {
	if at := uint32(atomic.LoadUint64(&shard.Bytes)); int32(atomic.LoadUint32(mark)-at) > 0 {
		atomic.StoreUint32(mark, at)
	}
}

func (d *Datapath) revokeURRCredit(a *counterSet) {
	for shard := range d.shards(a) {
		revoke(&shard.UrrCreditEnd, shard)
	}
}

// countPDRDrop adds a packet that the agent drops to the drop counters of a counter set.
func (d *Datapath) countPDRDrop(counterSet, length uint32) {
	drops := view[bpfDropCounters](d.tables, counterSet+1)
	atomic.AddUint64(&drops.Packets, 1)
	atomic.AddUint64(&drops.Bytes, uint64(length))
}

// refund is the agent's side of drop_admitted.
func (d *Datapath) refund(counterSet, length uint32) {
	shard := &view[bpfCounterSet](d.tables, counterSet).Shared
	atomic.AddUint64(&shard.Bytes, -uint64(length))
	atomic.AddUint64(&shard.Packets, ^uint64(0))
	decrease(&shard.QerCreditEnd, int(length))
	decrease(&shard.UrrCreditEnd, int(length))
	d.countPDRDrop(counterSet, length)
}

// A reading is a counter set's counters at one moment.
type reading struct {
	passed, lost, policed session.Count
	stopped               uint64
	last                  time.Time
}

func loadCount(packets, bytes *uint64) session.Count {
	return session.Count{Packets: atomic.LoadUint64(packets), Bytes: atomic.LoadUint64(bytes)}
}

func (d *Datapath) read(a *counterSet) reading {
	drops := view[bpfDropCounters](d.tables, a.cell+1)
	r := reading{lost: loadCount(&drops.Packets, &drops.Bytes), policed: loadCount(&drops.PolicedPackets, &drops.PolicedBytes)}
	for shard := range d.shards(a) {
		r.passed = r.passed.Add(loadCount(&shard.Packets, &shard.Bytes))
	}
	r.stopped = atomic.LoadUint64(&drops.Stopped)
	r.last = d.clock.time(atomic.LoadUint32(&view[bpfCounterSet](d.tables, a.cell).Last))
	for s := range d.cacheEntriesOf(a) {
		r.last = later(r.last, d.clock.time(atomic.LoadUint32(&s.Last)))
	}
	return r
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func (r reading) addToUsage(u *session.Usage, a *counterSet, s share) {
	counted := r.passed
	if s.beforeQoS {
		counted = counted.Add(r.policed)
	}
	if a.uplink {
		u.Uplink = u.Uplink.Add(counted)
	} else {
		u.Downlink, u.Dropped = u.Downlink.Add(counted), u.Dropped.Add(r.lost)
	}
	u.Stopped, u.Last = u.Stopped+r.stopped, later(u.Last, r.last)
}

func (r reading) addToTraffic(t *session.Traffic, a *counterSet) {
	if a.uplink {
		t.Uplink = t.Uplink.Add(r.passed)
	} else {
		t.Downlink = t.Downlink.Add(r.passed)
	}
	t.Dropped, t.Last = t.Dropped.Add(r.lost), later(t.Last, r.last)
}

// collectFirst moves the time of a counter set's first packet to its URRs, and has XDP note the next.
func (d *Datapath) collectFirst(a *counterSet) {
	first := d.clock.time(atomic.SwapUint32(&view[bpfCounterSet](d.tables, a.cell).First, 0))
	d.revokeURRCredit(a)
	for _, s := range a.shares {
		if known := &s.urr.past.First; !first.IsZero() && (known.IsZero() || first.Before(*known)) {
			*known = first
		}
	}
}

// settle reads and frees retired counter sets after their grace period. It also revokes the session's credit again,
// since a packet in flight may have renewed it under the old rules.
func (d *Datapath) settle(s *installed, counterSets []*counterSet) {
	for _, a := range counterSets {
		d.collectFirst(a)
		r := d.read(a)
		r.addToTraffic(&s.past, a)
		for _, share := range a.shares {
			r.addToUsage(&share.urr.past, a, share)
		}
		d.freeCells.Give(a.cell, counterSetCells)
		d.grace.cacheEntries = slices.AppendSeq(d.grace.cacheEntries, d.cacheEntriesOf(a))
	}
	s.retired = without(s.retired, counterSets)
	if len(counterSets) > 0 && (!s.gone || len(s.pendingFinals) > 0) {
		d.persist(s, nil, nil)
	}
	if !s.gone {
		d.arm(s)
		d.checkUsageEvents(s)
	}
}

// Traffic implements session.Datapath.
func (d *Datapath) Traffic(seid uint64) session.Traffic {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	if s == nil {
		return session.Traffic{}
	}
	t := s.past
	for _, a := range slices.Concat(s.counterSets, s.retired) {
		d.read(a).addToTraffic(&t, a)
	}
	t.Active = d.activeCandidate(s).remote
	for i := 0; s.buffer != nil && i < len(s.buffer.packets); i++ {
		if s.buffer.packets[i].buffered {
			t.Buffered++
		}
	}
	return t
}
