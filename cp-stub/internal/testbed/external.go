package testbed

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"

	"github.com/vishvananda/netlink"

	"hopon/cp-stub/internal/dn"
	"hopon/cp-stub/internal/smf"
	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

// External is a site on this host, facing UPFs that already run. It only opens sockets here,
// apart from the routes that Gateways asks for.
type External struct {
	N4, N3   map[string][]netip.Addr // by UPF; N3 is N4 if absent
	Servers  map[string][]netip.Addr // by server
	RAN      string                  // the interface whose address all gNBs share
	Gateways []netip.Addr            // a UPF's N6 addresses, through which to route the pools
}

func (e External) prepare(t *Testbed) error {
	t.readyTimeout = runningTimeout
	host, err := t.lab.Outside()
	if err != nil {
		return err
	}
	if err := e.openRAN(t, host); err != nil {
		return err
	}
	for _, config := range t.Topology.UPFs {
		if config.Replaces != "" {
			return fmt.Errorf("%s needs the route on N6 moved, which only cp-stub's own lab can do: remove it, or run it there", config.Name)
		}
		if len(e.N4[config.Name]) != 1 {
			return fmt.Errorf("the scenario's UPF %s needs one address: give --upf %s=ADDR", config.Name, config.Name)
		}
		at := smf.Addresses{N4: e.N4[config.Name][0]}
		at.N3 = cmp.Or(append(slices.Clone(e.N3[config.Name]), at.N4)...)
		if at.N3.Is4() != (t.Topology.Transport == "ipv4") {
			return fmt.Errorf("the scenario's transport is %s: give such an address with --upf-n3 %s=ADDR", t.Topology.Transport, config.Name)
		}
		t.directory.UPFs[config.Name], t.directory.Names[at.N3] = at, config.Name
		if t.n4[config.SMF] == nil {
			if t.n4[config.SMF], err = openN4(host, at.N4); err != nil {
				return err
			}
		}
	}
	for _, config := range t.Topology.Servers {
		server := &dn.Server{Name: config.Name, Addresses: slices.Concat(e.Servers[config.Name], config.Addresses)}
		if len(e.Servers[config.Name]) == 0 {
			return fmt.Errorf("the scenario's server %s needs an address: give --server %s=ADDR", config.Name, config.Name)
		}
		if host.Owns(server.Addresses[0]) {
			server.Host = host
		}
		t.Servers[config.Name], t.directory.TunnelEnds[config.Name] = server, server.Addresses[0]
	}
	return e.routePools(t, host)
}

// openN4 listens on the address from which this host reaches the UPF.
func openN4(host *lab.Host, upf netip.Addr) (*net.UDPConn, error) {
	routes, err := host.Netlink.RouteGet(upf.AsSlice())
	if err != nil {
		return nil, fmt.Errorf("no route to the UPF at %s: %w", upf, err)
	}
	source, _ := netip.AddrFromSlice(routes[0].Src)
	conn, err := host.ListenUDP(netip.AddrPortFrom(source.Unmap(), smfclient.Port))
	if err != nil {
		return nil, fmt.Errorf("%w; each SMF needs that port on an address that no UPF or other SMF uses", err)
	}
	return conn, nil
}

func (e External) openRAN(t *Testbed, host *lab.Host) error {
	conn, err := openN3(host, e.RAN, t.Topology.Transport)
	for _, cell := range t.Topology.Cells() {
		t.n3[cell] = conn
	}
	return err
}

// openN3 listens as a gNB, on an interface's first address of a transport: ipv4, ipv6, or IP for either.
func openN3(host *lab.Host, iface, transport string) (*net.UDPConn, error) {
	link, err := host.Netlink.LinkByName(iface)
	if err != nil {
		return nil, fmt.Errorf("--ran %q is not an interface of this host: name the one that reaches the UPF's N3", iface)
	}
	addrs, err := host.Netlink.AddrList(link, map[string]int{"ipv4": netlink.FAMILY_V4, "ipv6": netlink.FAMILY_V6, "IP": netlink.FAMILY_ALL}[transport])
	if err != nil {
		return nil, err
	}
	for _, a := range addrs {
		if addr, _ := netip.AddrFromSlice(a.IP); !addr.IsLinkLocalUnicast() {
			conn, err := host.ListenUDP(netip.AddrPortFrom(addr.Unmap(), gtpu.Port))
			if err != nil {
				return nil, fmt.Errorf("%w; stop the gNB or UPF that uses it, or give another --ran", err)
			}
			return conn, nil
		}
	}
	return nil, fmt.Errorf("%s has no %s address for the gNBs: add one that the UPF's N3 can reach", iface, transport)
}

func (e External) routePools(t *Testbed, host *lab.Host) error {
	for _, gateway := range e.Gateways {
		for _, pool := range t.Topology.UPFs[0].Pools {
			if pool.Addr().Is4() != gateway.Is4() {
				continue
			}
			if err := routePool(t.lab, host, pool, gateway); err != nil {
				return err
			}
		}
	}
	return nil
}

// routePool leads a pool to a UPF's N6 until the lab is closed.
func routePool(l *lab.Lab, host *lab.Host, pool netip.Prefix, gateway netip.Addr) error {
	route := lab.Route{To: pool, Via: gateway}
	if err := host.AddRoute(route); errors.Is(err, os.ErrExist) {
		return fmt.Errorf("this host has a route to %s already: remove it, or leave out --upf-n6", pool)
	} else if err != nil {
		return fmt.Errorf("%w; --upf-n6 must be on a network of this host", err)
	}
	l.OnClose(func() error { return host.DeleteRoute(route) })
	return nil
}
