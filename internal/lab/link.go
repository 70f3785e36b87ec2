package lab

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	defaultMTU = 1500
	// settleLimit bounds waits for the kernel's deferred work, which takes a second at worst.
	settleLimit = 10 * time.Second
)

// A Port is one end of a link.
type Port struct {
	Host  *Host
	Name  string
	Addrs []netip.Prefix
	MTU   int // 1500 if zero
}

// Link joins two hosts with a veth pair, and returns once it carries packets.
// Both ends have GRO on, without which a veth discards what XDP redirects to it,
// and transmit checksum offload off, with which XDP would see unfinished checksums.
func Link(a, b Port) error {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.MTU = a.Name, cmp.Or(a.MTU, defaultMTU)
	veth := netlink.NewVeth(attrs)
	veth.PeerName, veth.PeerMTU = b.Name, uint32(cmp.Or(b.MTU, defaultMTU))
	veth.PeerNamespace = netlink.NsFd(b.Host.ns)
	if err := a.Host.Netlink.LinkAdd(veth); err != nil {
		return a.Host.wrap(fmt.Sprintf("link %s to %s of %s", a.Name, b.Name, b.Host.Name), err)
	}
	for _, p := range []Port{a, b} {
		// A veth becomes a target for XDP redirects only if GRO is turned on while it is up.
		err := errors.Join(p.Host.SetUp(p.Name, true), p.Host.SetOffload(p.Name, GRO, true), p.Host.SetOffload(p.Name, TxChecksum, false))
		if err != nil {
			return err
		}
	}
	for _, p := range []Port{a, b} {
		if err := p.Host.awaitCarrier(p.Name); err != nil {
			return err
		}
		if err := p.Host.AddAddr(p.Name, p.Addrs...); err != nil {
			return err
		}
	}
	return nil
}

// A Segment is an Ethernet switch: a bridge in a host of its own.
type Segment struct {
	host   *Host
	bridge *netlink.Bridge
	ports  atomic.Int32
}

// Segment makes a switch and attaches the given ports.
func (l *Lab) Segment(name string, ports ...Port) (*Segment, error) {
	h, err := l.Host(name)
	if err != nil {
		return nil, err
	}
	if err := h.Sysctl("net.ipv6.conf.default.disable_ipv6", "1"); err != nil {
		return nil, err
	}
	s := &Segment{host: h, bridge: &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs(), MulticastSnooping: new(false)}}
	s.bridge.Name = "switch"
	if err := h.Netlink.LinkAdd(s.bridge); err != nil {
		return nil, h.wrap("add a bridge", err)
	}
	if err := h.SetUp(s.bridge.Name, true); err != nil {
		return nil, err
	}
	for _, p := range ports {
		if err := s.Attach(p); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// Attach links a host to the switch.
func (s *Segment) Attach(p Port) error {
	name := fmt.Sprintf("port%d", s.ports.Add(1))
	if err := Link(p, Port{Host: s.host, Name: name, MTU: p.MTU}); err != nil {
		return err
	}
	return s.host.onLink(name, "join the bridge", func(link netlink.Link) error {
		return s.host.Netlink.LinkSetMaster(link, s.bridge)
	})
}

// SetForwarding stops or resumes the switch. Its ports keep their carrier, so the hosts see only loss.
func (s *Segment) SetForwarding(on bool) error { return s.host.SetUp(s.bridge.Name, on) }

// SetUp brings an interface up or down.
func (h *Host) SetUp(iface string, up bool) error {
	if up {
		return h.onLink(iface, "bring up", h.Netlink.LinkSetUp)
	}
	return h.onLink(iface, "bring down", h.Netlink.LinkSetDown)
}

// SetMTU changes an interface's MTU.
func (h *Host) SetMTU(iface string, mtu int) error {
	return h.onLink(iface, "set the MTU", func(link netlink.Link) error { return h.Netlink.LinkSetMTU(link, mtu) })
}

func (h *Host) onLink(iface, doing string, f func(netlink.Link) error) error {
	link, err := h.Netlink.LinkByName(iface)
	if err == nil {
		err = f(link)
	}
	return h.wrap(iface+": "+doing, err)
}

func (h *Host) awaitCarrier(iface string) error {
	return h.wrap(iface+": wait for a carrier", settle(func() bool {
		link, err := h.Netlink.LinkByName(iface)
		return err == nil && link.Attrs().OperState == netlink.OperUp
	}))
}

// settle polls until done holds.
func settle(done func() bool) error {
	for start := time.Now(); !done(); time.Sleep(time.Millisecond) {
		if time.Since(start) > settleLimit {
			return fmt.Errorf("not ready after %v", settleLimit)
		}
	}
	return nil
}
