package testbed

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net"

	"hopon/cp-stub/internal/af"
	"hopon/cp-stub/internal/nef"
	"hopon/cp-stub/internal/pcf"
	"hopon/cp-stub/internal/topology"
)

// startExposure starts what applications meet, if there are any. The API is on this host, and not in the lab.
func (t *Testbed) startExposure() error {
	if len(t.Topology.Applications) == 0 {
		return nil
	}
	listener, err := net.Listen("tcp", t.Topology.API.String())
	if err != nil {
		return fmt.Errorf("%w; give the scenario's api a free port on an address of this host", err)
	}
	t.lab.OnClose(func() error { _ = listener.Close(); return nil }) // Its server has usually closed it.
	t.API = "http://" + listener.Addr().String()
	clients := map[string]nef.Client{}
	for _, config := range t.Topology.Applications {
		config.Token = cmp.Or(config.Token, rand.Text())
		t.AFs[config.Name] = af.New(t.Node(config.Name), config, t.API)
		if config.Callback == "" {
			if config.Callback, err = t.AFs[config.Name].Listen(); err != nil {
				return err
			}
		}
		clients[config.Name] = nef.Client{Token: config.Token, Callback: config.Callback}
	}
	pcf.Start(t.Node(topology.PCF), t.Topology, t.directory.Servers)
	nef.Start(t.Node(topology.NEF), topology.PCF, listener, clients)
	return nil
}
