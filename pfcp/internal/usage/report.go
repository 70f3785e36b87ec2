package usage

import (
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// Usage Information (clause 8.2.57).
const (
	usageBefore = 1 << iota
	usageAfter
)

// A Report is one Usage Report.
type Report struct {
	urr, sequence       uint32
	trigger             Trigger
	duration            seconds
	counts              counts
	start, end          clock.Instant
	first, last         clock.Instant
	query               Query
	method, information uint8
	short               bool // see Shorten
}

// A Query is the Query URR Reference of a request, if it has one.
type Query struct {
	Reference uint32
	Given     bool
}

// cut ends the measurement and begins the next. Fractions of a second are carried over.
func (m *Meter) cut(trigger Trigger, now clock.Instant) Report {
	r := Report{
		urr: m.ID, sequence: m.sequence, trigger: trigger, method: m.method,
		counts:   m.counted.minus(m.reported),
		duration: seconds((m.timed - m.timeReported) / time.Second),
		start:    m.start, end: now, first: m.first, last: m.active,
	}
	m.sequence++
	m.reported, m.start, m.first = m.counted, now, 0
	m.timeReported += r.duration.duration()
	return r
}

// report appends what is due.
func (m *Meter) report(reports []Report, query Query, now clock.Instant) []Report {
	r := m.cut(m.due, now)
	if m.due&(immediate|linked) != 0 {
		r.query = query
	}
	m.due = 0
	if c := m.credit; c != nil && len(c.before) > 0 {
		reports, c.before = append(reports, c.before...), nil
		r.information = usageAfter
	}
	return append(reports, r)
}

// Related reports whether r belongs in one message with other reports: those of the URRs
// that it is linked to, or its other part at a Monitoring Time.
func (r *Report) Related() bool { return r.trigger&linked != 0 || r.information != 0 }

// Append adds the report as an IE of that type, which depends on the message.
func (r *Report) Append(b *wire.Builder, kind uint16) {
	group := b.Open(kind)
	b.Uint(ie.URRID, 4, uint64(r.urr))
	b.Uint(ie.URSEQN, 4, uint64(r.sequence))
	b.Bytes(ie.UsageReportTrigger, byte(r.trigger), byte(r.trigger>>8), byte(r.trigger>>16))
	if !r.short {
		b.Time(ie.StartTime, r.start.Time())
		b.Time(ie.EndTime, r.end.Time())
	}
	if r.method&methodVolume != 0 {
		r.appendVolume(b)
	}
	if r.method&methodDuration != 0 {
		b.Uint(ie.DurationMeasurement, 4, uint64(r.duration))
	}
	if r.first != 0 && !r.short {
		b.Time(ie.TimeOfFirstPacket, r.first.Time())
		b.Time(ie.TimeOfLastPacket, r.last.Time())
	}
	if r.information != 0 {
		b.Bytes(ie.UsageInformation, r.information)
	}
	if r.query.Given {
		b.Uint(ie.QueryURRReference, 4, uint64(r.query.Reference))
	}
	b.Close(group)
}

// appendVolume adds a Volume Measurement (clause 8.2.44). It has the packets with or without MNOP, since
// OAI reads them and never asks.
func (r *Report) appendVolume(b *wire.Builder) {
	up, down := r.counts.uplink, r.counts.downlink
	amounts := []uint64{up.Bytes + down.Bytes, up.Bytes, down.Bytes, up.Packets + down.Packets, up.Packets, down.Packets}
	if r.short {
		amounts = amounts[:3]
	}
	start := b.Open(ie.VolumeMeasurement)
	b.Put(1, 1<<len(amounts)-1) // a flag for each
	for _, n := range amounts {
		b.Put(8, n)
	}
	b.Close(start)
}
