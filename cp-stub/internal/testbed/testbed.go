// Package testbed turns a topology into a running network. It gives each node its sockets and starts it on the bus,
// either in a lab of network namespaces with real upf processes (ownlab.go) or on this host, facing UPFs that
// already run (external.go). The steps reach the nodes, the UPFs' metrics and the lab's taps (wire.go) through it.
package testbed

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"time"

	"hopon/cp-stub/internal/af"
	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/dn"
	"hopon/cp-stub/internal/enb"
	"hopon/cp-stub/internal/gnb"
	"hopon/cp-stub/internal/smf"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/ue"
	"hopon/internal/lab"
)

const (
	// These bound the wait for a UPF's first answer.
	startingTimeout, runningTimeout = time.Minute, 10 * time.Second
	// releaseTimeout bounds the release of associations at the end, which a dead UPF would hold up.
	releaseTimeout = 10 * time.Second
)

// A Testbed is a running network. Its maps are by name, and do not change after Start.
type Testbed struct {
	*bus.Bus
	Topology *topology.Topology
	SMFs     map[string]*smf.SMF
	GNBs     map[string]*gnb.GNB
	UEs      map[string]*ue.UE
	Servers  map[string]*dn.Server
	AFs      map[string]*af.AF
	Wire     *Wire  // nil outside a lab
	API      string // the NEF's address, if there are applications

	lab       *lab.Lab
	enbs      []*enb.ENB
	upfs      map[string]*lab.Process
	scrapers  map[string]*http.Client // by UPF
	stateDirs map[string]string
	// What a Site fills in, beside Servers, Wire and upfs:
	n4           map[string]*net.UDPConn // by SMF
	n3           map[string]*net.UDPConn // by gNB or eNB; several may share one
	directory    smf.Directory
	finish       func() error  // writes the pcap, if one is wanted
	readyTimeout time.Duration // for a UPF's first answer
}

// A Site is where a testbed stands: an OwnLab or an External.
type Site interface{ prepare(*Testbed) error }

// New returns a testbed with nothing running. It must be closed.
func New(b *bus.Bus, t *topology.Topology) (*Testbed, error) {
	l, err := lab.New()
	if err != nil {
		return nil, err
	}
	return &Testbed{
		Bus: b, Topology: t, lab: l,
		SMFs: map[string]*smf.SMF{}, GNBs: map[string]*gnb.GNB{}, UEs: map[string]*ue.UE{}, Servers: map[string]*dn.Server{},
		upfs: map[string]*lab.Process{}, n4: map[string]*net.UDPConn{}, n3: map[string]*net.UDPConn{},
		stateDirs: map[string]string{}, scrapers: map[string]*http.Client{}, AFs: map[string]*af.AF{}, finish: func() error { return nil },
		directory: smf.Directory{
			UPFs: map[string]smf.Addresses{}, Servers: map[string][]netip.Addr{}, TunnelEnds: map[string]netip.Addr{}, Names: map[netip.Addr]string{},
		},
	}, nil
}

// Start starts every node, and returns once each SMF is associated with its UPFs.
func (t *Testbed) Start(ctx context.Context, site Site) error {
	if err := site.prepare(t); err != nil {
		return err
	}
	if err := t.startAMFs(ctx); err != nil {
		return err
	}
	t.startRAN()
	for _, config := range t.Topology.Subscribers {
		host, err := t.lab.Host(config.Name)
		if err != nil {
			return err
		}
		t.UEs[config.Name] = ue.New(t.Node(config.Name), config, t.Topology, host)
	}
	for _, config := range t.Topology.Servers {
		server := t.Servers[config.Name]
		t.directory.Servers[config.Name] = server.Addresses
		if config.HTTP != 0 && server.Host != nil {
			if err := server.StartHTTP(t.Node(config.Name), config.HTTP); err != nil {
				return err
			}
		}
	}
	for _, name := range t.Topology.SMFs() {
		t.SMFs[name] = smf.New(t.Node(name), t.Topology, t.n4[name], t.directory)
		if err := t.SMFs[name].Associate(ctx, t.readyTimeout); err != nil {
			return err
		}
	}
	return t.startExposure()
}

// Close takes this run's sessions off the UPFs, and removes all that Start made.
func (t *Testbed) Close() error {
	t.Bus.Close()
	ctx, cancel := context.WithTimeoutCause(context.Background(), releaseTimeout, errors.New("no answer, so the UPF may still hold this run's sessions"))
	defer cancel()
	if t.upfDied() {
		cancel()
	}
	var errs []error
	for _, s := range t.SMFs {
		if err := s.Close(ctx); !errors.Is(err, context.Canceled) {
			errs = append(errs, err)
		}
	}
	return errors.Join(append(errs, t.finish(), t.stopUPFs(), t.lab.Close())...)
}
