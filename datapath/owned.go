package datapath

import (
	"errors"
	"fmt"
	"hash/fnv"
	"net"
	"path/filepath"
	"strings"

	"github.com/vishvananda/netlink"

	"hopon/datapath/internal/firewall"
	"hopon/datapath/internal/host"
)

const (
	namePrefix = "hopon"
	// routeProtocol marks the routes and rules of every Hopon.
	routeProtocol = 215
	firstTable    = 0x68 << 24
)

// ownedResources tells what one UPF has put on its host from what others have, by its pin directory
// alone. All of that outlives the process: pinned XDP links, veths, tc filters, routes, rules,
// and an nftables table, which records the sysctls that were changed.
type ownedResources uint16

// Name is that of the UPF's first veth, tc filters and nftables table.
func (c *Config) Name() string { return c.ownedResources().name() }

func (c *Config) ownedResources() ownedResources {
	path, _ := filepath.Abs(c.PinDir) // opening the directory reports this
	sum := fnv.New32a()
	_, _ = sum.Write([]byte(path)) // it never fails
	return ownedResources(sum.Sum32() ^ sum.Sum32()>>16)
}

// name is that of the UPF's tc filters and nftables table, and starts those of its veths.
func (f ownedResources) name() string { return fmt.Sprintf("%s%04x", namePrefix, uint16(f)) }

func (f ownedResources) ownsLink(l netlink.Link) bool {
	return l != nil && l.Type() == "veth" && strings.HasPrefix(l.Attrs().Name, f.name())
}

// table returns the number of one of an instance's two routing tables.
func (f ownedResources) table(instance int, uplink bool) int {
	return firstTable | int(f)<<8 | instance<<1 | way(uplink)
}

func (f ownedResources) ownsTable(table int) bool { return table&^0xff == f.table(0, false) }

func (f ownedResources) ownsRule(r netlink.Rule) bool {
	return r.Protocol == routeProtocol && (f.ownsTable(r.Table) || strings.HasPrefix(r.IifName, f.name()))
}

// claim keeps out a UPF in the same network namespace whose own bpffs has the same path.
func (f ownedResources) claim() (net.PacketConn, error) {
	lock, err := net.ListenPacket("unixgram", "@"+f.name())
	if err != nil {
		return nil, fmt.Errorf("another UPF on this host has the name %s: stop it, or give this one another --pin-dir", f.name())
	}
	return lock, nil
}

// remove takes all of it off the host, whichever process put it there.
func (f ownedResources) remove(h *host.Host, pins *pinDir) error {
	links, err := h.Links()
	err = errors.Join(err, pins.eachLink(detachLink), pins.forget(tapPin))
	for _, l := range links {
		if !f.ownsLink(l) {
			err = errors.Join(err, h.RemoveFilter(l, f.name()))
		}
	}
	for _, l := range links {
		// The routes to a veth go with it, and so does its other end.
		if f.ownsLink(l) && !strings.HasSuffix(l.Attrs().Name, peerSuffix) {
			err = errors.Join(err, h.LinkDel(l))
		}
	}
	var mirrored []netlink.Route
	err = errors.Join(err, h.SetRules(f.ownsRule, nil), h.EachRoute(func(r netlink.Route) {
		if f.ownsTable(r.Table) {
			mirrored = append(mirrored, r)
		}
	}))
	return errors.Join(err, h.SetRoutes(mirrored, nil), h.Do(func() (err error) {
		for _, key := range firewall.Opened(f.name()) {
			if !forwardsEverywhere(h, strings.Contains(key, "/ipv6/")) {
				err = errors.Join(err, h.SetSysctl(key, "0"))
			}
		}
		return errors.Join(err, firewall.Remove(f.name()))
	}))
}
