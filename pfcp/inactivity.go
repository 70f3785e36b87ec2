package pfcp

import (
	"slices"

	"hopon/pfcp/internal/clock"
)

// inactivity runs a session's User Plane Inactivity Timer (clause 5.11.2). Packets do not
// restart it: when it fires it looks when the last one was, and moves on from there.
type inactivity struct {
	timer    clock.Timer
	since    clock.Instant // the latest packet, or when the timer was set
	packets  uint64
	reported bool // for this silence
}

// watchInactivity starts the timer anew with the session's setting.
func (a *Agent) watchInactivity(s *state) {
	a.stopInactivity(s)
	if s.Inactivity != 0 {
		s.inactivity = &inactivity{since: clock.Now()}
		a.timers.After(&s.inactivity.timer, s.Inactivity, func() { a.checkInactivity(s) })
	}
}

func (a *Agent) stopInactivity(s *state) {
	if s.inactivity != nil {
		a.timers.Stop(&s.inactivity.timer)
		s.inactivity = nil
	}
}

func (a *Agent) checkInactivity(s *state) {
	w, now := s.inactivity, clock.Now()
	before := *w
	// The count says whether there was a packet: one packet's time may differ between readings.
	traffic := a.datapath.Traffic(s.Session.SEID)
	if packets := traffic.Uplink.Add(traffic.Downlink).Packets; packets != w.packets {
		w.packets, w.since, w.reported = packets, max(w.since, clock.Of(traffic.Last)), false
	}
	next := w.since.Add(s.Inactivity)
	if next.Reached(now) {
		next = now.Add(s.Inactivity)
		if !w.reported && !slices.ContainsFunc(s.reports, func(r *report) bool { return r.kind == reportUPIR }) {
			a.post(&report{session: s, kind: reportUPIR})
			a.sendReports(s.smf)
		}
		w.reported = true
	}
	if w.packets != before.packets || w.reported != before.reported {
		a.touch(s)
	}
	a.queueEviction(s)
	a.timers.Set(&w.timer, next, func() { a.checkInactivity(s) })
}
