// Package nssf is the Network Slice Selection Function. An AMF asks it which slices a UE may use in an AMF's area,
// when a session is established and when the UE changes AMF.
package nssf

import (
	"context"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// Start puts an NSSF on the bus. It allows the subscribed slices, unless the subscription narrows them at that AMF.
func Start(node bus.Node, t *topology.Topology) {
	bus.Handle(node, func(_ context.Context, _ string, m msg.NSSelectionRequest) (response msg.NSSelectionResponse, _ error) {
		subscriber := t.Subscriber(m.UE)
		for _, s := range subscriber.Sessions {
			bars := func(a topology.Allowance) bool { return a.AMF == m.AMF && !slices.Contains(a.Slices, s.Slice) }
			if !slices.ContainsFunc(subscriber.Allowed, bars) && !slices.Contains(response.Allowed, s.Slice) {
				response.Allowed = append(response.Allowed, s.Slice)
			}
		}
		return response, nil
	})
}
