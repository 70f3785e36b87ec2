package datapath

import (
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

// A urr lives as long as its ID is in the session.
type urr struct {
	id     uint32
	limits session.Limits
	given  session.Limits   // by the latest Change
	past   session.Usage    // of the counter sets that are gone
	told   [2]session.Count // the most that has been read, downlink and uplink
}

// adopt takes the limits that a Change gives. If they are the same as in the previous Change they are ignored, since
// SetLimits may have given newer ones meanwhile.
func (u *urr) adopt(limits session.Limits) {
	if limits != u.given {
		u.limits, u.given = limits, limits
	}
}

// A limitsCell is the cell in which XDP finds a URR's limits. Each version of the session's rules has its own.
type limitsCell struct {
	urr  *urr
	cell uint32
}

func (c *compiled) limitsCellOf(id uint32) *limitsCell {
	for i := range c.limitsCells {
		if c.limitsCells[i].urr.id == id {
			return &c.limitsCells[i]
		}
	}
	return nil
}

// compileUsage gives each PDR its counter sets, and each URR a limits cell over those it has a share in.
func (b *build) compileUsage() error {
	b.counterSets = make([]*counterSet, 0, len(b.rules.PDRs))
	for _, rule := range b.rules.URRs {
		if old := b.target.limitsCellOf(rule.ID); old != nil {
			b.limitsCells = append(b.limitsCells, limitsCell{urr: old.urr})
		} else {
			b.limitsCells = append(b.limitsCells, limitsCell{urr: &urr{id: rule.ID, past: session.Usage{URR: rule.ID}}})
		}
	}
	for i := range b.rules.PDRs {
		p := &b.rules.PDRs[i]
		err := b.addCounterSet(p, nil)
		for _, id := range p.URRs {
			if rule := b.rules.URR(id); err == nil && rule != nil && rule.HasQuotaFAR {
				err = b.addCounterSet(p, b.limitsCellOf(id).urr)
			}
		}
		if err != nil {
			return err
		}
	}
	for i := range b.limitsCells {
		if err := b.storeLimitsCell(&b.limitsCells[i]); err != nil {
			return err
		}
	}
	return nil
}

func (b *build) storeLimitsCell(w *limitsCell) (err error) {
	members := make([]uint32, 0, 8)
	for _, a := range b.counterSets {
		if _, ok := a.shareOf(w.urr); ok {
			members = append(members, a.cell<<1|uint32(way(!a.uplink)))
		}
	}
	if w.cell, err = b.take(1 + cellsFor[uint32](len(members))); err != nil || len(members) == 0 {
		return err
	}
	cell := view[bpfUrrLimits](b.d.tables, w.cell)
	cell.Members, cell.MemberCount = w.cell+1, uint16(len(members))
	if b.rules.URR(w.urr.id).BeforeQoS {
		cell.BeforeQos = 1
	}
	copy(viewRun[uint32](b.d.tables, cell.Members, len(members)), members)
	return nil
}

// urrRefs adds a rule reference for each URR. A quota action has no quota action of its own.
func (b *build) urrRefs(refs []bpfRuleRef, p *session.PDR, spent *urr) ([]bpfRuleRef, error) {
	for _, s := range b.counterSetOf(p.ID, spent).shares {
		ref := bpfRuleRef{Kind: uint8(bpfRefKindREF_USAGE), Cell: b.limitsCellOf(s.urr.id).cell}
		if rule := b.rules.URR(s.urr.id); rule.HasQuotaFAR && spent == nil {
			far := b.rules.FAR(rule.QuotaFAR)
			if far == nil {
				return nil, session.Refuse(session.KindURR, rule.ID, "its FAR for quota action, %d, does not exist: create it", rule.QuotaFAR)
			}
			record, err := b.compilePDR(p, far, s.urr)
			if err == nil {
				ref.QuotaAction, err = b.store(record)
			}
			if err != nil {
				return nil, err
			}
		}
		refs = append(refs, ref)
	}
	return refs, nil
}

// sum adds a URR's share of some counter sets to a usage.
func (d *Datapath) sum(usage session.Usage, u *urr, counterSets []*counterSet) session.Usage {
	for _, a := range counterSets {
		if s, ok := a.shareOf(u); ok {
			d.read(a).addToUsage(&usage, a, s)
		}
	}
	return usage
}

func (d *Datapath) usageOf(s *installed, u *urr) session.Usage {
	return d.sum(d.sum(u.past, u, s.retired), u, s.counterSets)
}

func (d *Datapath) collect(s *installed, urrs []*urr) []session.Usage {
	if len(urrs) == 0 {
		return nil
	}
	for _, a := range slices.Concat(s.counterSets, s.retired) {
		d.collectFirst(a)
	}
	all := make([]session.Usage, len(urrs))
	for i, u := range urrs {
		all[i] = d.usageOf(s, u)
		u.past.First = time.Time{}
		// Usage must not fall when a packet that was read is refunded.
		for j, now := range []*session.Count{&all[i].Downlink, &all[i].Uplink} {
			told := &u.told[j]
			*now = session.Count{Packets: max(now.Packets, told.Packets), Bytes: max(now.Bytes, told.Bytes)}
			*told = *now
		}
	}
	return all
}

// Usage implements session.Datapath.
func (d *Datapath) Usage(seid uint64) []session.Usage {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.find(seid); s != nil {
		return d.collect(s, urrsOf(s.limitsCells))
	}
	return nil
}

func urrsOf(limitsCells []limitsCell) []*urr {
	all := make([]*urr, len(limitsCells))
	for i, w := range limitsCells {
		all[i] = w.urr
	}
	return all
}

// A pendingFinal has the URRs that one request has ended. Their final usage is read after the grace period, since
// packets in flight may still add to it.
type pendingFinal struct {
	finalID uint64
	urrs    []*urr
}

// end notes the URRs whose final usage a step waits for. It returns nil if the step wants none.
func (s *installed) end(limitsCells []limitsCell, step session.Step) *pendingFinal {
	if step.Final == nil {
		return nil
	}
	s.pendingFinals = append(s.pendingFinals, &pendingFinal{step.FinalID, urrsOf(limitsCells)})
	return s.pendingFinals[len(s.pendingFinals)-1]
}

// conclude moves the final usage of URRs from their session's entry in the journal to one of its own.
func (d *Datapath) conclude(s *installed, k *pendingFinal) []session.Usage {
	usage := d.collect(s, k.urrs)
	s.pendingFinals = without(s.pendingFinals, []*pendingFinal{k})
	d.persist(s, nil, nil)
	d.batch.Put(journal.Key{Kind: journal.Final, ID: k.finalID}, func(c *codec.Codec) { codeFinal(c, &usage) })
	return usage
}

// report hands that usage over, once the lock is free.
func (d *Datapath) report(s *installed, k *pendingFinal, final func([]session.Usage)) {
	var usage []session.Usage
	if k != nil {
		usage = d.conclude(s, k)
	}
	if final != nil {
		d.grace.callbacks = append(d.grace.callbacks, func() { final(usage) })
	}
}

// SetLimits implements session.Datapath.
func (d *Datapath) SetLimits(seid uint64, id uint32, limits session.Limits) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	if s == nil || s.limitsCellOf(id) == nil {
		return
	}
	s.limitsCellOf(id).urr.limits = limits
	d.renewDeadlines(s)
	released := d.prepareRelease(s, s.rules)
	d.arm(s)
	d.release(s, released)
	d.answerUsageEvent(s)
	d.afterGraceFor(s, func() { d.settle(s, nil) })
}

// answerUsageEvent follows new limits from N4. It clears the session's usage event, so that XDP can raise the next.
func (d *Datapath) answerUsageEvent(s *installed) {
	atomic.StoreUint32(&d.sessions[s.slot].UsageEvent, 0)
	d.checkUsageEvents(s)
}
