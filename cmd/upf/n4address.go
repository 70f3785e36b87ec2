package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	pfcpPort      = 8805
	lookupTimeout = 10 * time.Second
)

// A pfcpEndpoint is the value of --n4 or --associate: an address or a name, and a port.
type pfcpEndpoint struct {
	addr netip.Addr
	name string // of a host or, for --n4, of an interface
	port uint16
}

// addrPort is not valid for a name.
func (e pfcpEndpoint) addrPort() netip.AddrPort { return netip.AddrPortFrom(e.addr, e.port) }

// nameForm asks for a letter, so that a mistyped address is not taken for a name.
var nameForm = regexp.MustCompile(`^[\w.-]*[A-Za-z][\w.-]*$`)

func parsePFCPEndpoint(s string) (pfcpEndpoint, error) {
	if a, err := netip.ParseAddr(s); err == nil {
		return pfcpEndpoint{addr: a, port: pfcpPort}, nil
	}
	if withPort, err := netip.ParseAddrPort(s); err == nil {
		return pfcpEndpoint{addr: withPort.Addr(), port: withPort.Port()}, nil
	}
	name, portText, hasPort := strings.Cut(s, ":")
	if !hasPort {
		portText = strconv.Itoa(pfcpPort)
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || !nameForm.MatchString(name) {
		return pfcpEndpoint{}, fmt.Errorf("give an IP address, such as 10.0.0.1, 10.0.0.1:%d or 2001:db8::1, or a name", pfcpPort)
	}
	return pfcpEndpoint{name: name, port: uint16(port)}, nil
}

// resolveLocal returns the address of this host that a name stands for. An interface goes before a
// host of the same name. Of several addresses, the same is chosen at every start.
func resolveLocal(ctx context.Context, name string) (netip.Addr, error) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		own, err := lastingAddresses(link)
		if err == nil && len(own) == 0 {
			err = errors.New("it has no lasting address: give it one")
		}
		if err != nil {
			return netip.Addr{}, fmt.Errorf("--n4 is the interface %s: %w", name, err)
		}
		return own[0], nil
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	if err != nil {
		return netip.Addr{}, fmt.Errorf("--n4 %s is no interface, and no host name: %w: give one of those, or an address", name, err)
	}
	for i := range found {
		found[i] = found[i].Unmap()
	}
	slices.SortFunc(found, netip.Addr.Compare) // IPv4 first
	for _, a := range found {
		if isLocal(a) {
			return a, nil
		}
	}
	return netip.Addr{}, fmt.Errorf("--n4 %s is %v, and this host has no such address: give --n4 one that it has, and --n4-advertise the one that SMFs reach it at", name, found)
}

func isLocal(a netip.Addr) bool {
	routes, err := netlink.RouteGet(a.AsSlice())
	return err == nil && len(routes) > 0 && routes[0].Type == unix.RTN_LOCAL
}

// lastingAddresses returns those of an interface that SMFs can rely on. IPv4 comes first, in the order
// in which its addresses were added. The kernel lists IPv6 newest first, so those are sorted.
func lastingAddresses(link netlink.Link) (own []netip.Addr, err error) {
	const passing = unix.IFA_F_TEMPORARY | unix.IFA_F_DEPRECATED | unix.IFA_F_DADFAILED // the first is IFA_F_SECONDARY too
	all, err := netlink.AddrList(link, netlink.FAMILY_ALL)
	for _, entry := range all {
		a, _ := netip.AddrFromSlice(entry.IP)
		if entry.Flags&passing == 0 && !a.Unmap().IsLinkLocalUnicast() {
			own = append(own, a.Unmap())
		}
	}
	slices.SortStableFunc(own, func(a, b netip.Addr) int {
		if a.Is6() && b.Is6() {
			return a.Compare(b)
		}
		return cmp.Compare(a.BitLen(), b.BitLen())
	})
	return own, err
}
