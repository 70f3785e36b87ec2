// Package host reads and follows the links, addresses, routes and neighbours of one
// network namespace.
package host

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

// A Host stays with the namespace that it was opened in, whichever thread uses it.
type Host struct {
	*netlink.Handle
	changes *nl.NetlinkSocket
	ns      netns.NsHandle
}

// Open subscribes to changes at once, so that none after it is missed.
func Open() (*Host, error) {
	handle, err := netlink.NewHandle(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("open netlink: %w", err)
	}
	changes, err := nl.SubscribeAt(netns.None(), netns.None(), unix.NETLINK_ROUTE,
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_NEXTHOP, unix.RTNLGRP_TC,
		unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF,
		unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV4_RULE,
		unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_IPV6_RULE)
	if err != nil {
		handle.Close()
		return nil, fmt.Errorf("subscribe to netlink: %w", err)
	}
	h := &Host{Handle: handle, changes: changes}
	if h.ns, err = netns.Get(); err != nil {
		h.Close()
		return nil, fmt.Errorf("open the network namespace, which needs /proc: %w", err)
	}
	return h, nil
}

// Close ends Watch too.
func (h *Host) Close() {
	h.StopWatching()
	h.Handle.Close()
	_ = h.ns.Close()
}

// Do runs f on a thread in the host's namespace.
func (h *Host) Do(f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	if err != nil {
		return err
	}
	defer func() { _ = home.Close() }()
	if home.Equal(h.ns) {
		return f()
	}
	if err := netns.Set(h.ns); err != nil {
		return err
	}
	return errors.Join(f(), netns.Set(home))
}

// StopWatching makes Watch return.
func (h *Host) StopWatching() { h.changes.Close() }

// Watch reports each neighbour that changes, and calls other for any other change,
// or when changes were missed. It returns when it can read no more.
func (h *Host) Watch(neighbour func(Neighbour), other func()) error {
	for {
		messages, _, err := h.changes.Receive()
		if errors.Is(err, unix.ENOBUFS) {
			other()
			continue
		}
		if err != nil {
			return fmt.Errorf("follow the host's routes: %w", err)
		}
		for _, m := range messages {
			if m.Header.Type != unix.RTM_NEWNEIGH && m.Header.Type != unix.RTM_DELNEIGH {
				other()
			} else if n, err := netlink.NeighDeserialize(m.Data); err == nil && n.Family != unix.AF_BRIDGE {
				if m.Header.Type == unix.RTM_DELNEIGH {
					n.State = netlink.NUD_NONE
				}
				neighbour(neighbourOf(n))
			}
		}
	}
}

// An Address is one of the host's own.
type Address struct {
	netip.Addr
	Subnet netip.Prefix // on a point-to-point link, the peer's
	Link   int
	Scope  int // as in rtnetlink: zero is global, and a greater one is narrower

	Tentative  bool // duplicate address detection has not cleared it
	Duplicate  bool // that has found it on another node
	Deprecated bool // its preferred lifetime is over
	Temporary  bool // it is replaced within days, for privacy (RFC 8981)
	Static     bool // it has no lifetime
}

// Addresses lists the host's addresses in the kernel's order. Within a link and a scope that is the oldest
// first for IPv4, with secondary ones after all primary ones, and the newest first for IPv6.
func (h *Host) Addresses() ([]Address, error) {
	found, err := retry(func() ([]netlink.Addr, error) { return h.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	all := make([]Address, len(found))
	for i, a := range found {
		has := func(flag int) bool { return a.Flags&flag != 0 }
		all[i] = Address{
			Addr: addrOf(a.IP), Link: a.LinkIndex, Scope: a.Scope,
			Tentative: has(unix.IFA_F_TENTATIVE), Duplicate: has(unix.IFA_F_DADFAILED), Deprecated: has(unix.IFA_F_DEPRECATED),
			Static: has(unix.IFA_F_PERMANENT),
		}
		all[i].Subnet = subnetOf(a)
		all[i].Temporary = all[i].Is6() && has(unix.IFA_F_TEMPORARY) // In IPv4 that bit means secondary.
	}
	return all, nil
}

func subnetOf(a netlink.Addr) netip.Prefix {
	network := cmp.Or(a.Peer, a.IPNet)
	bits, _ := network.Mask.Size()
	return netip.PrefixFrom(addrOf(network.IP), bits).Masked()
}

// retry repeats a dump that a concurrent change has made inconsistent.
func retry[T any](dump func() (T, error)) (result T, err error) {
	for range 5 {
		if result, err = dump(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			break
		}
	}
	return result, err
}

func addrOf(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}
