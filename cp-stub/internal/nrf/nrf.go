// Package nrf is the Network Repository Function, with which AMFs and SMFs register. An AMF asks it for the target
// AMF of a handover, and package ismf asks it which SMFs cover a gNB.
package nrf

import (
	"context"
	"fmt"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

type nrf struct {
	topology *topology.Topology

	mu      sync.Mutex
	amfs    []topology.AMFProfile // each registers once
	domains []topology.Domain     // one for each SMF
}

// Start puts an NRF on the bus. It knows only the functions that register.
func Start(node bus.Node, t *topology.Topology) {
	n := &nrf{topology: t}
	bus.Listen(node, n.register)
	bus.Handle(node, n.discover)
	bus.Listen(node, n.registerSMF)
	bus.Handle(node, n.discoverSMF)
}

func (n *nrf) register(_ context.Context, _ string, m msg.NFRegister) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.amfs = append(n.amfs, m.Profile)
	return nil
}

func (n *nrf) discover(_ context.Context, _ string, m msg.NFDiscoveryRequest) (response msg.NFDiscoveryResponse, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	chosen, found := n.topology.ChooseAMF(n.amfs, m.Target, m.Slices)
	if !found {
		return response, fmt.Errorf("no registered AMF serves %s: add it to the gnbs of one", m.Target)
	}
	response.AMF = chosen.Name
	if m.WithSlices {
		response.Supported = chosen.Slices
	}
	return response, nil
}
