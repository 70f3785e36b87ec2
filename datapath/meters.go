package datapath

import (
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/session"
)

const (
	// burst is how far a flow may run ahead of its rate. It outlasts the 200 ms for which
	// TCP pauses when it has lost a whole flight.
	burst = 250 * time.Millisecond
	// creditTime is how much of a rate a shard may pay for at once.
	creditTime = 10 * time.Millisecond
)

// The words of a QER's cell. Each has the downlink's bucket, and the next the uplink's.
const (
	wordMBR = 2 * iota
	wordGBR
	wordPackets
)

// Downlink that comes back in a handover has passed the downlink's buckets already. It has two of its own.
const (
	wordForwardedMBR = wordPackets + 2 + iota
	wordForwardedPackets
)

// A bucket is the cell that has a QER's state. It outlives changes of the rules.
type bucket struct{ qer, cell uint32 }

func (b *build) bucketOf(qer uint32) (uint32, error) {
	isIt := func(k bucket) bool { return k.qer == qer }
	if i := slices.IndexFunc(b.buckets, isIt); i >= 0 {
		return b.buckets[i].cell, nil
	}
	found := bucket{qer: qer}
	if i := slices.IndexFunc(b.target.buckets, isIt); i >= 0 {
		found = b.target.buckets[i]
	} else {
		var err error
		if found.cell, err = b.d.takeCells(1); err != nil {
			return 0, err
		}
	}
	b.buckets = append(b.buckets, found)
	return found.cell, nil
}

// compileRefs lists what a compiled PDR's URRs and QERs ask of its packets.
func (b *build) compileRefs(a *bpfCompiledPdr, p *session.PDR, spent *urr) error {
	refs, err := b.urrRefs(make([]bpfRuleRef, 0, len(p.URRs)+len(p.QERs)), p, spent)
	if err != nil {
		return err
	}
	if refs, err = b.qerRefs(refs, a, p); err != nil || len(refs) == 0 {
		return err
	}
	if a.Refs, err = b.take(cellsFor[bpfRuleRef](len(refs))); err != nil {
		return err
	}
	a.RefCount = uint8(copy(viewRun[bpfRuleRef](b.d.tables, a.Refs, len(refs)), refs))
	return nil
}

func (b *build) qerRefs(refs []bpfRuleRef, a *bpfCompiledPdr, p *session.PDR) (_ []bpfRuleRef, err error) {
	uplink, guarantee := b.rules.Uplink(p), b.rules.Guarantee(p)
	mbrWord, packetsWord := wordMBR, wordPackets
	if b.rules.ForwardsDownlink(p) {
		mbrWord, packetsWord, guarantee = wordForwardedMBR, wordForwardedPackets, nil
	}
	a.Credit = uint16(bpfLimitCREDIT_BYTES)
	add := func(q *session.QER, kind bpfRefKind, word int, cost, span uint64) {
		ref := bpfRuleRef{Kind: uint8(kind), Word: uint8(word + way(uplink)), Cost: cost, Span: span}
		if err == nil {
			ref.Cell, err = b.bucketOf(q.ID)
			refs = append(refs, ref)
		}
	}
	addRate := func(q *session.QER, kind bpfRefKind, word int, kbps uint64) {
		const nanosecondsAByteAtOneKbps = 8_000_000
		cost := (nanosecondsAByteAtOneKbps<<(bpfLimitTICK_SHIFT+bpfLimitCOST_SHIFT) + kbps/2) / kbps
		add(q, kind, word, cost, uint64(burst)<<bpfLimitTICK_SHIFT)
		a.Credit = uint16(min(uint64(a.Credit), kbps*uint64(creditTime/time.Millisecond)/8))
	}
	if guarantee != nil {
		e := guarantee.Way(uplink)
		kbps := e.GBR
		if e.MBR != 0 {
			kbps = min(kbps, e.MBR)
		}
		addRate(guarantee, bpfRefKindREF_GUARANTEE, wordGBR, kbps)
	}
	for _, id := range p.QERs {
		q := b.rules.QER(id)
		e := q.Way(uplink)
		if e.MBR != 0 && guarantee != nil && b.rules.Yields(q, guarantee) {
			addRate(q, bpfRefKindREF_YIELDING_RATE, mbrWord, e.MBR)
		} else if e.MBR != 0 {
			addRate(q, bpfRefKindREF_RATE, mbrWord, e.MBR)
		}
		if e.Period != 0 {
			add(q, bpfRefKindREF_PACKETS, packetsWord, uint64(e.Packets), uint64(max(e.Period/b.d.clock.tick, 1)))
		}
	}
	return refs, err
}

// resetChangedBuckets forgives what was owed at a rate that no longer applies.
func (d *Datapath) resetChangedBuckets(old, next *compiled) {
	for _, k := range next.buckets {
		if !slices.Contains(old.buckets, k) {
			continue
		}
		for _, uplink := range []bool{false, true} {
			was, is := old.rules.QER(k.qer).Way(uplink), next.rules.QER(k.qer).Way(uplink)
			mbr, packets := was.MBR != is.MBR, was.Period != is.Period || was.Packets != is.Packets
			for word, changed := range [...]bool{
				wordMBR:              mbr,
				wordGBR:              was.GBR != is.GBR,
				wordPackets:          packets,
				wordForwardedMBR:     mbr && !uplink,
				wordForwardedPackets: packets && !uplink,
			} {
				if changed {
					atomic.StoreUint64(&d.cells[k.cell].Words[word+way(uplink)], 0)
				}
			}
		}
	}
}

// revokeQERCredit takes back what a counter set's shards have paid for ahead, at earlier rates.
func (d *Datapath) revokeQERCredit(a *counterSet) {
	for shard := range d.shards(a) {
		revoke(&shard.QerCreditEnd, shard)
	}
}
