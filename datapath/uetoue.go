package datapath

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"

	"hopon/datapath/internal/host"
)

// UEToUE says what becomes of uplink for another UE of this UPF. The zero value is UEToUEDirect.
type UEToUE string

const (
	// UEToUEDirect turns it into downlink within XDP.
	UEToUEDirect UEToUE = "direct"
	// UEToUERoute sends it out by N6 or, in kernel N6 mode, through the host's routing and firewall.
	UEToUERoute UEToUE = "route"
	// UEToUEDrop drops it before any URR counts it.
	UEToUEDrop UEToUE = "drop"
)

// ueToUESettings has every valid value, with what XDP calls it.
var ueToUESettings = map[UEToUE]bpfUeToUe{
	"": bpfUeToUeUE_TO_UE_DIRECT, UEToUEDirect: bpfUeToUeUE_TO_UE_DIRECT, UEToUERoute: bpfUeToUeUE_TO_UE_ROUTE, UEToUEDrop: bpfUeToUeUE_TO_UE_DROP,
}

// pastPoolsPriority is the last before the main table's rule, so that the operator's rules still come first.
const pastPoolsPriority = 32765

// routingBetweenUEs returns the routes and rules that --ue-to-ue route needs.
func (d *Datapath) routingBetweenUEs(s *reconciliation, all *ports) (routes []netlink.Route, rules []netlink.Rule) {
	switch {
	case d.cfg.UEToUE != UEToUERoute:
		return nil, nil
	case d.cfg.KernelN6():
		return nil, d.rulesBackToUEs()
	case !d.instances.hasDefault:
		return nil, nil
	}
	return d.routingPastPools(s, all)
}

// rulesBackToUEs let the host route an instance's uplink to that instance's UEs. Those of the default
// instance are in the main table, but the others have theirs in a table that only N6 leads to.
func (d *Datapath) rulesBackToUEs() (rules []netlink.Rule) {
	for i := 1; i < len(d.instances.all); i++ {
		for _, family := range d.host.Families() {
			rules = append(rules, d.ruleFromVeth(i, family, rulePriority-1, d.ownedResources.table(i, false)))
		}
	}
	return rules
}

// routingPastPools is for XDP mode. In the main table a pool's own route would lead uplink for a UE
// back to the UPF, so that uplink looks in a copy of the routes by N6 that it would take without.
func (d *Datapath) routingPastPools(s *reconciliation, all *ports) (routes []netlink.Route, rules []netlink.Rule) {
	table := d.ownedResources.table(0, true)
	var exits []int
	for _, p := range all.onN6(0) {
		exits = append(exits, p.index())
	}
	best := map[netip.Prefix]netlink.Route{}
	for _, r := range s.towardsPools {
		part, byN6 := host.Through(r, exits...)
		other, known := best[host.Destination(r)]
		if byN6 && (!known || part.Priority < other.Priority) {
			part.Table, part.Protocol = table, routeProtocol
			best[host.Destination(r)] = part
		}
	}
	routes = slices.Collect(maps.Values(best))
	s.routes[0] = slices.Clone(routes) // for the slow path
	for _, pool := range d.cfg.Pools {
		if !slices.ContainsFunc(routes, func(r netlink.Route) bool { return host.Destination(r).Overlaps(pool) }) {
			s.complain("--ue-to-ue route: the main table has no route by N6 that covers %v: add a default route by an --n6 interface", pool)
			continue
		}
		toPool := host.RouteTo(pool)
		rule := d.ruleFromVeth(0, toPool.Family, pastPoolsPriority, table)
		rule.Dst = toPool.Dst
		rules = append(rules, rule)
	}
	return routes, rules
}

// routesPastPool reports whether the default instance's uplink for an address takes those routes.
func (c *Config) routesPastPool(to netip.Addr) bool {
	return c.UEToUE == UEToUERoute && !c.KernelN6() && slices.ContainsFunc(c.Pools, func(pool netip.Prefix) bool { return pool.Contains(to) })
}

// ruleFromVeth leads an instance's uplink to a table.
func (d *Datapath) ruleFromVeth(instance, family, priority, table int) netlink.Rule {
	r := netlink.NewRule()
	r.Family, r.Priority, r.Table, r.Protocol = family, priority, table, routeProtocol
	r.IifName = d.instances.all[instance].veth.outer.Attrs().Name
	return *r
}
