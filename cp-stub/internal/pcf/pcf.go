// Package pcf is the Policy Control Function. It authorises the path requests that come from the NEF or from a
// trusted AF, and passes them to an SMF. It also gives the AMF its policy on MICO (mobility.go).
package pcf

import (
	"context"
	"net/netip"
	"strconv"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// maxSubscriptions bounds the requests that one application has in force.
const maxSubscriptions = 64

type pcf struct {
	node     bus.Node
	topology *topology.Topology
	servers  map[string][]netip.Addr

	mu            sync.Mutex // held for a whole request, so that an SMF gets them in order
	last          uint64
	subscriptions map[string]subscription
	held          map[string]int // by application
}

type subscription struct{ application, smf string }

// Start puts a PCF on the bus. Requests may name a server by any of its addresses.
func Start(node bus.Node, t *topology.Topology, servers map[string][]netip.Addr) {
	p := &pcf{node: node, topology: t, servers: servers, subscriptions: map[string]subscription{}, held: map[string]int{}}
	bus.Handle(node, p.authorise)
	bus.Listen(node, p.withdraw)
}

func (p *pcf) authorise(ctx context.Context, from string, m msg.PolicyAuthorizationRequest) (response msg.PolicyAuthorizationResponse, _ error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	request, rejection := influence.Authorise(p.topology, p.topology.Application(m.Application), p.servers, m.Request, p.node.Clock.Date())
	if rejection == nil && p.held[m.Application] == maxSubscriptions {
		rejection = influence.Reject(influence.NoResources, "%s has %d requests in force: delete one", m.Application, maxSubscriptions)
	}
	if rejection != nil {
		return msg.PolicyAuthorizationResponse{Rejection: rejection}, nil
	}
	smf, err := p.topology.SMFOf(request.DNN)
	if err != nil {
		return response, err
	}
	p.last++
	id := strconv.FormatUint(p.last, 10)
	updated, err := bus.Call(ctx, p.node, smf, msg.PolicyUpdateRequest{Application: m.Application, Subscription: id, Notify: from, Request: request})
	if err != nil || updated.Rejection != nil {
		return msg.PolicyAuthorizationResponse{Rejection: updated.Rejection}, err
	}
	p.subscriptions[id] = subscription{m.Application, smf}
	p.held[m.Application]++
	return msg.PolicyAuthorizationResponse{Subscription: id}, nil
}

func (p *pcf) withdraw(ctx context.Context, _ string, m msg.PolicyDeletion) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	s, exists := p.subscriptions[m.Subscription]
	if !exists {
		return nil
	}
	delete(p.subscriptions, m.Subscription)
	p.held[s.application]--
	return bus.Tell(ctx, p.node, s.smf, m)
}
