package lab

import (
	"net"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// AddAddr gives addresses to an interface that is up, and returns once they can be used.
func (h *Host) AddAddr(iface string, addrs ...netip.Prefix) error {
	for _, p := range addrs {
		err := h.onLink(iface, "add address "+p.String(), func(link netlink.Link) error {
			if err := h.Netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(p), Flags: unix.IFA_F_NODAD}); err != nil {
				return err
			}
			// Even without DAD, IPv6 adds the local route from a work queue.
			return settle(func() bool { return h.Owns(p.Addr()) })
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Owns reports whether the address is one of the host's own.
func (h *Host) Owns(addr netip.Addr) bool {
	routes, err := h.Netlink.RouteGet(addr.AsSlice())
	return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
}

// A Route leads to a prefix by way of a gateway, an interface, or both.
type Route struct {
	To     netip.Prefix
	Via    netip.Addr
	Dev    string
	Metric int
}

// AddRoute adds a route that does not exist yet.
func (h *Host) AddRoute(r Route) error { return h.route("add", r, h.Netlink.RouteAdd) }

// DeleteRoute removes a route.
func (h *Host) DeleteRoute(r Route) error { return h.route("delete", r, h.Netlink.RouteDel) }

func (h *Host) route(verb string, r Route, apply func(*netlink.Route) error) error {
	doing := verb + " the route to " + r.To.String()
	route := &netlink.Route{Dst: ipNet(r.To.Masked()), Gw: r.Via.AsSlice(), Priority: r.Metric}
	if !r.Via.IsValid() {
		route.Scope = netlink.SCOPE_LINK
	}
	if r.Dev == "" {
		return h.wrap(doing, apply(route))
	}
	return h.onLink(r.Dev, doing, func(link netlink.Link) error {
		route.LinkIndex = link.Attrs().Index
		return apply(route)
	})
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
