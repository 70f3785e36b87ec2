package pfcp

import (
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/usage"
	"hopon/pfcp/internal/wire"
)

const (
	// maxUnanswered is how many reports a session may have unanswered and still make more of
	// its own accord. Beyond it, usage gathers in the meters until one is answered.
	maxUnanswered = 8
	// maxBacklog is how many it may have and still be asked for more.
	maxBacklog = 256
)

// meter reads a session's usage, on a usage event or at a deadline.
func (a *Agent) meter(s *state) {
	a.readMeters(s, clock.Now())
	a.armMeters(s)
}

func (a *Agent) readMeters(s *state, now clock.Instant) {
	s.Meters.Observe(a.datapath.Usage(s.Session.SEID), now)
	s.metered = now
	a.touch(s)
}

// armMeters follows every reading: it sets the limits and the deadline that lead to the next.
func (a *Agent) armMeters(s *state) {
	for i := range s.Meters {
		a.datapath.SetLimits(s.Session.SEID, s.Meters[i].ID, s.Meters[i].Limits())
	}
	a.scheduleMeters(s)
	a.queueUsage(s)
	a.sendReports(s.smf)
}

func (a *Agent) scheduleMeters(s *state) {
	if at := s.Meters.Deadline(); at != 0 {
		a.timers.Set(&s.meterTimer, at, func() { a.meter(s) })
	} else {
		a.timers.Stop(&s.meterTimer)
	}
}

// queueUsage puts a session in line if it owes a report.
func (a *Agent) queueUsage(s *state) {
	if !s.usageQueued && len(s.reports) < maxUnanswered && s.Meters.Due() {
		s.usageQueued = true
		s.smf.reportQueue.owing.push(s)
	}
}

// makeUsageReports reports up to the session's latest reading.
func (a *Agent) makeUsageReports(s *state) {
	s.usageQueued = false
	if !s.gone {
		a.touch(s)
		a.pack(s, s.Meters.Collect(usage.Query{}, s.metered))
	}
}

// postUsage sends reports that a response had no room for.
func (a *Agent) postUsage(s *state, reports []usage.Report) {
	if !s.smf.reportQueue.closed {
		a.pack(s, reports)
		a.sendReports(s.smf)
	}
}

func appendReports(b *wire.Builder, kind uint16, reports []usage.Report) {
	for i := range reports {
		reports[i].Append(b, kind)
	}
}

// countFitting returns how many of the reports a response has room for, beside some other IEs.
func (a *Agent) countFitting(reports []usage.Report, others wire.Builder) int {
	b := a.compose()
	for i := range reports {
		reports[i].Append(b, ie.UsageReportWithinSessionDeletionResponse)
		if len(*b)+len(others)+fixedIEs > wire.MaxBody {
			return i
		}
	}
	return len(reports)
}

// announceReports says how many Usage Reports come in Session Report Requests instead (clause 8.2.91).
func announceReports(b *wire.Builder, smf *association, n int) {
	if n > 0 && readsAdditionalReports(smf) {
		b.Uint(ie.AdditionalUsageReportsInformation, 2, uint64(n))
	}
}
