package usage

import (
	"time"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
)

// credit is the part of a URR that comes with credit control: quotas, links, the Monitoring
// Time and the threshold of drops. It is kept apart so that other URRs stay small.
type credit struct {
	granted Trigger // volumeQuota and timeQuota, for those that the URR has
	spent   Trigger // why traffic is stopped: either of those, quotaHolding or quotaValidity

	quotaEnd              session.Volume
	timeEnd               time.Duration
	holding               seconds
	heldSince, validUntil clock.Instant
	timeQuota, validity   seconds // as last given; zero for none

	dropThreshold, dropsFrom session.Count

	links []uint32

	monitoring clock.Instant
	next       subsequent
	before     []Report // usage up to a Monitoring Time, kept for the next report
}

// subsequent is what replaces thresholds and quotas at the Monitoring Time.
type subsequent struct {
	given                    Trigger
	threshold                session.Volume
	quota                    grant
	timeThreshold, timeQuota seconds
}

// A grant is a volume quota. Since a zero in a Volume sets no limit, a quota of zero is marked.
type grant struct {
	session.Volume
	zero bool
}

func (m *Meter) needCredit() *credit {
	if m.credit == nil {
		m.credit = new(credit)
	}
	return m.credit
}

func (c *credit) subsequent(t Trigger) *subsequent {
	c.next.given |= t
	return &c.next
}

// stopsTraffic reports whether the URR is waiting for a new grant.
func (m *Meter) stopsTraffic() bool { return m.credit != nil && m.credit.spent != 0 }

// running reports whether the URR has that kind of quota, and some of it left.
func (c *credit) running(quota Trigger) bool { return c.granted&^c.spent&quota != 0 }

// renew lets traffic flow on a new quota. One of zero stops it, and needs no report.
func (c *credit) renew(quota Trigger, zero bool) {
	c.granted |= quota
	c.spent &^= quota | quotaHolding | quotaValidity
	if zero {
		c.spent |= quota
	}
}

func (m *Meter) grantVolume(g grant) {
	c := m.needCredit()
	c.quotaEnd = beyond(m.reported.volume(), g.Volume)
	c.renew(volumeQuota, g.zero)
}

func (m *Meter) grantTime(s seconds) {
	c := m.needCredit()
	c.timeEnd = m.timeReported + s.duration()
	c.timeQuota = s
	c.renew(timeQuota, s == 0)
}

// setValidity starts a Quota Validity Time, which was given as that duration or else as a date.
// One that is over already starts nothing.
func (m *Meter) setValidity(until clock.Instant, given seconds, now clock.Instant) {
	c := m.needCredit()
	c.validity = given
	if until > now {
		c.validUntil = until
		c.spent &^= quotaValidity
	}
}

// heldUntil returns when the Quota Holding Time runs out unless a packet comes, or zero.
func (m *Meter) heldUntil() clock.Instant {
	c := m.credit
	if c.holding == 0 || c.heldSince == 0 || m.triggers&quotaHolding == 0 {
		return 0
	}
	return max(c.heldSince, m.active).Add(c.holding.duration())
}

func (m *Meter) validUntil() clock.Instant {
	if m.triggers&quotaValidity == 0 {
		return 0
	}
	return m.credit.validUntil
}

// cutOffDelay leaves the end of a quota to the agent while it runs.
const cutOffDelay = time.Second

// cutOff returns when XDP must stop the traffic on its own, or zero if the time cannot be known ahead.
func (m *Meter) cutOff() clock.Instant {
	c := m.credit
	if c == nil || c.granted == 0 || c.spent != 0 {
		return 0
	}
	end := m.validUntil()
	if c.running(timeQuota) && m.inactivity == 0 {
		end = clock.Earlier(end, m.whenTimed(c.timeEnd))
	}
	if renewed := c.next.given&(timeQuota|volumeQuota) != 0 && c.monitoring.Reached(end); end == 0 || renewed {
		return 0
	}
	return end.Add(cutOffDelay)
}

func (c *credit) dropLimit() session.Count {
	return session.Count{
		Packets: above(c.dropsFrom.Packets, c.dropThreshold.Packets),
		Bytes:   above(c.dropsFrom.Bytes, c.dropThreshold.Bytes),
	}
}

func (m *Meter) observeCredit(now clock.Instant) {
	c := m.credit
	var ended Trigger
	if c.running(volumeQuota) && m.reached(c.quotaEnd) {
		ended |= volumeQuota
	}
	if c.running(timeQuota) && m.timed >= c.timeEnd {
		ended |= timeQuota
	}
	if m.heldUntil().Reached(now) {
		ended, c.heldSince, m.flowing = ended|quotaHolding, 0, false
	}
	if m.validUntil().Reached(now) {
		ended, c.validUntil = ended|quotaValidity, 0
	}
	m.raise(ended)
	if c.granted != 0 {
		c.spent |= ended
	}
	if c.spent != 0 {
		m.timedTo = 0 // time without service is not used time
	}

	if limit := c.dropLimit(); reaches(m.dropped.Packets, limit.Packets) || reaches(m.dropped.Bytes, limit.Bytes) {
		c.dropsFrom = m.dropped
		m.raise(droppedDownlink)
	}
	if c.monitoring.Reached(now) {
		m.split(now)
	}
}

// split closes the measurement at the Monitoring Time. That sends nothing, or a change of
// tariff would make every session report at once: the next report has both parts.
func (m *Meter) split(now clock.Instant) {
	c := m.credit
	if len(c.before) == 0 {
		part := m.cut(monitoringTime, now)
		part.information = usageBefore
		c.before = []Report{part}
	} else {
		// A second Monitoring Time before any report: only one part is kept, so report both now.
		m.due |= monitoringTime
	}
	if c.next.given&volumeThreshold != 0 {
		m.setVolumeThreshold(c.next.threshold)
	}
	if c.next.given&timeThreshold != 0 {
		m.setTimeThreshold(c.next.timeThreshold)
	}
	if c.next.given&volumeQuota != 0 {
		m.grantVolume(c.next.quota)
	}
	if c.next.given&timeQuota != 0 {
		m.grantTime(c.next.timeQuota)
	}
	c.monitoring, c.next = 0, subsequent{}
}

func (c *credit) limit(limits *session.Limits, triggers Trigger) {
	limits.Quota, limits.Exhausted = c.quotaEnd, c.spent != 0
	if c.running(volumeQuota) {
		limits.EventAt = lower(limits.EventAt, c.quotaEnd)
	}
	if triggers&droppedDownlink != 0 {
		limits.EventAtDropped = c.dropLimit()
	}
}
