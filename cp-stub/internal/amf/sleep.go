package amf

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
)

// maxDeferred bounds the NAS messages that wait for one UE.
const maxDeferred = 16

// asleep reports whether the UE cannot be paged while it is idle.
func (ue *ueContext) asleep() bool { return ue.mico != nil && ue.mico.grant.MICO }

// serviceRequestWithMICO is a service request in a network that negotiates MICO.
func (a *amf) serviceRequestWithMICO(ctx context.Context, ue *ueContext, m msg.ServiceRequest) (accept msg.ServiceAccept, err error) {
	c := ue.mico
	if m.Connected && ue.gnb == "" {
		return accept, msg.ErrReleased
	}
	ue.gnb = m.GNB
	if !m.Connected {
		c.connectedAt = a.node.Clock.Now()
		c.history.Add(c.connectedAt)
	}
	if !c.grant.NoReset {
		c.reachable.Stop()
	}
	c.inputs.Duration = m.Duration
	c.grant.Terms = mico.TermsFor(c.grant.Verdict, c.policy, c.pattern, c.inputs.Request)
	if err := a.withdrawForReply(ctx, ue); err != nil {
		return accept, err
	}
	if err := a.informRAN(ctx, ue, atServiceRequest); err != nil {
		return accept, err
	}
	for _, number := range m.Sessions {
		c.dormant[number] = true // The UE has no bearer for it, whatever the AMF believed.
	}
	if !c.grant.MICO {
		// Without MICO the UE is reachable, so every session is activated: one left asleep would drop its downlink.
		m.Sessions = nil
	}
	if !m.Signalling || !c.grant.MICO {
		err = a.activateDormant(ctx, ue, m.Sessions)
	}
	if err != nil {
		return accept, a.rejectService(ctx, ue, err)
	}
	a.startWindowTimer(ue)
	return msg.ServiceAccept{Terms: c.grant.Terms}, a.deliverDeferred(ctx, ue)
}

// withdrawForReply takes MICO back from a UE whose uplink brings downlink, if the policy is not to hold it connected.
func (a *amf) withdrawForReply(ctx context.Context, ue *ueContext) error {
	c := ue.mico
	if !c.grant.MICO || !c.pattern.Replies || c.policy.Replies == "hold" {
		return nil
	}
	c.inputs.Withdrawn = true
	if c.policy.Replies == "re-register" {
		return bus.Tell(ctx, a.node, ue.id, msg.ConfigurationUpdateCommand{Register: true})
	}
	defer func() { c.inputs.Withdrawn = false }()
	return a.reconfigure(ctx, ue)
}

// activateDormant activates those of the listed sessions that have no user plane. A nil list means all sessions.
func (a *amf) activateDormant(ctx context.Context, ue *ueContext, listed []uint8) error {
	for _, number := range slices.Sorted(maps.Keys(ue.sessions)) {
		if ue.mico.dormant[number] && (listed == nil || slices.Contains(listed, number)) {
			if err := a.reactivate(ctx, ue, number); err != nil {
				return err
			}
			delete(ue.mico.dormant, number)
		}
	}
	return nil
}

// rejectService ends the connection, which puts every session back to sleep.
func (a *amf) rejectService(ctx context.Context, ue *ueContext, cause error) error {
	if err := errors.Join(bus.Tell(ctx, a.node, ue.id, msg.ServiceReject{Cause: cause.Error()}), a.goIdle(ctx, ue)); err != nil {
		return errors.Join(cause, err)
	}
	return fmt.Errorf("%w: %w", msg.ErrServiceRejected, cause)
}

