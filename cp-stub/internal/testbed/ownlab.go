package testbed

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"slices"

	"hopon/cp-stub/internal/dn"
	"hopon/cp-stub/internal/smf"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

// The lab's address plan: net N is 10.N.S.0/24 and fd0N:S::/64, where S tells the N6s apart.
// UPFs are numbered from 1 in each net, and all other nodes from firstPeer.
const (
	transportNet = 3
	n4Net        = 4
	n6Net        = 6
	firstPeer    = 101
	// transportSlack is the room for GTP-U over IPv6, beyond the largest packet of a UE or server.
	transportSlack = 100
	n6MTU          = 1500
)

// OwnLab is a site of namespaces, with a real upf process for each UPF.
// One switch carries N4, one carries N3, N9 and Xn, and each UPF has one for its N6.
type OwnLab struct {
	UPF  string    // the binary; if empty, the upf beside this program or on the PATH
	Pcap io.Writer // if not nil, it gets every frame of every switch when the run ends
}

// A builder holds what the parts of a lab share.
type builder struct {
	*Testbed
	n4Switch, transport *lab.Segment
	capture             *capture                // nil if none is wanted
	n6                  map[string]*lab.Segment // by UPF
}

func (o OwnLab) prepare(t *Testbed) error {
	binary, err := findUPF(o.UPF)
	if err != nil {
		return err
	}
	t.readyTimeout = startingTimeout
	b := builder{Testbed: t, n6: map[string]*lab.Segment{}}
	t.directory.RouteN6 = t.routeN6
	if o.Pcap != nil {
		b.capture = &capture{}
		t.finish = func() error { return b.capture.write(o.Pcap) }
	}
	t.Wire = &Wire{names: t.directory.Names, namesByMAC: map[[6]byte]string{}, ues: t.Topology.UEPrefixes(), n4Names: map[netip.Addr]string{}, pfcp: map[[2]string]bool{}}
	t.lab.OnClose(t.Wire.check)
	if b.n4Switch, err = b.segment("n4"); err != nil {
		return err
	}
	if b.transport, err = b.segment("transport"); err != nil {
		return err
	}
	for i, config := range t.Topology.UPFs {
		if err := b.addUPF(1+i, config, binary); err != nil {
			return err
		}
	}
	for i, name := range t.Topology.SMFs() {
		if err := b.addSMF(firstPeer+i, name); err != nil {
			return err
		}
	}
	for i, cell := range t.Topology.Cells() {
		if err := b.addCell(firstPeer+i, cell); err != nil {
			return err
		}
	}
	if len(t.Topology.Domains)+len(t.Topology.ENBs) > 0 {
		err = t.Wire.tapN4(b.n4Switch)
	}
	return errors.Join(err, t.Wire.tap(b.transport, false))
}

func (b builder) segment(name string) (*lab.Segment, error) {
	segment, err := b.lab.Segment(name)
	if err == nil && b.capture != nil {
		err = b.capture.tap(segment)
	}
	return segment, err
}

// joinN6 attaches a host to an N6 switch, and notes its MAC address. A UE's packet on N6 has no outer IP header, so
// only the MAC addresses tell the Wire which nodes it passes between.
func (b builder) joinN6(n6 *lab.Segment, port lab.Port) error {
	if err := n6.Attach(port); err != nil {
		return err
	}
	link, err := port.Host.Netlink.LinkByName(port.Name)
	if err == nil {
		b.Wire.namesByMAC[[6]byte(link.Attrs().HardwareAddr)] = port.Host.Name
	}
	return err
}

// addresses returns a node's IPv4 and IPv6 address, in that order.
func addresses(net, subnet, node int) []netip.Prefix {
	return []netip.Prefix{
		netip.MustParsePrefix(fmt.Sprintf("10.%d.%d.%d/24", net, subnet, node)),
		netip.MustParsePrefix(fmt.Sprintf("fd0%d:%d::%d/64", net, subnet, node)),
	}
}

func (b builder) joinN4(host *lab.Host, number int) (netip.Addr, error) {
	addr := addresses(n4Net, 0, number)[:1]
	b.Wire.n4Names[addr[0].Addr()] = host.Name
	return addr[0].Addr(), b.n4Switch.Attach(lab.Port{Host: host, Name: "n4", Addrs: addr})
}

func (b builder) joinTransport(host *lab.Host, number int) (netip.Addr, error) {
	both := addresses(transportNet, 0, number)
	addr := both[0]
	if b.Topology.Transport == "ipv6" {
		addr = both[1]
	}
	b.directory.Names[addr.Addr()] = host.Name
	return addr.Addr(), b.transport.Attach(lab.Port{Host: host, Name: "n3", Addrs: []netip.Prefix{addr}, MTU: n6MTU + transportSlack})
}

