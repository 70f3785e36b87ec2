package pfcp

import (
	"maps"
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

const (
	// maxDrain is the longest that a Graceful Release Period can say.
	maxDrain       = 310 * time.Hour
	drainingReason = "the UPF is being drained; use another"
	// silentReportInterval is the pause between rounds of usage reports in a silent drain.
	silentReportInterval = time.Second
)

type drainStage uint8

const (
	serving        drainStage = iota
	releasing                 // the SMFs have their period
	endingSessions            // the sessions that they left are being ended
	sessionsEnded
)

// Drain asks each SMF to release its association (clause 6.2.7.3), and takes no new work unless it
// drains silently. When the
// period is over, the sessions that are left end with their final usage. Run returns once nothing is
// left to tell. Any goroutine may call it while Run runs.
func (a *Agent) Drain() {
	select {
	case a.calls <- a.startDrain:
	case <-a.stopped:
	}
}

func (a *Agent) startDrain() {
	if a.draining != serving {
		return
	}
	a.draining = releasing
	a.events.Info().Int("associations", len(a.smfs)).Stringer("period", a.cfg.Drain).Msg("Draining")
	for _, smf := range a.smfs {
		const sarr = 1 // clause 8.2.77
		b := a.compose()
		b.Bytes(ie.NodeID, a.nodeID...)
		b.Bytes(ie.PFCPAssociationReleaseRequest, sarr)
		b.Bytes(ie.GracefulReleasePeriod, timerOctet(a.cfg.Drain))
		a.ask(&smf.peer, wire.Message{Type: message.MsgTypeAssociationUpdateRequest, Body: *b}, func(*wire.Message) {})
	}
	a.timers.After(new(clock.Timer), a.cfg.Drain, func() { a.endSessions(0) })
	if a.cfg.DrainSilently {
		a.reportNewUsage(0)
	}
}

// takesSessions reports whether new sessions are accepted. In a silent drain they are, since an SMF
// goes on choosing the UPF until it has missed its heartbeats, and tries no other after a refusal.
func (a *Agent) takesSessions() bool {
	return a.draining == serving || a.draining == releasing && a.cfg.DrainSilently
}

// hidesFrom reports whether a request goes unanswered so that the SMF takes the UPF for gone.
// Open5GS ignores an Association Update, and takes even a refused setup for success.
func (a *Agent) hidesFrom(kind uint8) bool {
	if a.draining == serving || !a.cfg.DrainSilently {
		return false
	}
	return kind == message.MsgTypeHeartbeatRequest || kind == message.MsgTypeAssociationSetupRequest
}

// reportNewUsage goes through the sessions from a slot on, again and again, and reports what each has used of its quotas.
// An SMF that takes the UPF for gone ends its sessions without asking for their usage, and the
// UPF cannot know when that will be.
func (a *Agent) reportNewUsage(slot int) {
	if a.draining != releasing {
		return
	}
	for end := min(slot+perStep, len(a.sessions.slots)); slot < end; slot++ {
		if s := a.live(a.sessions.slots[slot].seid); s != nil && len(s.Meters) > 0 && len(s.reports) == 0 {
			a.readMeters(s, clock.Now())
			s.Meters.QueryUsedQuotas()
			a.armMeters(s)
		}
	}
	pause := time.Millisecond
	if slot == len(a.sessions.slots) {
		slot, pause = 0, silentReportInterval
	}
	a.timers.After(new(clock.Timer), pause, func() { a.reportNewUsage(slot) })
}

// timerOctet rounds a period down to what clause 8.2.78 can say.
func timerOctet(period time.Duration) byte {
	units := [...]time.Duration{2 * time.Second, time.Minute, 10 * time.Minute, time.Hour, 10 * time.Hour}
	i := slices.IndexFunc(units[:], func(unit time.Duration) bool { return period/unit < 32 })
	return byte(i<<5) | byte(period/units[i])
}

// endSessions ends the sessions from a slot on, some at a time, and no faster than the SMFs take their reports.
func (a *Agent) endSessions(slot int) {
	a.draining = endingSessions
	a.markDrained()
	for end := min(slot+perStep, len(a.sessions.slots)); slot < end && len(a.awaitingReports) < maxWaiting/2 && a.waiting < maxWaiting; slot++ {
		if s := a.live(a.sessions.slots[slot].seid); s != nil {
			a.finish(s, request{}, releaseDrained)
		}
	}
	if slot == len(a.sessions.slots) {
		a.draining = sessionsEnded
		return
	}
	a.timers.After(new(clock.Timer), time.Millisecond, func() { a.endSessions(slot) })
}

// drained reports whether a drain is over, and ends the associations that have outlasted it.
func (a *Agent) drained() bool {
	if a.draining == sessionsEnded && len(a.awaitingReports) == 0 {
		for _, smf := range slices.Collect(maps.Values(a.smfs)) {
			a.end(smf, "the UPF was drained")
		}
		a.flush()
	}
	if a.draining == serving || len(a.smfs)+len(a.toRemove)+a.waiting > 0 {
		return false
	}
	a.markDrained()
	a.flush()
	return true
}

// markDrained gives the next run a new Recovery Time Stamp, since an SMF may not know that its sessions have gone.
func (a *Agent) markDrained() { a.batch.Put(journal.Key{Kind: journal.Drained}, func(*codec.Codec) {}) }
