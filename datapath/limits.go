package datapath

import (
	"math"
	"sync/atomic"

	"hopon/internal/session"
)

type parts = [bpfVolumePartPARTS]uint64

func partsOf(v session.Volume) parts {
	return parts{bpfVolumePartPART_TOTAL: v.Total, bpfVolumePartPART_UPLINK: v.Uplink, bpfVolumePartPART_DOWNLINK: v.Downlink}
}

func usedParts(u session.Usage) parts {
	return partsOf(session.Volume{Total: u.Uplink.Bytes + u.Downlink.Bytes, Uplink: u.Uplink.Bytes, Downlink: u.Downlink.Bytes})
}

// remaining returns what a limit leaves after some use. No limit leaves everything.
func remaining(limit, used uint64) uint64 {
	if limit == 0 {
		return math.MaxUint64
	}
	return limit - min(limit, used)
}

func reached(limit session.Volume, u session.Usage) bool {
	used := usedParts(u)
	for i, part := range partsOf(limit) {
		if remaining(part, used[i]) == 0 {
			return true
		}
	}
	return false
}

// arm writes a session's limits where XDP checks them, and revokes the credit that earlier
// ones allowed. XDP sums only the present counter sets, so what others counted is taken off.
func (d *Datapath) arm(s *installed) {
	for _, w := range s.limitsCells {
		cell, limits := view[bpfUrrLimits](d.tables, w.cell), w.urr.limits
		eventAt, quota := partsOf(limits.EventAt), partsOf(limits.Quota)
		for i, used := range usedParts(d.sum(w.urr.past, w.urr, s.retired)) {
			left := remaining(quota[i], used)
			if limits.Exhausted {
				left = 0
			}
			atomic.StoreUint64(&cell.EventAt[i], remaining(eventAt[i], used))
			atomic.StoreUint64(&cell.Quota[i], left)
		}
		atomic.StoreUint32(&cell.StopAt, limits.StopAt)
		atomic.StoreUint32(&cell.EventIfStopped, uint32(min(limits.EventAtStopped, 1)))
	}
	for _, a := range s.counterSets {
		d.armDropCounters(s, a)
		d.revokeURRCredit(a)
	}
}

// armDropCounters sets the drop counts at which a downlink counter set raises a usage event. A URR's drops may be
// spread over n counter sets, of which one must use up an nth of what is left before the URR's limit is reached. So
// each raises the event at an nth, and N4 then sets the limits again.
func (d *Datapath) armDropCounters(s *installed, a *counterSet) {
	if a.uplink {
		return
	}
	packets, bytes := uint64(math.MaxUint64), uint64(math.MaxUint64)
	for _, share := range a.shares {
		if eventAt := share.urr.limits.EventAtDropped; eventAt != (session.Count{}) {
			dropped := d.usageOf(s, share.urr).Dropped
			packets, bytes = min(packets, remaining(eventAt.Packets, dropped.Packets)), min(bytes, remaining(eventAt.Bytes, dropped.Bytes))
		}
	}
	drops := view[bpfDropCounters](d.tables, a.cell+1)
	set := func(eventAt, count *uint64, left uint64) {
		at := uint64(0)
		if left != math.MaxUint64 {
			at = atomic.LoadUint64(count) + max(left/uint64(len(s.counterSets)), 1)
		}
		atomic.StoreUint64(eventAt, at)
	}
	set(&drops.EventAtPackets, &drops.Packets, packets)
	set(&drops.EventAtBytes, &drops.Bytes, bytes)
}

// checkUsageEvents raises the usage event if a limit is already reached. XDP would notice only with the next packet,
// and none may come.
func (d *Datapath) checkUsageEvents(s *installed) {
	for _, w := range s.limitsCells {
		limits, u := w.urr.limits, d.usageOf(s, w.urr)
		due := reached(limits.EventAt, u) || remaining(limits.EventAtStopped, u.Stopped) == 0 ||
			remaining(limits.EventAtDropped.Packets, u.Dropped.Packets) == 0 || remaining(limits.EventAtDropped.Bytes, u.Dropped.Bytes) == 0
		if due && atomic.SwapUint32(&d.sessions[s.slot].UsageEvent, 1) == 0 {
			d.ring(s)
		}
	}
}

// farOf returns the FAR that a PDR's packets take now, as XDP picks it, or nil for none.
func (d *Datapath) farOf(s *installed, p *session.PDR) *session.FAR {
	far := s.rules.FAR(p.FAR)
	if s.rules.Closed(p) {
		return nil
	}
	sends := far.Tunnel.IsValid() || far.ToN6()
	if s.rules.Follows(far) {
		sends = !s.rules.Uplink(p) && !d.awaitsHop(s, p, far) || s.rules.Uplink(p) && s.hop.own.peer != nil
	}
	if far.Action != session.Forward || !sends {
		return far
	}
	for _, share := range s.counterSetOf(p.ID, nil).shares {
		if u := share.urr; u.limits.Exhausted || reached(u.limits.Quota, d.usageOf(s, u)) {
			if rule := s.rules.URR(u.id); rule.HasQuotaFAR {
				return s.rules.FAR(rule.QuotaFAR)
			}
			return nil
		}
	}
	return far
}
