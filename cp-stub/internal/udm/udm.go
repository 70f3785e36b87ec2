// Package udm is the Unified Data Management, as far as MICO needs it. It gives the AMF and the PCF each
// subscriber's communication pattern, and remembers the serving AMF so that an application's requests can reach it.
package udm

import (
	"context"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

type udm struct {
	node     bus.Node
	topology *topology.Topology

	// mu guards these tables, which have at most one entry for each subscriber.
	mu       sync.Mutex
	serving  map[string]string
	supplied map[string]*topology.Pattern // by an application, in place of the subscribed one
}

// Start puts a UDM on the bus.
func Start(node bus.Node, t *topology.Topology) {
	u := &udm{node: node, topology: t, serving: map[string]string{}, supplied: map[string]*topology.Pattern{}}
	bus.Handle(node, u.updateLocation)
	bus.Listen(node, u.purge)
	bus.Handle(node, u.describe)
	bus.Listen(node, u.updatePattern)
	bus.Handle(node, u.deliver)
}

func (u *udm) pattern(ue string) *topology.Pattern {
	u.mu.Lock()
	defer u.mu.Unlock()
	if p := u.supplied[ue]; p != nil {
		return p
	}
	return u.topology.Subscriber(ue).Pattern
}

func (u *udm) updateLocation(ctx context.Context, amf string, m msg.LocationUpdateRequest) (response msg.LocationUpdateResponse, _ error) {
	u.mu.Lock()
	old := u.serving[m.UE]
	u.serving[m.UE] = amf
	u.mu.Unlock()
	response.Pattern = u.pattern(m.UE)
	if old == "" || old == amf {
		return response, nil
	}
	cancelled, err := bus.Call(ctx, u.node, old, msg.CancelLocationRequest{UE: m.UE})
	response.Deferred = cancelled.Deferred
	return response, err
}

func (u *udm) purge(_ context.Context, amf string, m msg.PurgeUE) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.serving[m.UE] == amf {
		delete(u.serving, m.UE)
	}
	return nil
}

func (u *udm) describe(_ context.Context, _ string, m msg.PatternRequest) (msg.PatternResponse, error) {
	return msg.PatternResponse{Pattern: u.pattern(m.UE)}, nil
}

func (u *udm) updatePattern(ctx context.Context, _ string, m msg.PatternUpdate) error {
	u.mu.Lock()
	u.supplied[m.UE] = m.Pattern
	amf := u.serving[m.UE]
	u.mu.Unlock()
	if amf == "" {
		return nil
	}
	return bus.Tell(ctx, u.node, amf, m)
}

func (u *udm) deliver(ctx context.Context, _ string, m msg.DeliveryRequest) (msg.DeliveryResponse, error) {
	u.mu.Lock()
	amf := u.serving[m.UE]
	u.mu.Unlock()
	if amf == "" {
		return msg.DeliveryResponse{Outcome: "refused"}, nil
	}
	return bus.Call(ctx, u.node, amf, m)
}
