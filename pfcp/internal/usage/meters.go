package usage

import (
	"slices"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
)

// Meters are the meters of one session.
type Meters []Meter

// Clone returns meters that can be changed without touching these.
func (ms Meters) Clone() Meters {
	ms = slices.Clone(ms)
	for i := range ms {
		if c := ms[i].credit; c != nil {
			own := *c
			ms[i].credit = &own
		}
	}
	return ms
}

// Index returns the place of a URR's meter, or -1.
func (ms Meters) Index(urr uint32) int {
	for i := range ms {
		if ms[i].ID == urr {
			return i
		}
	}
	return -1
}

// Observe takes in the datapath's readings. A meter that has none sees only time pass.
func (ms Meters) Observe(readings []session.Usage, now clock.Instant) {
	for i := range ms {
		m := &ms[i]
		u := session.Usage{Uplink: m.counted.uplink, Downlink: m.counted.downlink, Dropped: m.dropped, Stopped: m.stopped}
		if at := slices.IndexFunc(readings, func(u session.Usage) bool { return u.URR == m.ID }); at >= 0 {
			u = readings[at]
		}
		m.observe(&u, now)
	}
}

// Deadline returns when the meters must next be read, or zero.
func (ms Meters) Deadline() clock.Instant {
	var next clock.Instant
	for i := range ms {
		next = clock.Earlier(next, ms[i].deadline())
	}
	return next
}

// Due reports whether a report is owed.
func (ms Meters) Due() bool {
	for i := range ms {
		if ms[i].due != 0 {
			return true
		}
	}
	return false
}

// Query makes an immediate report due.
func (m *Meter) Query() { m.due |= immediate }

// Follow makes reports due from the meters that are linked to a URR, and from those linked
// to them in turn (clause 5.2.2.4).
func (ms Meters) Follow(urr uint32) {
	for i := range ms {
		m := &ms[i]
		if m.ID != urr && m.triggers&^m.due&linked != 0 && m.credit != nil && slices.Contains(m.credit.links, urr) {
			m.due |= linked
			ms.Follow(m.ID)
		}
	}
}

// Collect returns the reports that are owed, and those linked to them.
func (ms Meters) Collect(query Query, now clock.Instant) []Report {
	for i := range ms {
		if ms[i].due != 0 {
			ms.Follow(ms[i].ID)
		}
	}
	var reports []Report
	for i := range ms {
		if ms[i].due != 0 {
			reports = ms[i].report(reports, query, now)
		}
	}
	return reports
}

// Final returns the last report of every meter, given the datapath's last readings.
func (ms Meters) Final(readings []session.Usage, now clock.Instant) []Report {
	ms.Observe(readings, now)
	reports := make([]Report, 0, len(ms))
	for i := range ms {
		ms[i].due |= termination
		reports = ms[i].report(reports, Query{}, now)
	}
	return reports
}
