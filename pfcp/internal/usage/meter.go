// Package usage is the reporting side of URRs (TS 29.244 clause 5.2.2). It turns the
// datapath's ever-growing counts into reports that add up, and says which limits the
// datapath must watch and when to look again. It does no I/O and reads no clock.
package usage

import (
	"time"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
)

// A Trigger is a set of Usage Report Trigger bits (clause 8.2.41), the first octet lowest.
type Trigger uint32

const (
	periodic        Trigger = 1 << 0
	volumeThreshold Trigger = 1 << 1
	timeThreshold   Trigger = 1 << 2
	quotaHolding    Trigger = 1 << 3
	startOfTraffic  Trigger = 1 << 4
	stopOfTraffic   Trigger = 1 << 5
	droppedDownlink Trigger = 1 << 6
	immediate       Trigger = 1 << 7
	volumeQuota     Trigger = 1 << 8
	timeQuota       Trigger = 1 << 9
	linked          Trigger = 1 << 10
	termination     Trigger = 1 << 11
	monitoringTime  Trigger = 1 << 12
	quotaValidity   Trigger = 1 << 19
)

// defaultStop is the silence that counts as a stop of traffic where the URR has no
// Inactivity Detection Time. TS 29.244 leaves it open.
const defaultStop = time.Minute

type seconds uint32

func (s seconds) duration() time.Duration { return time.Duration(s) * time.Second }

// provision is the part of a URR that most have.
type provision struct {
	threshold                         session.Volume
	periodEnd                         clock.Instant
	triggers                          Trigger
	period, timeThreshold, inactivity seconds
	method, information               uint8
}

// A Meter is the state of one URR. Amounts run from the URR's creation, and a report is
// the difference between two of them, so none is lost or told twice.
type Meter struct {
	provision
	credit *credit // nil for most URRs

	ID       uint32
	sequence uint32  // the next UR-SEQN
	due      Trigger // why a report is owed; triggers gather here until it can be sent
	flowing  bool    // between a start and a stop of traffic

	counted, reported counts
	thresholdFrom     session.Volume
	dropped           session.Count
	stopped           uint64

	timed, timeReported, timeThresholdFrom time.Duration
	timedTo                                clock.Instant // how far timed reaches; zero while time is not metered
	active                                 clock.Instant // the latest packet, or else the start by ISTM

	start, first clock.Instant // of the measurement, and of its first packet
}

type counts struct{ uplink, downlink session.Count }

func (c counts) volume() session.Volume {
	return session.Volume{Total: c.uplink.Bytes + c.downlink.Bytes, Uplink: c.uplink.Bytes, Downlink: c.downlink.Bytes}
}

func (c counts) minus(d counts) counts {
	less := func(a, b session.Count) session.Count {
		return session.Count{Packets: a.Packets - b.Packets, Bytes: a.Bytes - b.Bytes}
	}
	return counts{less(c.uplink, d.uplink), less(c.downlink, d.downlink)}
}

func parts(v *session.Volume) [3]*uint64 { return [3]*uint64{&v.Total, &v.Uplink, &v.Downlink} }

// beyond returns the limit that lies an amount above from. A part that is zero stays so.
func beyond(from, amount session.Volume) session.Volume {
	for i, part := range parts(&amount) {
		*part = above(*parts(&from)[i], *part)
	}
	return amount
}

func above(from, amount uint64) uint64 {
	if amount == 0 {
		return 0
	}
	return from + amount
}

// lower returns the limit that is reached as soon as either is.
func lower(a, b session.Volume) session.Volume {
	for i, part := range parts(&a) {
		if other := *parts(&b)[i]; *part == 0 || reaches(*part, other) {
			*part = other
		}
	}
	return a
}

func reaches(amount, limit uint64) bool { return limit != 0 && amount >= limit }

func (m *Meter) reached(limit session.Volume) bool {
	v := m.counted.volume()
	return reaches(v.Total, limit.Total) || reaches(v.Uplink, limit.Uplink) || reaches(v.Downlink, limit.Downlink)
}

func (m *Meter) paused() bool { return m.information&infoINAM != 0 }

// raise makes a report due, if the SMF asked for that trigger.
func (m *Meter) raise(t Trigger) { m.due |= t & m.triggers }

func (m *Meter) setVolumeThreshold(v session.Volume) {
	m.threshold, m.thresholdFrom = v, m.reported.volume()
}

func (m *Meter) setTimeThreshold(s seconds) { m.timeThreshold, m.timeThresholdFrom = s, m.timeReported }

func (m *Meter) volumeLimit() session.Volume {
	if m.triggers&volumeThreshold == 0 {
		return session.Volume{}
	}
	return beyond(m.thresholdFrom, m.threshold)
}

// whenTimed returns when the metered time reaches an amount, or zero while it stands still.
func (m *Meter) whenTimed(amount time.Duration) clock.Instant {
	if m.timedTo == 0 {
		return 0
	}
	return m.timedTo.Add(amount - m.timed)
}

func (m *Meter) timeLimit() (limit time.Duration, ok bool) {
	return m.timeThresholdFrom + m.timeThreshold.duration(), m.triggers&timeThreshold != 0 && m.timeThreshold != 0
}

// idleAt returns when traffic counts as stopped unless a packet comes, or zero if nothing hangs on that.
func (m *Meter) idleAt() clock.Instant {
	switch {
	case m.inactivity != 0 && (m.flowing || m.timedTo != 0):
		return m.active.Add(m.inactivity.duration())
	case m.flowing && m.triggers&stopOfTraffic != 0:
		return m.active.Add(defaultStop)
	}
	return 0
}

