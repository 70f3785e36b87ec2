package amf

import (
	"context"
	"maps"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

func (a *amf) releaseConnection(ctx context.Context, gnb string, m msg.UEContextReleaseRequest) error {
	return a.with(m.UE, func(ue *ueContext) error {
		switch {
		case m.Left:
			return a.leftForEPS(ctx, ue)
		case ue.gnb != gnb:
			return nil // It has moved or gone idle meanwhile.
		case m.Reason == msg.UERequested && ue.mico != nil:
			return a.finish(ctx, ue)
		}
		return a.goIdle(ctx, ue)
	})
}

// goIdle sends a UE to CM-IDLE (TS 23.502 clause 4.2.6).
// The UPFs stop forwarding before the gNB is released, so that no downlink is sent to a dead tunnel.
func (a *amf) goIdle(ctx context.Context, ue *ueContext) error {
	state, err := a.releaseWithMICO(ctx, ue)
	if err != nil {
		return err
	}
	for _, number := range slices.Sorted(maps.Keys(ue.sessions)) {
		// No requester waits who could repeat this release, and a UPF's refusal may be temporary, so try once more.
		if err := a.updateSession(ctx, ue, number, state, msg.Tunnel{}); err != nil && a.updateSession(ctx, ue, number, state, msg.Tunnel{}) != nil {
			return err
		}
	}
	gnb := ue.gnb
	ue.gnb = ""
	_, err = bus.Call(ctx, a.node, gnb, msg.UEContextReleaseCommand{UE: ue.id})
	return err
}

// page pages a UE for which an SMF has downlink waiting, unless it has connected or left meanwhile.
func (a *amf) page(ctx context.Context, smf string, m msg.N1N2MessageTransfer) error {
	return a.with(m.Session.UE, func(ue *ueContext) error {
		if _, here := ue.sessions[m.Session.Number]; !here || ue.gnb != "" {
			return nil
		}
		if ue.asleep() { // The Downlink Data Report crossed the release, and a UE in MICO mode cannot be paged.
			return bus.Tell(ctx, a.node, smf, msg.N1N2TransferFailureNotification{Session: m.Session})
		}
		return a.pageArea(ctx, ue)
	})
}

// pageArea calls an idle UE through each of this AMF's gNBs, since they form one registration area.
func (a *amf) pageArea(ctx context.Context, ue *ueContext) error {
	for _, gnb := range a.config.GNBs {
		if err := bus.Tell(ctx, a.node, gnb, msg.Paging{UE: ue.id}); err != nil {
			return err
		}
	}
	return nil
}

// serviceRequest activates the sessions of a UE that was idle (TS 23.502 clause 4.2.3.2).
func (a *amf) serviceRequest(ctx context.Context, id string, m msg.ServiceRequest) (accept msg.ServiceAccept, err error) {
	err = a.with(id, func(ue *ueContext) (err error) {
		if ue.movedTo != "" || ue.mico == nil && a.topology.HasMICO() {
			return msg.ErrRegisterAgain
		}
		if ue.mico != nil {
			accept, err = a.serviceRequestWithMICO(ctx, ue, m)
			return err
		}
		if err := a.activateAll(ctx, ue, m.GNB); err != nil {
			return err
		}
		return a.setUpService(ctx, ue)
	})
	return accept, err
}

func (a *amf) reactivate(ctx context.Context, ue *ueContext, number uint8) error {
	var in arrival
	if err := a.prepareUserPlane(ctx, ue, &in, ue.sessions[number], nil); err != nil {
		return err
	}
	return a.activate(ctx, ue, in.resources[0])
}

// switchPath completes an Xn handover (TS 23.502 clause 4.9.1.2).
func (a *amf) switchPath(ctx context.Context, gnb string, m msg.PathSwitchRequest) (msg.PathSwitchRequestAcknowledge, error) {
	return msg.PathSwitchRequestAcknowledge{}, a.with(m.UE, func(ue *ueContext) error {
		if ue.gnb == "" {
			return msg.ErrReleased
		}
		ue.gnb = gnb
		if err := a.moveDownlinks(ctx, ue, m.Downlinks); err != nil {
			return err
		}
		return a.informRAN(ctx, ue, atHandover)
	})
}