func (b builder) addSMF(number int, name string) error {
	host, err := b.lab.Host(name)
	if err != nil {
		return err
	}
	addr, err := b.joinN4(host, number)
	if err == nil {
		b.n4[name], err = host.ListenUDP(netip.AddrPortFrom(addr, smfclient.Port))
	}
	return err
}

func (b builder) addCell(number int, name string) error {
	host, err := b.lab.Host(name)
	if err != nil {
		return err
	}
	addr, err := b.joinTransport(host, number)
	if err == nil {
		b.n3[name], err = host.ListenUDP(netip.AddrPortFrom(addr, gtpu.Port))
	}
	return err
}

// checkApart keeps UEs out of the lab's address plan.
func checkApart(pools []netip.Prefix) error {
	for _, net := range []int{transportNet, n4Net, n6Net} {
		for _, own := range addresses(net, 0, 0) {
			own = netip.PrefixFrom(own.Addr(), 16)
			if slices.ContainsFunc(pools, own.Overlaps) {
				return fmt.Errorf("a pool overlaps %s, which the lab uses: choose another, such as 10.45.0.0/16 or fd45::/48", own)
			}
		}
	}
	return nil
}

func (b builder) addUPF(number int, config topology.UPF, binary string) error {
	if err := checkApart(b.Topology.UEPrefixes()); err != nil {
		return err
	}
	host, err := b.lab.Host(config.Name)
	if err != nil {
		return err
	}
	n4, n4Err := b.joinN4(host, number)
	n3, n3Err := b.joinTransport(host, number)
	if err := errors.Join(n4Err, n3Err); err != nil {
		return err
	}
	b.directory.UPFs[config.Name] = smf.Addresses{N4: n4, N3: n3}
	if config.Replaces != "" {
		err = b.shareN6(host, config)
	} else {
		err = b.addN6(host, number)
	}
	if err != nil {
		return err
	}
	return b.startUPF(host, binary, n4, config)
}

func (b builder) addN6(upf *lab.Host, number int) error {
	n6, err := b.segment("n6 of " + upf.Name)
	if err != nil {
		return err
	}
	b.n6[upf.Name] = n6
	err = errors.Join(b.joinN6(n6, lab.Port{Host: upf, Name: "n6", Addrs: addresses(n6Net, number, 1), MTU: n6MTU}), b.Wire.tap(n6, true))
	for i, server := range b.Topology.Servers {
		if server.UPF == upf.Name && err == nil {
			err = b.addServer(server, upf, n6, number, firstPeer+i)
		}
	}
	return err
}

func (b builder) addServer(config topology.Server, upf *lab.Host, n6 *lab.Segment, subnet, number int) error {
	host, err := b.lab.Host(config.Name)
	if err != nil {
		return err
	}
	own, gateways := addresses(n6Net, subnet, number), addresses(n6Net, subnet, 1)
	if err := b.joinN6(n6, lab.Port{Host: host, Name: "eth", Addrs: own, MTU: n6MTU}); err != nil {
		return err
	}
	server := &dn.Server{Name: config.Name, Host: host, Addresses: append([]netip.Addr{own[0].Addr(), own[1].Addr()}, config.Addresses...)}
	b.Servers[config.Name] = server
	for _, gateway := range gateways {
		err = errors.Join(err, host.AddRoute(lab.Route{To: netip.PrefixFrom(gateway.Addr(), 0), Via: gateway.Addr()}))
	}
	for _, addr := range config.Addresses {
		err = errors.Join(err, host.AddAddr("lo", netip.PrefixFrom(addr, addr.BitLen())))
	}
	err = errors.Join(err, routeTo(upf, server, config.Addresses))
	end := server.Address(b.Topology.Transport == "ipv4")
	b.directory.TunnelEnds[config.Name], b.directory.Names[end] = end, config.Name
	return errors.Join(err, server.StartTunnelEnd(b.Node(config.Name), end))
}

// routeTo has a UPF reach a server's further addresses. Of the servers that share one, the first gets what is not steered.
func routeTo(upf *lab.Host, server *dn.Server, addrs []netip.Addr) (err error) {
	for _, addr := range addrs {
		if unrouted := upf.AddRoute(lab.Route{To: netip.PrefixFrom(addr, addr.BitLen()), Via: server.Address(addr.Is4())}); !errors.Is(unrouted, os.ErrExist) {
			err = errors.Join(err, unrouted)
		}
	}
	return err
}
