package amf

import (
	"context"
	"errors"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// Announce makes an AMF known to the NRF, or else to the other AMFs, which must have started.
func Announce(ctx context.Context, node bus.Node, t *topology.Topology, config topology.AMFConfig) (err error) {
	if !config.Announces {
		return bus.Tell(ctx, node, topology.NRF, msg.NFRegister{Profile: config.AMFProfile})
	}
	for _, other := range t.AMFs {
		if other.Name != config.Name {
			err = errors.Join(err, bus.Tell(ctx, node, other.Name, msg.AMFStatusNotification{Profile: config.AMFProfile}))
		}
	}
	return err
}

func (a *amf) noteNeighbour(_ context.Context, _ string, m msg.AMFStatusNotification) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.neighbours = append(a.neighbours, m.Profile)
	return nil
}

// discover finds an AMF for a handover's target: among those that announced themselves, or else through the NRF.
func (a *amf) discover(ctx context.Context, ue *ueContext, target string) (msg.NFDiscoveryResponse, error) {
	request := msg.NFDiscoveryRequest{UE: ue.id, Target: target, WithSlices: a.topology.SliceCheck != newDecides}
	request.Slices = msg.Slices(ue.records())
	a.mu.Lock()
	chosen, found := a.topology.ChooseAMF(a.neighbours, target, request.Slices)
	a.mu.Unlock()
	if found {
		return msg.NFDiscoveryResponse{AMF: chosen.Name, Supported: chosen.Slices}, nil
	}
	return bus.Call(ctx, a.node, topology.NRF, request)
}
