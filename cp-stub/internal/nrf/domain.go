package nrf

import (
	"context"
	"slices"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

func (n *nrf) registerSMF(_ context.Context, _ string, m msg.SMFRegister) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.domains = append(slices.DeleteFunc(n.domains, func(d topology.Domain) bool { return d.SMF == m.Domain.SMF }), m.Domain)
	return nil
}

func (n *nrf) discoverSMF(_ context.Context, _ string, m msg.SMFDiscoveryRequest) (response msg.SMFDiscoveryResponse, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	gives := n.topology.Variants().NRF
	if smfs := n.topology.ChooseSMFs(n.domains, m.Query); smfs != nil && gives != "domains" {
		response.Chosen = smfs
	}
	for _, d := range n.domains {
		if gives != "choice" && slices.Contains(d.GNBs, m.Query.GNB) {
			response.Domains = append(response.Domains, d)
		}
	}
	return response, nil
}
