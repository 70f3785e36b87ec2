package testbed

import (
	"context"

	"hopon/cp-stub/internal/amf"
	"hopon/cp-stub/internal/nrf"
	"hopon/cp-stub/internal/nssf"
	"hopon/cp-stub/internal/pcf"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/udm"
)

// startAMFs starts the AMFs, and the functions that they consult.
func (t *Testbed) startAMFs(ctx context.Context) error {
	nrf.Start(t.Node(topology.NRF), t.Topology)
	nssf.Start(t.Node(topology.NSSF), t.Topology)
	udm.Start(t.Node(topology.UDM), t.Topology)
	pcf.StartMobility(t.Node(topology.PCF), t.Topology)
	for _, config := range t.Topology.AllAMFs() {
		amf.Start(t.Node(config.Name), t.Topology, config)
	}
	for _, config := range t.Topology.AMFs {
		if err := amf.Announce(ctx, t.Node(config.Name), t.Topology, config); err != nil {
			return err
		}
	}
	return nil
}
