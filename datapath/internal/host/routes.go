package host

import (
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

// Route asks how a packet between those addresses would leave.
func (h *Host) Route(from, to netip.Addr) (Route, bool) {
	found, err := h.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{SrcAddr: from.AsSlice()})
	if err != nil || len(found) == 0 || found[0].Type != unix.RTN_UNICAST || found[0].Encap != nil {
		return Route{}, false
	}
	r := Route{NextHop{found[0].LinkIndex, to}, found[0].MTU}
	if via, ok := found[0].Via.(*netlink.Via); ok {
		r.Addr = addrOf(via.Addr)
	} else if found[0].Gw != nil {
		r.Addr = addrOf(found[0].Gw)
	}
	return r, true
}

// Survey calls specific for each prefix in which the destination decides the next hop. The
// rest all goes to a default gateway. It returns how many bits of the source rules look at.
func (h *Host) Survey(v6 bool, specific func(netip.Prefix)) (sourceBits int, err error) {
	family, everything := familyOf(v6)
	err = h.eachRoute(family, func(r netlink.Route) {
		p := prefixOf(r.Dst, everything)
		spread := r.Type == unix.RTN_UNICAST && r.Gw == nil && r.Via == nil
		if p.Bits() > 0 || spread {
			specific(p)
		}
	})
	if err != nil {
		return 0, err
	}
	// A kernel without policy routing has no rules to list.
	rules, _ := retry(func() ([]netlink.Rule, error) { return h.RuleList(family) })
	for _, r := range rules {
		if r.Dst != nil {
			specific(prefixOf(r.Dst, everything))
		}
		sourceBits = max(sourceBits, prefixOf(r.Src, everything).Bits())
	}
	return sourceBits, nil
}

// LearnsDefaultRoute reports whether an IPv6 default route came from a router advertisement.
func (h *Host) LearnsDefaultRoute() (bool, error) {
	routes, err := retry(func() ([]netlink.Route, error) {
		return h.RouteListFiltered(netlink.FAMILY_V6, &netlink.Route{Protocol: unix.RTPROT_RA}, netlink.RT_FILTER_PROTOCOL)
	})
	return slices.ContainsFunc(routes, func(r netlink.Route) bool { return r.Gw != nil }), err
}

func (h *Host) eachRoute(family int, visit func(netlink.Route)) error {
	_, err := retry(func() (struct{}, error) {
		allTables := &netlink.Route{Table: unix.RT_TABLE_UNSPEC}
		return struct{}{}, h.RouteListFilteredIter(family, allTables, netlink.RT_FILTER_TABLE, func(r netlink.Route) bool {
			// A kernel without IPv6 answers for the families that it has.
			if r.Family == family {
				visit(r)
			}
			return true
		})
	})
	if err != nil {
		return fmt.Errorf("list routes: %w", err)
	}
	return nil
}

func familyOf(v6 bool) (int, netip.Prefix) {
	if v6 {
		return netlink.FAMILY_V6, netip.PrefixFrom(netip.IPv6Unspecified(), 0)
	}
	return netlink.FAMILY_V4, netip.PrefixFrom(netip.IPv4Unspecified(), 0)
}

func prefixOf(n *net.IPNet, everything netip.Prefix) netip.Prefix {
	if n == nil {
		return everything
	}
	bits, _ := n.Mask.Size()
	a, _ := netip.AddrFromSlice(n.IP)
	if everything.Addr().Is4() {
		a = a.Unmap()
	}
	return netip.PrefixFrom(a, bits)
}