// releaseWithMICO is the MICO part of a release. It returns the state that the sessions take.
func (a *amf) releaseWithMICO(ctx context.Context, ue *ueContext) (msg.UPState, error) {
	c := ue.mico
	if c == nil {
		return msg.Deactivated, nil
	}
	// The UE starts its periodic timer at this release, but the value was computed at the registration. It would
	// now expire too late for the scheduled downlink, so the UE gets a new one first.
	if c.grant.MICO && c.policy.Timer == "reconfigured" && c.needed {
		if err := a.reconfigure(ctx, ue); err != nil {
			return "", err
		}
	}
	c.stopConnectionTimers()
	if !c.grant.NoReset {
		a.awaitRegistration(ue)
	}
	for number := range ue.sessions {
		c.dormant[number] = true
	}
	if c.grant.MICO {
		return msg.Asleep, nil
	}
	return msg.Deactivated, nil
}

func (c *micoContext) stopConnectionTimers() {
	c.hold.Stop()
	c.window.Stop()
	c.ending.Stop()
}

func (a *amf) goIdleTask(ue *ueContext) func(context.Context) error {
	return func(ctx context.Context) error {
		if ue.gnb == "" {
			return nil // It has left for another AMF.
		}
		return a.goIdle(ctx, ue)
	}
}

// startWindowTimer keeps the connection and, under window-by: amf, starts the timer that ends it.
func (a *amf) startWindowTimer(ue *ueContext) {
	c := ue.mico
	c.needed = true
	c.window.Stop()
	if c.grant.MICO && c.policy.WindowBy == "amf" {
		c.window.Start(a.node, c.connectedAt+c.policy.Window-a.node.Clock.Now(), &ue.mu, a.goIdleTask(ue))
	}
}

// noteActivity runs the hold time H at the AMF, under hold-by: amf. H starts when the gNB reports that uplink has
// ended, and stops if uplink resumes. The UE is released when H expires, or once the reply has ended too.
func (a *amf) noteActivity(ctx context.Context, gnb string, m msg.ActivityReport) error {
	return a.withMICO(m.UE, func(ue *ueContext, c *micoContext) error {
		switch {
		case ue.gnb != gnb:
		case m.MTEnded:
			return a.goIdle(ctx, ue)
		case m.MOEnded:
			c.hold.Start(a.node, c.holdTime(), &ue.mu, a.goIdleTask(ue))
		default:
			c.hold.Stop()
		}
		return nil
	})
}

func (a *amf) endCommunication(ctx context.Context, id string, _ msg.EndOfCommunication) error {
	return a.withMICO(id, func(ue *ueContext, _ *micoContext) error { return a.finish(ctx, ue) })
}

// finish releases a UE that says it has finished. It does not wait for the hold time, only for pending data.
func (a *amf) finish(ctx context.Context, ue *ueContext) error {
	if ue.gnb == "" {
		return nil
	}
	if wait := ue.mico.pendingUntil - a.node.Clock.Now(); wait > 0 {
		ue.mico.ending.Start(a.node, wait, &ue.mu, a.goIdleTask(ue))
		return nil
	}
	return a.goIdle(ctx, ue)
}

// deliver takes an application's request. A sleeping UE is not paged for it.
func (a *amf) deliver(ctx context.Context, _ string, m msg.DeliveryRequest) (response msg.DeliveryResponse, err error) {
	err = a.withMICO(m.UE, func(ue *ueContext, c *micoContext) error {
		if m.Payload != msg.Data && len(c.deferred) < maxDeferred {
			c.deferred = append(c.deferred, m.Payload)
		} else if m.Payload != msg.Data || ue.gnb == "" && ue.asleep() {
			response.Outcome, c.announced = "refused", c.announced || m.Payload == msg.Data
			return nil
		}
		switch {
		case ue.gnb != "":
			response.Outcome = "delivered"
			return a.deliverDeferred(ctx, ue)
		case ue.asleep():
			response.Outcome = "deferred"
			return nil
		}
		response.Outcome = "paging"
		return a.pageArea(ctx, ue)
	})
	return response, err
}

func (a *amf) deliverDeferred(ctx context.Context, ue *ueContext) error {
	for c := ue.mico; len(c.deferred) > 0; c.deferred = c.deferred[1:] {
		if err := bus.Tell(ctx, a.node, ue.id, msg.DownlinkNASTransport{Payload: c.deferred[0]}); err != nil {
			return err
		}
	}
	return nil
}
