package amf

import (
	"context"
	"maps"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// releaseConnection sends a UE to CM-IDLE (TS 23.502 clause 4.2.6).
// The UPFs buffer before the gNB lets go, so that no downlink is sent to a dead tunnel.
func (a *amf) releaseConnection(ctx context.Context, gnb string, m msg.UEContextReleaseRequest) error {
	return a.with(m.UE, func(ue *ueContext) error {
		if ue.gnb != gnb {
			return nil // It has moved or gone idle meanwhile.
		}
		for _, number := range slices.Sorted(maps.Keys(ue.sessions)) {
			if _, err := a.updateSession(ctx, ue, number, msg.Deactivated, msg.Tunnel{}); err != nil {
				return err
			}
		}
		ue.gnb = ""
		_, err := bus.Call(ctx, a.node, gnb, msg.UEContextReleaseCommand{UE: ue.id})
		return err
	})
}

// page calls an idle UE through each of this AMF's gNBs, since they form one registration area.
func (a *amf) page(ctx context.Context, _ string, m msg.N1N2MessageTransfer) error {
	return a.with(m.Session.UE, func(ue *ueContext) error {
		if _, here := ue.sessions[m.Session.Number]; !here || ue.gnb != "" {
			return nil
		}
		for _, gnb := range a.config.GNBs {
			if err := bus.Tell(ctx, a.node, gnb, msg.Paging{UE: ue.id}); err != nil {
				return err
			}
		}
		return nil
	})
}

// serviceRequest activates every session of a UE that was idle (TS 23.502 clause 4.2.3.2).
func (a *amf) serviceRequest(ctx context.Context, id string, m msg.ServiceRequest) (msg.ServiceAccept, error) {
	return msg.ServiceAccept{}, a.with(id, func(ue *ueContext) error {
		ue.gnb = m.GNB
		for _, number := range slices.Sorted(maps.Keys(ue.sessions)) {
			resource, err := a.updateSession(ctx, ue, number, msg.Activating, msg.Tunnel{})
			if err == nil {
				err = a.activate(ctx, ue, resource)
			}
			if err != nil {
				return err
			}
		}
		return a.carryService(ctx, ue)
	})
}

// switchPath completes an Xn handover (TS 23.502 clause 4.9.1.2).
func (a *amf) switchPath(ctx context.Context, gnb string, m msg.PathSwitchRequest) (msg.PathSwitchRequestAcknowledge, error) {
	return msg.PathSwitchRequestAcknowledge{}, a.with(m.UE, func(ue *ueContext) error {
		ue.gnb = gnb
		for _, number := range slices.Sorted(maps.Keys(m.Downlinks)) {
			if _, err := a.updateSession(ctx, ue, number, msg.Activated, m.Downlinks[number]); err != nil {
				return err
			}
		}
		return nil
	})
}