// pass lets time go by without a packet. The Inactivity Detection Time itself is metered.
func (m *Meter) pass(to clock.Instant) {
	idle := m.idleAt()
	stops := idle.Reached(to) && m.inactivity != 0
	if idle.Reached(to) && m.flowing {
		m.flowing = false
		m.raise(stopOfTraffic)
	}
	if stops {
		to = idle
	}
	if m.timedTo != 0 && to > m.timedTo {
		m.timed, m.timedTo = m.timed+to.Sub(m.timedTo), to
	}
	if stops {
		m.timedTo = 0
	}
}

// observe takes in a reading, and notes the triggers that it and the time have reached.
func (m *Meter) observe(u *session.Usage, now clock.Instant) {
	reading := counts{u.Uplink, u.Downlink}
	foundNoQuota := u.Stopped != m.stopped
	m.dropped, m.stopped = u.Dropped, u.Stopped
	if m.paused() {
		m.skip(reading)
		return
	}
	if reading != m.counted {
		m.counted = reading
		// A packet that is counted while the datapath is being read may have left no time yet.
		last := max(m.active, clock.Earlier(clock.Of(u.Last), now))
		m.traffic(max(m.start, clock.Earlier(clock.Of(u.First), last)), last)
	}
	if end := m.cutOff(); end.Reached(now) {
		m.pass(end)
		m.timedTo = 0 // there has been no service since
	}
	m.pass(now)
	if foundNoQuota && m.awaitsPacketWithoutQuota() {
		m.flowing, m.active = true, now
		m.raise(startOfTraffic)
	}

	if m.periodEnd.Reached(now) {
		period := m.period.duration()
		m.periodEnd = m.periodEnd.Add(now.Sub(m.periodEnd).Truncate(period) + period)
		m.raise(periodic)
	}
	var crossed Trigger
	if m.reached(m.volumeLimit()) {
		crossed |= volumeThreshold
	}
	if limit, ok := m.timeLimit(); ok && m.timed >= limit {
		crossed |= timeThreshold
	}
	if crossed != 0 {
		// Reaching one threshold applies them all anew. Other reports leave them running.
		m.thresholdFrom, m.timeThresholdFrom = m.counted.volume(), m.timed
		m.raise(crossed)
	}
	if m.credit != nil {
		m.observeCredit(now)
	}
}

// traffic notes packets from first to last. The meter is read at least once in each
// Inactivity Detection Time, so no gap between them is longer than that.
func (m *Meter) traffic(first, last clock.Instant) {
	m.pass(first)
	if !m.flowing {
		m.flowing = true
		m.raise(startOfTraffic)
	}
	if m.timedTo == 0 {
		m.timedTo = first
	}
	if m.first == 0 {
		m.first = first
	}
	m.active = max(first, last)
}

// skip passes over what the datapath counted while measurement was inactive (INAM).
func (m *Meter) skip(reading counts) {
	gap := reading.minus(m.counted).volume()
	m.reported = reading.minus(m.counted.minus(m.reported))
	m.counted = reading
	for i, part := range parts(&m.thresholdFrom) {
		*part += *parts(&gap)[i]
	}
	if c := m.credit; c != nil {
		c.quotaEnd = beyond(gap, c.quotaEnd)
		c.dropsFrom = m.dropped
	}
}

// Limits returns what the datapath must watch for this URR.
func (m *Meter) Limits() session.Limits {
	var limits session.Limits
	if m.paused() {
		return limits
	}
	limits.EventAt = m.volumeLimit()
	if m.awaitsTraffic() {
		limits.EventAt.Total = m.counted.volume().Total + 1
	}
	if m.awaitsPacketWithoutQuota() {
		limits.EventAtStopped = m.stopped + 1
	}
	if m.credit != nil {
		m.credit.limit(&limits, m.triggers)
		limits.StopAt = m.cutOff().Uptime()
	}
	return limits
}

// awaitsPacketWithoutQuota reports whether a packet that finds no quota is a start of traffic. The SMF
// would otherwise never learn that it should ask for one.
func (m *Meter) awaitsPacketWithoutQuota() bool {
	return !m.flowing && m.triggers&startOfTraffic != 0 && m.stopsTraffic()
}

// awaitsTraffic reports whether the next packet starts something that cannot wait for the next reading.
func (m *Meter) awaitsTraffic() bool {
	_, limited := m.timeLimit()
	limited = limited || m.credit != nil && m.credit.running(timeQuota)
	return !m.flowing && m.triggers&(startOfTraffic|stopOfTraffic) != 0 ||
		m.timedTo == 0 && (limited || m.inactivity != 0)
}

// deadline returns when the meter must be read even if no usage event comes, or zero.
func (m *Meter) deadline() clock.Instant {
	if m.paused() {
		return 0
	}
	next := clock.Earlier(m.periodEnd, m.idleAt())
	if limit, ok := m.timeLimit(); ok {
		next = clock.Earlier(next, m.whenTimed(limit))
	}
	if c := m.credit; c != nil {
		next = clock.Earlier(clock.Earlier(next, c.monitoring), clock.Earlier(m.heldUntil(), m.validUntil()))
		if c.running(timeQuota) {
			next = clock.Earlier(next, m.whenTimed(c.timeEnd))
		}
	}
	return next
}
