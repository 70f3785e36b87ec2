package gnb

import (
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// openBearer opens a bearer, and returns the tunnel that its downlink should come by.
func (g *GNB) openBearer(ctx context.Context, resource msg.Resource, activate bool) (downlink msg.Tunnel, err error) {
	err = g.with(resource.Session.UE, func(ue *ueContext) {
		b := g.openBearerLocked(ue, resource)
		downlink = b.downlink
		if activate {
			g.activateLocked(b)
		}
	})
	if err == nil && g.topology.HasMICO() {
		err = bus.Tell(ctx, g.node, resource.Session.UE, msg.RadioBearerSetup{Session: resource.Session.Number})
	}
	return downlink, err
}

func (g *GNB) setUpResource(ctx context.Context, _ string, m msg.PDUSessionResourceSetupRequest) (msg.PDUSessionResourceSetupResponse, error) {
	downlink, err := g.openBearer(ctx, m.Resource, g.config.SendsDummies())
	return msg.PDUSessionResourceSetupResponse{Downlink: downlink}, err
}

func (g *GNB) setUpContext(ctx context.Context, _ string, m msg.InitialContextSetupRequest) (msg.InitialContextSetupResponse, error) {
	_, err := g.openBearer(ctx, m.Resource, g.config.SendsDummies())
	return msg.InitialContextSetupResponse{}, err
}

func (g *GNB) activateResource(ctx context.Context, _ string, m msg.PDUSessionResourceActivationRequest) error {
	_, err := g.openBearer(ctx, m.Resource, true)
	return err
}

// modifyResource moves a session's uplink. Its downlink is still taken from the old tunnels too.
func (g *GNB) modifyResource(_ context.Context, _ string, m msg.PDUSessionResourceModifyRequest) (msg.PDUSessionResourceModifyResponse, error) {
	var refused error
	err := g.with(m.Resource.Session.UE, func(ue *ueContext) {
		b := ue.bearers[m.Resource.Session.Number]
		removesReady := ue.viaAMF && len(m.Resource.Ready) == 0
		if b == nil || ue.leaving && !removesReady || ue.source != "" {
			refused = fmt.Errorf("session %s is being handed over or released: ask again afterwards", m.Resource.Session)
			return
		}
		g.bindLocked(b, m.Resource)
		g.activateLocked(b)
	})
	return msg.PDUSessionResourceModifyResponse{}, errors.Join(err, refused)
}

func (g *GNB) releaseResource(_ context.Context, _ string, m msg.PDUSessionResourceReleaseCommand) (msg.PDUSessionResourceReleaseResponse, error) {
	return msg.PDUSessionResourceReleaseResponse{}, g.with(m.Session.UE, func(ue *ueContext) { g.closeBearerLocked(ue, m.Session.Number) })
}
