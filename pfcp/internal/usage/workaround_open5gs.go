package usage

import (
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// This file has what URRs do for Open5GS beyond TS 29.244, or against it.

// renewWhatIsLeftOut takes a new Volume Quota for a whole new grant. Open5GS passes on a grant from Gy
// with its Volume Quota, and of the rest only what differs from the grant before. Kept as they stand,
// the Time Quota would stay spent and cut the UE off, and the Quota Validity Time would end only once.
func (m *Meter) renewWhatIsLeftOut(ies wire.Scanner, now clock.Instant) {
	has := func(kind uint16) bool {
		_, found := ies.Find(kind)
		return found
	}
	c := m.credit
	if c == nil || !has(ie.VolumeQuota) {
		return
	}
	renewsTime := m.triggers&timeQuota != 0 && c.timeQuota != 0 && !has(ie.TimeQuota)
	renewsValidity := m.triggers&quotaValidity != 0 && c.validity != 0 && !has(ie.QuotaValidityTime)
	if renewsTime {
		m.grantTime(c.timeQuota)
	}
	if renewsValidity {
		m.setValidity(now.Add(c.validity.duration()), c.validity, now)
	}
	// The thresholds of such a grant lie a little short of its quotas, so they start anew with those.
	if renewsTime || renewsValidity {
		m.setVolumeThreshold(m.threshold)
		m.setTimeThreshold(m.timeThreshold)
	}
}
