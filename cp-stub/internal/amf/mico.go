package amf

import (
	"cmp"
	"context"
	"errors"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A micoContext is a registration in a network that negotiates MICO, whether or not the UE got it.
type micoContext struct {
	policy  topology.MICOPolicy
	pattern topology.Pattern
	inputs  mico.Inputs
	grant   mico.Grant
	history mico.History

	dormant      map[uint8]bool // the sessions that have no user plane
	needed       bool           // the connection is kept after the registration completes
	connectedAt  time.Duration
	pendingUntil time.Duration  // downlink is expected until then
	announced    bool           // an application has data that could not be delivered while the UE slept
	deferred     []msg.Delivery // up to maxDeferred
	sentProfile  ranProfile

	reachable, hold, window, ending bus.Timer
}

func (a *amf) serveMICO() {
	bus.Listen(a.node, a.completeRegistration)
	bus.Handle(a.node, a.cancelLocation)
	bus.Listen(a.node, a.updatePattern)
	bus.Listen(a.node, a.noteActivity)
	bus.Listen(a.node, a.endCommunication)
	bus.Handle(a.node, a.deliver)
}

// withMICO is with, for a message that means nothing once the registration has ended.
func (a *amf) withMICO(id string, procedure func(*ueContext, *micoContext) error) error {
	return a.with(id, func(ue *ueContext) error {
		if ue.mico == nil {
			return nil
		}
		return procedure(ue, ue.mico)
	})
}

// beginRegistration checks a registration against the UE's old state, so it must run before ue.gnb is updated.
func (a *amf) beginRegistration(ctx context.Context, ue *ueContext, m msg.RegistrationRequest) error {
	if m.Type == msg.Initial {
		return a.deregister(ctx, ue) // It was switched off, and has forgotten its sessions.
	}
	if m.Connected && ue.gnb == "" {
		return msg.ErrReleased
	}
	return nil
}

// negotiate is the MICO part of a registration. Every registration decides the grant anew. If downlink is expected,
// it also activates the sessions.
func (a *amf) negotiate(ctx context.Context, ue *ueContext, m msg.RegistrationRequest) (*mico.Grant, error) {
	now, full := a.node.Clock.Now(), ue.mico == nil || m.Type != msg.Periodic
	if ue.mico == nil {
		ue.mico = &micoContext{policy: a.topology.MICOPolicy(ue.id), dormant: map[uint8]bool{}, connectedAt: now}
	}
	c := ue.mico
	grant, pendingUntil := c.grant, c.pendingUntil
	if !m.Connected {
		c.connectedAt = now
	}
	if m.MICO.Finished {
		c.inputs.Served, c.pendingUntil = max(c.inputs.Served, c.pendingUntil), 0
	}
	c.inputs.Request = m.MICO
	if full {
		located, err := bus.Call(ctx, a.node, topology.UDM, msg.LocationUpdateRequest{UE: ue.id})
		if err != nil {
			return nil, err
		}
		c.pattern, c.deferred = *cmp.Or(located.Pattern, &topology.Pattern{}), append(c.deferred, located.Deferred...)
	}
	if err := a.decide(ctx, ue, full); err != nil {
		return nil, err
	}
	c.inputs.Withdrawn = false
	if c.announced && c.policy.DataPending {
		c.announced, c.pendingUntil = false, max(c.pendingUntil, now+c.holdTime())
	}
	var err error
	expected := c.pendingUntil > now
	c.needed = m.FollowOn || expected
	if expected || c.needed && !c.grant.MICO {
		err = a.activateDormant(ctx, ue, nil)
	} else if m.Sessions != nil {
		err = a.activateDormant(ctx, ue, m.Sessions)
	}
	if err != nil {
		if grant.Periodic > 0 { // The UE never receives the new grant, so its old one stays in force.
			c.grant, c.pendingUntil, c.needed = grant, pendingUntil, false
			a.awaitRegistration(ue)
		}
		return nil, a.rejectService(ctx, ue, err)
	}
	return new(c.grant), a.informRAN(ctx, ue, atRegistration)
}

// decide stores a new grant in the UE's context. It asks the PCF if askPCF is set, and always if the PCF is the one
// that decides.
func (a *amf) decide(ctx context.Context, ue *ueContext, askPCF bool) (err error) {
	c := ue.mico
	var answer msg.AMPolicyResponse
	if askPCF || c.policy.PCF != nil {
		if answer, err = bus.Call(ctx, a.node, topology.PCF, msg.AMPolicyRequest{UE: ue.id, Inputs: c.inputs}); err != nil {
			return err
		}
		c.inputs.Barred = answer.Barred
	}
	now := a.node.Clock.Now()
	verdict := *cmp.Or(answer.MICO, new(mico.Decide(c.policy.GrantTimers, c.policy, c.pattern, c.inputs, now)))
	c.grant = mico.Grant{
		Verdict: verdict, Terms: mico.TermsFor(verdict, c.policy, c.pattern, c.inputs.Request),
		NoReset: verdict.Window || verdict.MICO && c.policy.Timer == "non-stoppable",
	}
	if verdict.MICO {
		c.grant.Area = mico.Area(c.policy, c.pattern, ue.gnb, a.config.GNBs, a.topology.GNBNames())
	}
	if verdict.Window {
		c.pendingUntil = now + verdict.Periodic
	}
	c.reachable.Stop()
	if c.grant.NoReset {
		a.awaitRegistration(ue)
	}
	return nil
}

func (c *micoContext) holdTime() time.Duration {
	return mico.Hold(c.policy, c.pattern, c.inputs.Request)
}

// reconfigure gives a connected UE a new grant (TS 23.502 clause 4.2.4.2).
func (a *amf) reconfigure(ctx context.Context, ue *ueContext) error {
	ue.mico.inputs.Leaving = false
	if err := a.decide(ctx, ue, false); err != nil {
		return err
	}
	return bus.Tell(ctx, a.node, ue.id, msg.ConfigurationUpdateCommand{MICO: new(ue.mico.grant)})
}

func (a *amf) completeRegistration(ctx context.Context, id string, _ msg.RegistrationComplete) error {
	return a.withMICO(id, func(ue *ueContext, c *micoContext) error {
		if ue.gnb == "" {
			return nil
		}
		if err := a.deliverDeferred(ctx, ue); err != nil || c.needed {
			a.startWindowTimer(ue)
			return err
		}
		return a.goIdle(ctx, ue)
	})
}

// updatePattern takes a new communication pattern from the UDM. A connected UE gets a new grant at once, and an
// idle one at its next registration.
func (a *amf) updatePattern(ctx context.Context, _ string, m msg.PatternUpdate) error {
	return a.withMICO(m.UE, func(ue *ueContext, c *micoContext) error {
		c.pattern = *m.Pattern
		if ue.gnb == "" {
			return nil
		}
		err := a.reconfigure(ctx, ue)
		if err == nil && !c.grant.MICO {
			err = a.activateDormant(ctx, ue, nil)
		}
		a.startWindowTimer(ue)
		return cmp.Or(err, a.informRAN(ctx, ue, atServiceRequest))
	})
}

// awaitRegistration runs the mobile reachable and implicit deregistration timers (TS 24.501 clause 5.3.7) as one.
func (a *amf) awaitRegistration(ue *ueContext) {
	c := ue.mico
	c.reachable.Start(a.node, c.grant.Periodic+c.policy.Deregistration, &ue.mu, func(ctx context.Context) error {
		return errors.Join(a.deregister(ctx, ue), bus.Tell(ctx, a.node, topology.UDM, msg.PurgeUE{UE: ue.id}))
	})
}

// deregister ends a UE's sessions and its registration, and does not tell it.
func (a *amf) deregister(ctx context.Context, ue *ueContext) (err error) {
	if ue.mico == nil {
		return nil
	}
	for _, r := range ue.records() {
		err = errors.Join(err, a.release(ctx, release{r.SMF, r.ID, ""}))
	}
	clear(ue.sessions)
	return errors.Join(err, a.forgetMICO(ctx, ue))
}

// cancelLocation ends the registration of a UE that the UDM says is now at another AMF.
func (a *amf) cancelLocation(ctx context.Context, _ string, m msg.CancelLocationRequest) (response msg.CancelLocationResponse, err error) {
	err = a.withMICO(m.UE, func(ue *ueContext, c *micoContext) error {
		response.Deferred = c.deferred
		if ue.departure == nil {
			// No AMF asked for the context, so the UE was switched off and has forgotten its sessions.
			return a.deregister(ctx, ue)
		}
		return a.forgetMICO(ctx, ue)
	})
	return response, err
}

func (a *amf) forgetMICO(ctx context.Context, ue *ueContext) error {
	ue.mico.reachable.Stop()
	ue.mico.stopConnectionTimers()
	ue.mico = nil
	return bus.Tell(ctx, a.node, topology.PCF, msg.AMPolicyTermination{UE: ue.id})
}
