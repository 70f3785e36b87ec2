package testbed

import (
	"context"
	"net"

	"hopon/cp-stub/internal/amf"
	"hopon/cp-stub/internal/enb"
	"hopon/cp-stub/internal/gnb"
	"hopon/cp-stub/internal/iwf"
	"hopon/cp-stub/internal/mme"
	"hopon/cp-stub/internal/nrf"
	"hopon/cp-stub/internal/nssf"
	"hopon/cp-stub/internal/pcf"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/udm"
)

// startAMFs starts the AMFs, their peers in 4G, and the functions that they consult.
func (t *Testbed) startAMFs(ctx context.Context) error {
	nrf.Start(t.Node(topology.NRF), t.Topology)
	if len(t.Topology.ENBs) > 0 {
		mme.Start(t.Node(topology.MME), t.Topology)
		iwf.Start(t.Node(topology.IWF), t.Topology)
	}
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

func (t *Testbed) startRAN() {
	endpoints := map[*net.UDPConn]*gnb.Endpoint{}
	for _, conn := range t.n3 {
		if endpoints[conn] == nil {
			endpoints[conn] = gnb.NewEndpoint(conn, t.directory.Names)
		}
	}
	for _, config := range t.Topology.GNBs {
		t.GNBs[config.Name] = gnb.New(t.Node(config.Name), config, t.Topology, endpoints[t.n3[config.Name]])
	}
	for _, config := range t.Topology.ENBs {
		t.enbs = append(t.enbs, enb.New(t.Node(config.Name), config, endpoints[t.n3[config.Name]]))
	}
}
