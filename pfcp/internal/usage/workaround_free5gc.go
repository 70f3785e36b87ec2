package usage

import (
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
