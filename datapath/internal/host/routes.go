package host

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// A Route is the kernel's answer for one destination.
type Route struct {
	NextHop
	MTU int // zero for the link's
}

// Route asks how a packet between those addresses would leave. The source may be left out.
func (h *Host) Route(from, to netip.Addr) (Route, bool) {
	found, err := h.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{SrcAddr: from.AsSlice()})
	if err != nil || len(found) == 0 || found[0].Encap != nil {
		return Route{}, false
	}
	return routeFor(found[0], to)
}

func routeFor(r netlink.Route, to netip.Addr) (Route, bool) {
	ways := Ways(r)
	if len(ways) == 0 {
		return Route{}, false
	}
	if via, ok := ways[0].Via.(*netlink.Via); ok {
		to = addrOf(via.Addr)
	} else if ways[0].Gw != nil {
		to = addrOf(ways[0].Gw)
	}
	return Route{NextHop{ways[0].LinkIndex, to}, r.MTU}, true
}

// Lookup is Route among given routes.
func Lookup(table []netlink.Route, to netip.Addr) (Route, bool) {
	best, bits := netlink.Route{}, -1
	for _, r := range table {
		if p := Destination(r); p.Contains(to) && (p.Bits() > bits || p.Bits() == bits && r.Priority < best.Priority) {
			best, bits = r, p.Bits()
		}
	}
	return routeFor(best, to)
}

// Ways lists the next hops of a unicast route.
func Ways(r netlink.Route) []*netlink.NexthopInfo {
	if r.Type != unix.RTN_UNICAST {
		return nil
	}
	if r.MultiPath != nil {
		return r.MultiPath
	}
	return []*netlink.NexthopInfo{{LinkIndex: r.LinkIndex, Gw: r.Gw, Via: r.Via, Encap: r.Encap, Flags: r.Flags}}
}

// Through returns the part of a route that leaves by some links, fit to be installed in another table.
func Through(r netlink.Route, links ...int) (part netlink.Route, ok bool) {
	if Destination(r).Addr().IsLinkLocalUnicast() {
		return part, false
	}
	part = netlink.Route{Family: r.Family, Type: r.Type, Dst: r.Dst, Scope: r.Scope, Priority: r.Priority, MTU: r.MTU, MTULock: r.MTULock}
	for _, way := range Ways(r) {
		if way.LinkIndex != 0 && slices.Contains(links, way.LinkIndex) {
			copied := *way
			copied.Flags &= unix.RTNH_F_ONLINK // the rest is state
			part.MultiPath = append(part.MultiPath, &copied)
		}
	}
	if len(part.MultiPath) == 1 {
		way := part.MultiPath[0]
		part.LinkIndex, part.Gw, part.Via, part.Encap, part.Flags, part.MultiPath = way.LinkIndex, way.Gw, way.Via, way.Encap, way.Flags, nil
		return part, true
	}
	return part, part.MultiPath != nil
}

// Destination returns a route's prefix.
func Destination(r netlink.Route) netip.Prefix { return PrefixOf(r.Dst, r.Family) }

// RouteTo returns a route that lacks only its link and table.
func RouteTo(p netip.Prefix) netlink.Route {
	r := netlink.Route{Family: netlink.FAMILY_V6, Type: unix.RTN_UNICAST, Dst: &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}}
	if p.Addr().Is4() {
		r.Family, r.Scope = netlink.FAMILY_V4, netlink.SCOPE_LINK
	}
	return r
}

// PrefixOf takes nil for the whole family.
func PrefixOf(n *net.IPNet, family int) netip.Prefix {
	a, bits := netip.IPv6Unspecified(), 0
	if family == netlink.FAMILY_V4 {
		a = netip.IPv4Unspecified()
	}
	if n != nil {
		bits, _ = n.Mask.Size()
		a, _ = netip.AddrFromSlice(n.IP)
	}
	if family == netlink.FAMILY_V4 {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, bits)
}

