package pcf

import (
	"cmp"
	"context"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// StartMobility adds access and mobility policy (TS 29.507) to the PCF. It follows from the
// configuration and the UDM alone, so a UE's context holds nothing to free.
func StartMobility(node bus.Node, t *topology.Topology) {
	bus.Handle(node, func(ctx context.Context, _ string, m msg.AMPolicyRequest) (msg.AMPolicyResponse, error) {
		policy := t.MICOPolicy(m.UE)
		if policy.PCF == nil {
			return msg.AMPolicyResponse{Barred: policy.Barred}, nil
		}
		subscribed, err := bus.Call(ctx, node, topology.UDM, msg.PatternRequest{UE: m.UE})
		m.Inputs.Barred = policy.Barred
		verdict := mico.Decide(*policy.PCF, policy, *cmp.Or(subscribed.Pattern, &topology.Pattern{}), m.Inputs, node.Clock.Now())
		return msg.AMPolicyResponse{Barred: policy.Barred, MICO: &verdict}, err
	})
	bus.Listen(node, func(context.Context, string, msg.AMPolicyTermination) error { return nil })
	bus.Listen(node, func(ctx context.Context, _ string, m msg.PatternUpdate) error {
		return bus.Tell(ctx, node, topology.UDM, m)
	})
}
