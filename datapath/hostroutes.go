package datapath

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/host"
)

const (
	// rulePriority comes after the host's local table, and before the usual rules.
	rulePriority = 215
	// sessionMetric lets a route of the host's own win against a framed route to the same prefix.
	sessionMetric = 1 << 20
)

// routeToUEs leads a prefix to an instance's veth.
func (d *Datapath) routeToUEs(instance int, p netip.Prefix, metric int) netlink.Route {
	r := host.RouteTo(p)
	r.LinkIndex, r.Protocol, r.Priority = d.instances.all[instance].veth.outer.Attrs().Index, routeProtocol, metric
	r.Table = unix.RT_TABLE_MAIN
	if instance > 0 {
		r.Table = d.ownedResources.table(instance, false)
	}
	return r
}

// routeToPool has the lowest metric of its family. Where the host has an address in the pool, as on
// Open5GS's ogstun, UEs know it by that one, so that is the source of what it sends them. Only the
// table of kernel N6 mode can keep a masquerade rule for the pool from changing that source.
func (d *Datapath) routeToPool(s *reconciliation, instance int, pool netip.Prefix) netlink.Route {
	r := d.routeToUEs(instance, pool, family(pool.Addr()))
	if own := s.addressesIn(pool); own != nil && instance == 0 && d.cfg.KernelN6() {
		r.Src = own[0].AsSlice()
	}
	return r
}

// addressesIn lists the host's usable addresses within some prefixes.
func (s *reconciliation) addressesIn(prefixes ...netip.Prefix) (found []netip.Addr) {
	for _, a := range s.addresses {
		if !a.Tentative && slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a.Addr) }) {
			found = append(found, a.Addr)
		}
	}
	return found
}

// installRoutes leads the pools to the UPF, and each Network Instance's uplink to its own routes.
func (d *Datapath) installRoutes(s *reconciliation, all *ports) {
	routes, rules := d.routingBetweenUEs(s, all)
	rule := func(priority int, from string, table int) {
		for _, family := range d.host.Families() {
			r := netlink.NewRule()
			r.Family, r.Priority, r.IifName, r.Table, r.Protocol = family, priority, from, table, routeProtocol
			if table == 0 {
				r.Type = unix.FR_ACT_UNREACHABLE
			}
			rules = append(rules, *r)
		}
	}
	for i, in := range d.instances.all {
		d.enableForwarding(s, in.veth.outer.Attrs().Name)
		for _, pool := range d.cfg.Pools {
			if i == 0 && !s.isSubnet(pool) || i > 0 && d.cfg.KernelN6() {
				routes = append(routes, d.routeToPool(s, i, pool))
			}
		}
		if i == 0 {
			continue
		}
		table := in.table
		if table == 0 {
			table = d.ownedResources.table(i, true)
			for _, r := range s.routes[i] {
				r.Table, r.Protocol = table, routeProtocol
				routes = append(routes, r)
			}
		}
		rule(rulePriority, in.veth.outer.Attrs().Name, table)
		rule(rulePriority+1, in.veth.outer.Attrs().Name, 0)
		if d.cfg.KernelN6() {
			for _, p := range all.onN6(i) {
				rule(rulePriority, p.name(), d.ownedResources.table(i, false))
			}
		}
	}
	if err := d.host.SetRoutes(s.own, routes); err != nil {
		s.complain("cannot install the routes for UEs: %v", err)
	}
	if err := d.host.SetRules(d.ownedResources.ownsRule, rules); err != nil {
		s.fail(fmt.Errorf("--network-instance and --ue-to-ue route need a kernel with policy routing: %w", err))
	}
}

// isSubnet reports whether a pool is also a link's own prefix, whose hosts must stay within
// reach. A TUN device is what another UPF has left, such as Open5GS's ogstun.
func (s *reconciliation) isSubnet(pool netip.Prefix) bool {
	for _, r := range s.rivals {
		if l := s.link(r.LinkIndex); host.Destination(r) == pool && r.Gw == nil && l != nil && l.Type() != "tuntap" && !isLoopback(l) {
			s.complain("--ue-pool %v is also the subnet of %q, so the host gets no route to the UEs: give them a prefix of their own", pool, l.Attrs().Name)
			return true
		}
	}
	return false
}

// needsRoute reports whether the host must be told of a session's prefix.
func (d *Datapath) needsRoute(k lookupKey) bool {
	return d.cfg.KernelN6() && k.prefix.IsValid() &&
		!slices.ContainsFunc(d.cfg.Pools, func(p netip.Prefix) bool { return p.Bits() <= k.prefix.Bits() && p.Contains(k.prefix.Addr()) })
}

// takesFromHost reports whether the route to a session's prefix would cut the host off from a neighbour.
func (d *Datapath) takesFromHost(k lookupKey) bool {
	if k.instance != 0 || !d.needsRoute(k) {
		return false
	}
	route, found := d.host.Route(netip.Addr{}, k.prefix.Addr())
	if !found || route.Addr != k.prefix.Addr() {
		return false
	}
	l, err := d.host.LinkByIndex(route.Link)
	return err == nil && isEthernet(l) && !d.ownedResources.ownsLink(l)
}

func (d *Datapath) addSessionRoute(k lookupKey) error {
	if !d.needsRoute(k) {
		return nil
	}
	return d.host.RouteReplace(new(d.routeToUEs(int(k.instance), k.prefix, sessionMetric)))
}

func (d *Datapath) removeSessionRoute(k lookupKey) {
	if !d.needsRoute(k) {
		return
	}
	if err := d.host.RouteDel(new(d.routeToUEs(int(k.instance), k.prefix, sessionMetric))); !errors.Is(err, unix.ESRCH) {
		d.warnOf(err, "cannot remove the route to a UE")
	}
}
