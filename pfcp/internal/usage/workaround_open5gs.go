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

// QueryUsedQuotas makes an immediate report due from each URR that has a quota, and has counted packets since
// its last report. Others are left alone: Open5GS charges none of them, and where it has an OCS it passes
// on a 5G session's report to that, and then aborts.
func (ms Meters) QueryUsedQuotas() {
	for i := range ms {
		if m := &ms[i]; m.credit != nil && m.credit.granted != 0 && m.counted != m.reported {
			m.Query()
		}
	}
}