// LearnsDefaultRoute reports whether an IPv6 default route came from a router advertisement.
func (h *Host) LearnsDefaultRoute() (bool, error) {
	routes, err := retry(func() ([]netlink.Route, error) {
		return h.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Protocol: unix.RTPROT_RA}, netlink.RT_FILTER_PROTOCOL)
	})
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Gw != nil }), err
}

// Families lists the IP versions that the kernel has.
func (h *Host) Families() []int {
	if h.Sysctl("net/ipv6/conf/all/forwarding") == "" {
		return []int{netlink.FAMILY_V4}
	}
	return []int{netlink.FAMILY_V4, netlink.FAMILY_V6}
}

// EachRoute visits the routes of all tables. If they change meanwhile, it may visit some twice.
func (h *Host) EachRoute(visit func(netlink.Route)) error {
	for _, family := range h.Families() {
		_, err := retry(func() (struct{}, error) {
			allTables := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
			return struct{}{}, h.RouteListFilteredIter(family, allTables, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
				visit(r)
				return true
			})
		})
		if err != nil {
			return fmt.Errorf("list routes: %w", err)
		}
	}
	return nil
}

// SetRoutes turns one set of routes into another. A new one goes ahead of others with its prefix and metric.
func (h *Host) SetRoutes(have, want []netlink.Route) error {
	// A gateway needs the route to its link first.
	slices.SortStableFunc(want, func(a, b netlink.Route) int { return len(Ways(a)[0].Gw) - len(Ways(b)[0].Gw) })
	key := func(r netlink.Route) string {
		text := fmt.Sprint("the route to ", Destination(r), " of table ", r.Table, ", metric ", r.Priority, ", MTU ", r.MTU, ", source ", r.Src)
		for _, way := range Ways(r) {
			text += fmt.Sprint(" by ", way.LinkIndex, way.Hops, way.Gw, way.Via)
		}
		return text
	}
	remove := func(r *netlink.Route) error {
		r.Flags &= unix.RTNH_F_ONLINK
		return h.RouteDel(r)
	}
	return converge(have, want, key, h.RouteAddEcmp, remove)
}

// Rules lists the policy rules. A kernel without policy routing has none.
func (h *Host) Rules() (all []netlink.Rule) {
	for _, family := range h.Families() {
		rules, _ := retry(func() ([]netlink.Rule, error) { return h.RuleList(family) })
		for _, r := range rules {
			r.Family = family
			all = append(all, r)
		}
	}
	return all
}

// SetRules makes the rules that are the caller's those that it wants.
func (h *Host) SetRules(owns func(netlink.Rule) bool, want []netlink.Rule) error {
	key := func(r netlink.Rule) string {
		return fmt.Sprint("rule ", r.Priority, " of family ", r.Family, " from ", r.IifName, " for ", PrefixOf(r.Dst, r.Family), " to table ", r.Table)
	}
	remove := func(r *netlink.Rule) error {
		match := netlink.NewRule()
		match.Family, match.Priority, match.IifName, match.Dst, match.Table = r.Family, r.Priority, r.IifName, r.Dst, r.Table
		return h.RuleDel(match)
	}
	return converge(slices.DeleteFunc(h.Rules(), func(r netlink.Rule) bool { return !owns(r) }), want, key, h.RuleAdd, remove)
}

// converge adds before it removes, so that traffic always has a way.
func converge[T any](have, want []T, key func(T) string, add, remove func(*T) error) (err error) {
	present, wanted := map[string]bool{}, map[string]bool{}
	for _, item := range have {
		present[key(item)] = true
	}
	var blocked []T
	for _, item := range want {
		wanted[key(item)] = true
		if !present[key(item)] && add(&item) != nil {
			blocked = append(blocked, item)
		}
	}
	for _, item := range have {
		if !wanted[key(item)] {
			if failure := remove(&item); failure != nil && !errors.Is(failure, unix.ESRCH) && !errors.Is(failure, unix.ENODEV) {
				err = fmt.Errorf("remove %s: %w", key(item), failure)
			}
		}
	}
	for _, item := range blocked {
		if failure := add(&item); failure != nil && !errors.Is(failure, unix.EEXIST) {
			err = fmt.Errorf("add %s: %w", key(item), failure)
		}
	}
	return err
}
