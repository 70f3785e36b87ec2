package doctor

import (
	"errors"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// routing keeps, of tables that may be huge, what bears on the UEs.
type routing struct {
	rules    []netlink.Rule
	defaults []netlink.Route
	inPools  []netlink.Route // of the main table
	gateways map[hop]bool
	tables   map[int]bool // that have a route
}

// A hop may have no gateway.
type hop struct {
	link    int
	gateway netip.Addr
}

func hopsOf(r *netlink.Route) (all []hop) {
	for _, next := range r.MultiPath {
		all = append(all, hop{next.LinkIndex, addrOf(next.Gw)})
	}
	if all == nil && r.Type == unix.RTN_UNICAST {
		all = []hop{{r.LinkIndex, addrOf(r.Gw)}}
	}
	return all
}

func familyOf(a netip.Addr) int {
	if a.Is4() {
		return netlink.FAMILY_V4
	}
	return netlink.FAMILY_V6
}

func readRouting(pools []netip.Prefix) (r routing, err error) {
	r = routing{gateways: map[hop]bool{}, tables: map[int]bool{}}
	if r.rules, err = whole(func() ([]netlink.Rule, error) { return netlink.RuleList(netlink.FAMILY_ALL) }); err != nil && !errors.Is(err, unix.EOPNOTSUPP) {
		return r, err
	}
	for _, family := range []int{netlink.FAMILY_V4, netlink.FAMILY_V6} {
		// A kernel without policy routing has only the main table.
		if !slices.ContainsFunc(r.rules, func(rule netlink.Rule) bool { return rule.Family == family }) {
			r.rules = append(r.rules, netlink.Rule{Family: family, Table: unix.RT_TABLE_MAIN, SuppressPrefixlen: -1})
		}
	}
	err = netlink.RouteListFilteredIter(netlink.FAMILY_ALL, &netlink.Route{}, netlink.RT_FILTER_TABLE, func(route netlink.Route) bool {
		if route.Dst == nil || route.Family != netlink.FAMILY_V4 && route.Family != netlink.FAMILY_V6 {
			return true
		}
		r.tables[route.Table] = true
		for _, h := range hopsOf(&route) {
			r.gateways[h] = h.gateway.IsValid()
		}
		to := prefixOf(route.Dst)
		if to.Bits() == 0 {
			r.defaults = append(r.defaults, route)
		} else if route.Table == unix.RT_TABLE_MAIN && slices.ContainsFunc(pools, func(p netip.Prefix) bool { return p.Contains(to.Addr()) && p.Bits() <= to.Bits() }) {
			r.inPools = append(r.inPools, route)
		}
		return true
	})
	if errors.Is(err, netlink.ErrDumpInterrupted) {
		err = nil // a busy router's tables are never still
	}
	slices.SortStableFunc(r.defaults, func(a, b netlink.Route) int { return a.Priority - b.Priority })
	return r, err
}

// waysOut returns the next hops of a UE's traffic to the Internet, which comes by the UPF's veth.
// The kernel could tell only once that exists.
func (r *routing) waysOut(ue netip.Addr, veth string) []hop {
	for _, rule := range r.rules {
		selective := rule.Dst != nil || rule.IifName != "" && rule.IifName != veth || rule.OifName != "" || rule.Mark != 0 || rule.Tos != 0 || rule.IPProto != 0 || rule.UIDRange != nil
		matches := !selective && (rule.Src == nil || prefixOf(rule.Src).Contains(ue))
		if rule.Family != familyOf(ue) || matches == rule.Invert || rule.SuppressPrefixlen >= 0 {
			continue
		}
		for _, route := range r.defaults {
			if route.Table == rule.Table && route.Family == rule.Family {
				return hopsOf(&route)
			}
		}
	}
	return nil
}

// likelyGateway returns a link's only known router, if it has just one.
func (r *routing) likelyGateway(link int, like netip.Addr) (gateway netip.Addr) {
	for h, routes := range r.gateways {
		if routes && h.link == link && h.gateway.Is4() == like.Is4() {
			if gateway.IsValid() {
				return netip.Addr{}
			}
			gateway = h.gateway
		}
	}
	return gateway
}

func (r *routing) freeTable() int {
	table := 100
	for r.tables[table] || slices.ContainsFunc(r.rules, func(rule netlink.Rule) bool { return rule.Table == table }) {
		table++
	}
	return table
}
