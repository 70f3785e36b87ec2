package gnb

import (
	"cmp"
	"context"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
)

// micoInactivity is the timer of a gNB that sets none, in a network with MICO.
const micoInactivity = 10 * time.Second

// activity is what decides when a connection ends.
type activity struct {
	lastActive, lastUplink time.Duration
	answered               bool // downlink has come since the last uplink
	reported               bool // the AMF was told that uplink has ended
	generation             uint64

	// From the AMF, for this connection:
	indicator    msg.MTDataIndicator
	assistance   msg.AssistanceInformation
	pendingUntil time.Duration
}

func (g *GNB) serveMICO() {
	bus.Handle(g.node, func(_ context.Context, _ string, m msg.MICONotification) (msg.MICONotificationAcknowledge, error) {
		return msg.MICONotificationAcknowledge{}, g.updateActivity(m.UE, func(*ueContext) { g.profiles[m.UE] = m.Profile })
	})
	bus.Listen(g.node, func(_ context.Context, _ string, m msg.MICOIndication) error {
		return g.updateActivity(m.UE, func(*ueContext) { g.profiles[m.UE] = m.Profile })
	})
	bus.Listen(g.node, func(_ context.Context, _ string, m msg.MTDataIndicator) error {
		return g.updateActivity(m.UE, func(ue *ueContext) { ue.indicator = m })
	})
	bus.Listen(g.node, func(_ context.Context, _ string, m msg.AssistanceInformation) error {
		return g.updateActivity(m.UE, func(ue *ueContext) { ue.assistance = m })
	})
	bus.Handle(g.node, func(_ context.Context, _ string, m msg.DataPending) (msg.DataPendingAcknowledge, error) {
		return msg.DataPendingAcknowledge{}, g.updateActivity(m.UE, func(ue *ueContext) { ue.pendingUntil = m.Until })
	})
	bus.Listen(g.node, func(ctx context.Context, id string, _ msg.RRCReleaseRequest) error {
		return g.askRelease(ctx, id, msg.UERequested)
	})
}

func (g *GNB) updateActivity(id string, note func(*ueContext)) error {
	return g.with(id, func(ue *ueContext) {
		note(ue)
		g.armIdleTimerLocked(ue)
	})
}

func (g *GNB) inactivity() time.Duration {
	if g.topology.HasMICO() {
		return cmp.Or(g.config.Inactivity, micoInactivity)
	}
	return g.config.Inactivity
}

func (g *GNB) noteUplinkLocked(ue *ueContext) {
	ue.lastActive = g.node.Clock.Now()
	ue.lastUplink, ue.answered = ue.lastActive, false
	if ue.reported {
		ue.reported = false
		g.node.After(0, func(ctx context.Context) error { return bus.Tell(ctx, g.node, ue.amf, msg.ActivityReport{UE: ue.id}) })
		g.armIdleTimerLocked(ue)
	}
}

func (g *GNB) noteDownlinkLocked(ue *ueContext) {
	first := !ue.answered
	ue.lastActive, ue.answered = g.node.Clock.Now(), true
	if first && ue.reported {
		g.armIdleTimerLocked(ue)
	}
}

// An idleAction is what a gNB must do about a silent UE at some time, unless a packet comes first: ask for its
// release, or report to the AMF. The zero value is no action.
type idleAction struct {
	at      time.Duration
	release msg.ReleaseReason // empty for a report
}

// nextIdleActionLocked returns what is next to be done about a UE if no packet comes. A UE without MICO is released
// after the inactivity timer. For one with MICO, the AMF's profile says who ends the connection, and when.
func (g *GNB) nextIdleActionLocked(ue *ueContext) idleAction {
	profile, silence := g.profiles[ue.id], g.inactivity()
	if !profile.MICO {
		if silence == 0 {
			return idleAction{}
		}
		return idleAction{max(ue.lastActive+silence, ue.pendingUntil), msg.Inactivity}
	}
	if ue.indicator.CloseAt > 0 {
		return idleAction{max(ue.indicator.CloseAt, ue.pendingUntil), msg.WindowClosed}
	}
	silence = mico.Inactivity(silence, ue.assistance.Interval)
	earliest := max(ue.pendingUntil, ue.assistance.ActiveUntil, ue.indicator.OpenUntil)
	switch {
	case profile.Idle == "":
		return idleAction{max(ue.lastActive+silence+cmp.Or(ue.indicator.Hold, profile.Hold), earliest), msg.Inactivity}
	case profile.Idle == mico.Report && !ue.reported:
		return idleAction{at: max(ue.lastUplink+silence, earliest)}
	case profile.Idle == mico.Report && ue.answered:
		return idleAction{at: max(ue.lastActive+silence, earliest)}
	}
	return idleAction{}
}

// armIdleTimerLocked starts a timer for the next idle action, in place of any earlier one. Packets do not reset it,
// which would cost a timer for each. Instead the action is computed again when the timer fires.
func (g *GNB) armIdleTimerLocked(ue *ueContext) {
	ue.generation++
	generation, next := ue.generation, g.nextIdleActionLocked(ue)
	if next == (idleAction{}) {
		return
	}
	g.node.After(next.at-g.node.Clock.Now(), func(ctx context.Context) error {
		due, report := g.dueIdleAction(ue, generation)
		switch {
		case due.release != "":
			return g.askRelease(ctx, ue.id, due.release)
		case report.MOEnded:
			return bus.Tell(ctx, g.node, ue.amf, report)
		}
		return nil
	})
}

// dueIdleAction is called when the idle timer of a generation fires. It returns the action that is now due, if any,
// and the report to send for it. If packets have put the action off, it starts the timer again.
func (g *GNB) dueIdleAction(ue *ueContext, generation uint64) (due idleAction, report msg.ActivityReport) {
	g.mu.Lock()
	defer g.mu.Unlock()
	next, now := g.nextIdleActionLocked(ue), g.node.Clock.Now()
	switch {
	case g.ues[ue.id] != ue || ue.generation != generation || next == idleAction{}:
		return due, report
	case next.at > now:
		g.armIdleTimerLocked(ue)
		return due, report
	case next.release != "":
		return next, report
	}
	ue.reported = true
	silence := mico.Inactivity(g.inactivity(), ue.assistance.Interval)
	report = msg.ActivityReport{UE: ue.id, MOEnded: true, MTEnded: ue.answered && ue.lastActive+silence <= now}
	if !report.MTEnded {
		g.armIdleTimerLocked(ue)
	}
	return next, report
}
