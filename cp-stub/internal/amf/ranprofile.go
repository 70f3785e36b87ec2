package amf

import (
	"cmp"
	"context"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
)

// A ranProfile is the MICO profile that was last sent to the RAN, and the gNB that it was sent to.
type ranProfile struct {
	gnb     string
	profile mico.Profile
}

// An occasion is the procedure during which the RAN is informed.
type occasion int

const (
	atRegistration occasion = iota
	atServiceRequest
	atHandover
)

// informRAN gives the UE's gNB what it needs to decide when to release the UE: any pending data, the MICO profile,
// the hold time and the expected UE behaviour.
func (a *amf) informRAN(ctx context.Context, ue *ueContext, at occasion) error {
	c := ue.mico
	if c == nil {
		return nil
	}
	if at == atHandover {
		c.hold.Stop() // The new gNB will report inactivity afresh.
	}
	if c.pendingUntil > a.node.Clock.Now() && c.policy.DataPending {
		if _, err := bus.Call(ctx, a.node, ue.gnb, msg.DataPending{UE: ue.id, Until: c.withMargin(c.pendingUntil)}); err != nil {
			return err
		}
	}
	if err := a.sendProfile(ctx, ue, at); err != nil || !c.grant.MICO {
		return err
	}
	if indicator := c.indicator(ue.id); indicator != (msg.MTDataIndicator{UE: ue.id}) {
		if err := bus.Tell(ctx, a.node, ue.gnb, indicator); err != nil {
			return err
		}
	}
	if assistance := c.assistance(ue); assistance.Interval+assistance.ActiveUntil > 0 || len(assistance.Targets) > 0 {
		return bus.Tell(ctx, a.node, ue.gnb, assistance)
	}
	return nil
}

// sendProfile sends the MICO profile at each registration if the policy says so, and otherwise only when the
// profile or the gNB has changed.
func (a *amf) sendProfile(ctx context.Context, ue *ueContext, at occasion) (err error) {
	c := ue.mico
	now := ranProfile{ue.gnb, c.profile()}
	switch {
	case at == atRegistration && c.policy.TellRAN == "with-accept":
		err = bus.Tell(ctx, a.node, ue.gnb, msg.MICOIndication{UE: ue.id, Profile: now.profile})
	case at == atRegistration && c.policy.TellRAN == "always" || now != c.sentProfile:
		_, err = bus.Call(ctx, a.node, ue.gnb, msg.MICONotification{UE: ue.id, Profile: now.profile})
	}
	if err == nil {
		c.sentProfile = now
	}
	return err
}

// withMargin adds a round trip to the time at which the UE or the AMF will end a connection. The gNB is told the
// later time, so that its own inactivity timer does not get there first.
func (c *micoContext) withMargin(end time.Duration) time.Duration { return end + c.policy.RoundTrip }

func (c *micoContext) profile() (p mico.Profile) {
	p.MICO = c.grant.MICO
	switch {
	case !p.MICO:
	case c.policy.HoldBy == "amf":
		p.Idle = mico.Report
	case c.policy.HoldBy != "ran":
		p.Idle = mico.Keep
	case c.policy.HoldIn == "registration":
		p.Hold = c.holdTime()
	}
	return p
}

func (c *micoContext) indicator(ue string) msg.MTDataIndicator {
	m := msg.MTDataIndicator{UE: ue}
	if c.policy.HoldBy == "ran" && c.policy.HoldIn == "service-request" {
		m.Hold = c.holdTime()
	}
	end := c.connectedAt + c.policy.Window
	if c.policy.WindowBy == "ran" {
		m.CloseAt = end
	} else if c.policy.WindowBy != "" {
		m.OpenUntil = c.withMargin(end)
	}
	return m
}

// assistance returns the expected UE behaviour. It uses only reliable sources: the subscription, a steady history,
// or what was agreed with the UE.
func (c *micoContext) assistance(ue *ueContext) msg.AssistanceInformation {
	m := msg.AssistanceInformation{UE: ue.id}
	if c.grant.Duration > 0 {
		m.ActiveUntil = c.withMargin(c.connectedAt + c.grant.Duration)
	}
	if c.policy.Assistance {
		m.Interval = cmp.Or(c.pattern.UplinkEvery, c.history.Interval())
		m.Targets = slices.DeleteFunc(slices.Clone(c.pattern.Locations), func(gnb string) bool { return gnb == ue.gnb })
	}
	return m
}
