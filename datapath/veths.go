package datapath

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
)

const (
	peerSuffix         = "x"
	keepAdvertisements = ", after accept_ra=2 on an interface whose default route is from router advertisements"
)

// A veth is a pair of the UPF's own. XDP runs on the inner end, and meets what the kernel sends on
// the outer one as single packets with finished checksums. What XDP sends back arrives at the kernel.
type veth struct{ outer, inner netlink.Link }

// openVeth creates a pair, or takes over the one with that name.
func (d *Datapath) openVeth(name string, mac net.HardwareAddr, queues int) (v veth, err error) {
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.HardwareAddr, attrs.MTU, attrs.NumTxQueues, attrs.NumRxQueues = name, mac, maxFrame-ethernetSize, queues, queues
	pair := netlink.NewVeth(attrs)
	pair.PeerName, pair.PeerNumTxQueues, pair.PeerNumRxQueues = name+peerSuffix, uint32(queues), uint32(queues)
	if _, err := d.host.LinkByName(name); err != nil {
		if err := d.host.LinkAdd(pair); err != nil {
			return v, fmt.Errorf("create the veth %q, which needs root and a kernel with veth: %w", name, err)
		}
	}
	for end, link := range map[string]*netlink.Link{name: &v.outer, pair.PeerName: &v.inner} {
		if *link, err = d.host.LinkByName(end); err != nil {
			return v, err
		}
		// This fails where there is no IPv6, and then there is no address to prevent.
		_ = d.host.LinkSetIP6AddrGenMode(*link, nl.IN6_ADDR_GEN_MODE_NONE)
		if err := errors.Join(d.host.LinkSetARPOff(*link), d.host.LinkSetUp(*link)); err != nil {
			return v, fmt.Errorf("set up %q: %w", end, err)
		}
	}
	// Only with GRO does an end without a program take frames from XDP.
	if err := d.host.SetOffloads(name, map[string]bool{"tx-checksum-ip-generic": false, "tx-checksum-sctp": false, "rx-gro": true}); err != nil {
		return v, fmt.Errorf("set the offloads of %q: %w", name, err)
	}
	return v, nil
}

// openVeths gives each Network Instance the veth that stands for it in the host's routing.
func (d *Datapath) openVeths() error {
	for i, in := range d.instances.all {
		name, mac := d.ownedResources.name(), net.HardwareAddr{2, 0, 0, 0, 0, 0}
		if i > 0 {
			name += fmt.Sprint("i", i)
		}
		mac[bpfLoopOctetLOOP_ROUTED_AT], mac[bpfLoopOctetLOOP_INSTANCE_AT] = 1, byte(i)
		var err error
		if in.veth, err = d.openVeth(name, mac, 1); err != nil {
			return err
		}
	}
	return nil
}

// enableForwarding does so for a veth alone. XDP asks for routes in its name, so the host
// need not be a router. Turning ip_forward off undoes it, so every reconciliation looks.
func (d *Datapath) enableForwarding(s *reconciliation, name string) {
	v4, v6 := "net/ipv4/conf/"+name, "net/ipv6/conf/"+name
	// Where these cannot be written, the host's defaults hold.
	_ = errors.Join(d.host.SetSysctl(v4+"/accept_source_route", "0"), d.host.SetSysctl(v4+"/send_redirects", "0"))
	if d.cfg.KernelN6() {
		_ = d.host.SetSysctl(v6+"/force_forwarding", "1")
	}
	if err := d.host.SetSysctl(v4+"/forwarding", "1"); err != nil {
		s.complain("IPv4 uplink will take the slow path (%v): set net.ipv4.ip_forward=1", err)
	}
	if d.host.Sysctl(v6+"/forwarding") != "0" {
		return
	}
	var err error
	if learned, _ := d.host.LearnsDefaultRoute(); learned {
		err = errors.New("turning on forwarding would drop the default route that the host has from router advertisements")
	} else {
		err = d.host.SetSysctl(v6+"/forwarding", "1")
	}
	if err != nil && !d.cfg.KernelN6() {
		s.complain("IPv6 uplink will take the slow path (%v): set net.ipv6.conf.all.forwarding=1%s", err, keepAdvertisements)
	}
}
