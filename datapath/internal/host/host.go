// Package host reads and follows the links, addresses, routes and neighbours of one
// network namespace.
package host

import (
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
	Link      int
	Tentative bool // duplicate address detection has not cleared it
}

// Addresses lists the host's addresses, the primary ones of a link first.
func (h *Host) Addresses() ([]Address, error) {
	found, err := retry(func() ([]netlink.Addr, error) { return h.AddrList(nil, netlink.FAMILY_ALL) })
	if err != nil {
		return nil, fmt.Errorf("list addresses: %w", err)
	}
	all := make([]Address, len(found))
	for i, a := range found {
		all[i] = Address{addrOf(a.IP), a.LinkIndex, a.Flags&unix.IFA_F_TENTATIVE != 0}
	}
	return all, nil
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
