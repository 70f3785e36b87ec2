package testbed

import (
	"errors"
	"net/netip"
	"slices"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/lab"
)

// pgwAddresses returns those of a PGW-U, which is the second router on the N6 of the anchor that it replaces.
func (t *Testbed) pgwAddresses(pgwu topology.UPF) []netip.Prefix {
	return addresses(n6Net, 1+slices.IndexFunc(t.Topology.UPFs, func(u topology.UPF) bool { return u.Name == pgwu.Replaces }), 2)
}

func (b builder) shareN6(host *lab.Host, pgwu topology.UPF) error {
	err := b.joinN6(b.n6[pgwu.Replaces], lab.Port{Host: host, Name: "n6", Addrs: b.pgwAddresses(pgwu), MTU: n6MTU})
	for _, server := range b.Topology.Servers {
		if server.UPF == pgwu.Replaces && err == nil {
			err = routeTo(host, b.Servers[server.Name], server.Addresses)
		}
	}
	return err
}

// routeN6 adds or removes, at each server on a PGW-U's N6, the routes that send a UE's downlink to it.
func (t *Testbed) routeN6(name string, ue []netip.Addr, on bool) (err error) {
	pgwu := t.Topology.UPF(name)
	for _, server := range t.Topology.Servers {
		edit := t.Servers[server.Name].Host.DeleteRoute
		if on {
			edit = t.Servers[server.Name].Host.AddRoute
		}
		for _, gateway := range t.pgwAddresses(pgwu) {
			for _, addr := range ue {
				if server.UPF == pgwu.Replaces && addr.Is4() == gateway.Addr().Is4() {
					err = errors.Join(err, edit(lab.Route{To: packet.Owned(addr), Via: gateway.Addr()}))
				}
			}
		}
	}
	return err
}
