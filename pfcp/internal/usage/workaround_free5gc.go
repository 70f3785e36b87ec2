package usage

import (
	"cmp"
	"slices"
	"time"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// This file has what URRs do for free5GC beyond TS 29.244, or against it.

// grantZeroIfLeftOut stops the traffic of a URR that has the trigger VOLQU and never had a Volume Quota.
// That is how free5GC grants a quota of zero.
func (m *Meter) grantZeroIfLeftOut() {
	if m.triggers&volumeQuota != 0 && m.needCredit().granted&volumeQuota == 0 {
		m.grantVolume(grant{zero: true})
	}
}

// validityAsDate reads a Quota Validity Time of more than a year as a date. Clause 8.2.132 gives a
// duration, but free5GC sends a date, and one long past when it means none.
func validityAsDate(value seconds, now clock.Instant) (until clock.Instant, isDate bool) {
	const longest = 365 * 24 * time.Hour
	if value.duration() <= longest {
		return 0, false
	}
	return clock.Of(wire.Stamp(value).Time(now.Time())), true
}

// SortByVolume puts the URRs with the most usage first, and returns how many reports are of URRs that
// have any. The reports of one URR keep their order.
func SortByVolume(reports []Report) (used int) {
	totals := map[uint32]uint64{}
	for _, r := range reports {
		totals[r.urr] += r.counts.volume().Total
	}
	slices.SortStableFunc(reports, func(a, b Report) int { return cmp.Compare(totals[b.urr], totals[a.urr]) })
	for _, r := range reports {
		if totals[r.urr] > 0 {
			used++
		}
	}
	return used
}

// Shorten leaves the time stamps and the counts of packets out of reports, which halves them.
func Shorten(reports []Report) {
	for i := range reports {
		reports[i].short = true
	}
}
