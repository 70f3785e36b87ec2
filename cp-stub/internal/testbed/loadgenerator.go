package testbed

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"path/filepath"
	"strconv"

	"hopon/cp-stub/internal/load"
	"hopon/internal/lab"
)

// A LoadGenerator is the host that `cp-stub load` runs on, where it plays the SMF, the gNB and the server.
type LoadGenerator struct {
	Host     *lab.Host
	RAN      string       // the gNB's interface
	Server   netip.Addr   // needed for traffic
	Gateways []netip.Addr // each UPF's N6, if its pool is to be routed there
	starting bool         // the UPF has only just been started
}

// LabN4 is the address of the UPF that NewLoadLab starts.
var LabN4 = addresses(n4Net, 0, 1)[0].Addr()

// NewLoadLab starts a real upf and links a generator straight to it, with no switch or tap to slow the traffic. It
// calls died if that process ends before the lab does.
func NewLoadLab(l *lab.Lab, binary string, plan load.Plan, died context.CancelCauseFunc) (LoadGenerator, error) {
	pool := plan.UPFs[0].Pool
	binary, binaryErr := findUPF(binary)
	tester, testerErr := l.Host("tester")
	upf, upfErr := l.Host("upf")
	state, stateErr := l.TempDir()
	pins, pinsErr := l.BPFFS()
	if err := errors.Join(checkApart([]netip.Prefix{pool}), binaryErr, testerErr, upfErr, stateErr, pinsErr); err != nil {
		return LoadGenerator{}, err
	}
	mtu := max(n6MTU, plan.PacketSize)
	for net, mtu := range map[int]int{n4Net: 0, transportNet: mtu + transportSlack, n6Net: mtu} {
		name := fmt.Sprint("n", net)
		err := lab.Link(lab.Port{Host: upf, Name: name, Addrs: addresses(net, 0, 1), MTU: mtu}, lab.Port{Host: tester, Name: name, Addrs: addresses(net, 0, firstPeer), MTU: mtu})
		if err != nil {
			return LoadGenerator{}, err
		}
	}
	process, err := upf.Start(binary, "run", "--n4", LabN4.String(), "--n3", "n3", "--n6", "n6", "--ue-pool", pool.String(),
		"--max-sessions", strconv.Itoa(plan.Sessions), "--state-dir", state, "--pin-dir", filepath.Join(pins, "upf"))
	if err != nil {
		return LoadGenerator{}, err
	}
	go func() {
		died(errors.Join(errors.New("the upf ended during the run"), process.Wait(), errors.New(endOfLog("upf", process))))
	}()
	family := map[bool]int{false: 0, true: 1}[pool.Addr().Is6()]
	return LoadGenerator{tester, "n3", addresses(n6Net, 0, firstPeer)[family].Addr(), []netip.Addr{addresses(n6Net, 0, 1)[family].Addr()}, true}, nil
}

// Open makes the sockets and routes that a plan needs. They go with the lab.
func (r LoadGenerator) Open(l *lab.Lab, plan load.Plan) (s load.Sockets, err error) {
	first, transport := plan.UPFs[0], "IP"
	if first.N3.IsValid() {
		transport = map[bool]string{true: "ipv4", false: "ipv6"}[first.N3.Is4()]
	}
	s.ReadyTimeout = runningTimeout
	if r.starting {
		s.ReadyTimeout = startingTimeout
	}
	if s.RAN, err = openN3(r.Host, r.RAN, transport); err != nil {
		return s, err
	}
	if s.N4, err = openN4(r.Host, first.N4); err != nil || plan.PacketRate == 0 {
		return s, err
	}
	if !r.Host.Owns(r.Server) || r.Server.IsUnspecified() || r.Server.Is4() != first.Pool.Addr().Is4() {
		return s, fmt.Errorf("--server is %s: give an address of this host behind the UPF's N6, of the IP version of --ue-pool", r.Server)
	}
	for i, gateway := range r.Gateways {
		if err := routePool(l, r.Host, plan.UPFs[i].Pool, gateway); err != nil {
			return s, err
		}
	}
	s.Server, err = r.Host.ListenUDP(netip.AddrPortFrom(r.Server, 0))
	return s, err
}
