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
	watch                  uint64

	// From the AMF, for this connection:
	indicator    msg.MTDataIndicator
	assistance   msg.AssistanceInformation
	pendingUntil time.Duration
}

func (g *GNB) serveMICO() {
	bus.Handle(g.node, func(_ context.Context, _ string, m msg.MICONotification) (msg.MICONotificationAcknowledge, error) {
		return msg.MICONotificationAcknowledge{}, g.learn(m.UE, func(*ueContext) { g.profiles[m.UE] = m.Profile })
	})
	bus.Listen(g.node, func(_ context.Context, _ string, m msg.MICOIndication) error {
		return g.learn(m.UE, func(*ueContext) { g.profiles[m.UE] = m.Profile })
	})
	bus.Listen(g.node, func(_ context.Context, _ string, m msg.MTDataIndicator) error {
		return g.learn(m.UE, func(ue *ueContext) { ue.indicator = m })
	})
	bus.Listen(g.node, func(_ context.Context, _ string, m msg.AssistanceInformation) error {
		return g.learn(m.UE, func(ue *ueContext) { ue.assistance = m })
	})
	bus.Handle(g.node, func(_ context.Context, _ string, m msg.DataPending) (msg.DataPendingAcknowledge, error) {
		return msg.DataPendingAcknowledge{}, g.learn(m.UE, func(ue *ueContext) { ue.pendingUntil = m.Until })
	})
	bus.Listen(g.node, func(ctx context.Context, id string, _ msg.RRCReleaseRequest) error {
		return g.askRelease(ctx, id, msg.UERequested)
	})
}

func (g *GNB) learn(id string, note func(*ueContext)) error {
	return g.with(id, func(ue *ueContext) {
		note(ue)
		g.watchLocked(ue)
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
		g.watchLocked(ue)
	}
}

func (g *GNB) noteDownlinkLocked(ue *ueContext) {
	first := !ue.answered
	ue.lastActive, ue.answered = g.node.Clock.Now(), true
	if first && ue.reported {
		g.watchLocked(ue)
	}
}

// A duty is what a gNB must do at some time, unless a packet comes first. The zero value is nothing.
type duty struct {
	at      time.Duration
	release msg.ReleaseReason // or else a report
}

func (g *GNB) dutyLocked(ue *ueContext) duty {
	profile, silence := g.profiles[ue.id], g.inactivity()
	if !profile.MICO {
		if silence == 0 {
			return duty{}
		}
		return duty{max(ue.lastActive+silence, ue.pendingUntil), msg.Inactivity}
	}
	if ue.indicator.CloseAt > 0 {
		return duty{max(ue.indicator.CloseAt, ue.pendingUntil), msg.WindowClosed}
	}
	silence = mico.Inactivity(silence, ue.assistance.Interval)
	earliest := max(ue.pendingUntil, ue.assistance.ActiveUntil, ue.indicator.OpenUntil)
	switch {
	case profile.Idle == "":
		return duty{max(ue.lastActive+silence+cmp.Or(ue.indicator.Hold, profile.Hold), earliest), msg.Inactivity}
	case profile.Idle == mico.Report && !ue.reported:
		return duty{at: max(ue.lastUplink+silence, earliest)}
	case profile.Idle == mico.Report && ue.answered:
		return duty{at: max(ue.lastActive+silence, earliest)}
	}
	return duty{}
}

// watchLocked looks again when the next duty could be due, so packets need not reset a timer.
func (g *GNB) watchLocked(ue *ueContext) {
	ue.watch++
	watch, next := ue.watch, g.dutyLocked(ue)
	if next == (duty{}) {
		return
	}
	g.node.After(next.at-g.node.Clock.Now(), func(ctx context.Context) error {
		switch due, report := g.review(ue, watch); {
		case due.release != "":
			return g.askRelease(ctx, ue.id, due.release)
		case report.MOEnded:
			return bus.Tell(ctx, g.node, ue.amf, report)
		}
		return nil
	})
}

// review returns the duty that is due, if one is, and its report.
func (g *GNB) review(ue *ueContext, watch uint64) (due duty, report msg.ActivityReport) {
	g.mu.Lock()
	defer g.mu.Unlock()
	next, now := g.dutyLocked(ue), g.node.Clock.Now()
	switch {
	case g.ues[ue.id] != ue || ue.watch != watch || next == duty{}:
		return due, report
	case next.at > now:
		g.watchLocked(ue)
		return due, report
	case next.release != "":
		return next, report
	}
	ue.reported = true
	silence := mico.Inactivity(g.inactivity(), ue.assistance.Interval)
	report = msg.ActivityReport{UE: ue.id, MOEnded: true, MTEnded: ue.answered && ue.lastActive+silence <= now}
	if !report.MTEnded {
		g.watchLocked(ue)
	}
	return next, report
}
