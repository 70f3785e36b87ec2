package amf

import (
	"context"
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// activateByDummy activates a new session without a Session Modification, if a tunnel is ready at the UE's gNB and
// that gNB sends dummy packets. The dummy makes the UPF hop, and the UPF's Hop Report tells the SMF.
func (a *amf) activateByDummy(ctx context.Context, ue *ueContext, resource msg.Resource) (activated bool, err error) {
	if _, ready := resource.ReadyAt(ue.gnb); !ready || !a.topology.GNB(ue.gnb).SendsDummies() {
		return false, nil
	}
	if err := bus.Tell(ctx, a.node, ue.gnb, msg.PDUSessionResourceActivationRequest{Resource: resource}); err != nil {
		return false, err
	}
	status, err := bus.Call(ctx, a.node, ue.sessions[resource.Session.Number].SMF, msg.ActivationStatusRequest{Session: resource.Session})
	return status.Activated, err
}

// trackLocation notes the new gNB of a UE that has hopped. The SMFs are notified in the background, so that a slow
// one cannot delay the handover.
func (a *amf) trackLocation(ctx context.Context, gnb string, m msg.LocationReport) error {
	return a.with(m.UE, func(ue *ueContext) error {
		if ue.gnb == "" {
			return msg.ErrReleased
		}
		ue.gnb = gnb
		if a.topology.LocationTracking {
			a.node.Go(func(ctx context.Context) error { return a.notifyLocation(ctx, ue) })
		}
		return a.informRAN(ctx, ue, atHandover)
	})
}

// notifyLocation tells the SMFs where the UE is. Several of these may run after quick hops, so each reads the
// location only once it holds the tracking lock. The last notification then has the latest location.
func (a *amf) notifyLocation(ctx context.Context, ue *ueContext) error {
	ue.tracking.Lock()
	defer ue.tracking.Unlock()
	ue.mu.Lock()
	gnb, sessions := ue.gnb, ue.records()
	ue.mu.Unlock()
	if gnb == "" {
		return nil
	}
	for _, r := range sessions {
		if err := bus.Tell(ctx, a.node, r.SMF, msg.LocationNotification{Session: r.ID, GNB: gnb}); err != nil {
			return err
		}
	}
	return nil
}

// joinService registers a UE with a sessionless service.
func (a *amf) joinService(ctx context.Context, ue *ueContext, service string) ([]netip.Addr, error) {
	smf := a.topology.UPF(a.topology.Service(service).UPF).SMF
	joined, err := bus.Call(ctx, a.node, smf, msg.ServiceRegistrationRequest{UE: ue.id, Service: service})
	if err != nil {
		return nil, err
	}
	ue.service = &joined.Resource
	return joined.Addresses, a.setUpService(ctx, ue)
}

func (a *amf) setUpService(ctx context.Context, ue *ueContext) (err error) {
	if ue.service != nil {
		_, err = bus.Call(ctx, a.node, ue.gnb, msg.InitialContextSetupRequest{Resource: *ue.service})
	}
	return err
}
