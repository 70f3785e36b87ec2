package doctor

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/safchain/ethtool"
	"github.com/vishvananda/netlink"

	"hopon/datapath"
)

// host is the network as it was when the exam began.
type host struct {
	tool      *ethtool.Ethtool
	links     []netlink.Link
	addresses []netlink.Addr
	ports     []port
	farEnds   map[int]*farEnd
	hindered  map[string]bool // the ports with a known obstacle to native XDP
	routing
}

// A port is the value of one flag.
type port struct {
	*device            // nil if it is missing
	flag, value string // an interface's name, or an address
	tunnel      bool   // N3 or N9, and not N6
	hooked      bool   // XDP or the fallback takes packets from it
}

// A device is a link, with what ethtool tells of it.
type device struct {
	netlink.Link
	driver   string
	offloads map[string]ethtool.FeatureState
	channels ethtool.Channels
}

func (d *device) name() string { return d.Attrs().Name }
func (d *device) hasXDP() bool { return d.Attrs().Xdp != nil && d.Attrs().Xdp.Attached }

// describe leaves empty what a driver does not answer.
func describe(tool *ethtool.Ethtool, link netlink.Link) device {
	d := device{Link: link}
	d.driver, _ = tool.DriverName(d.name())
	d.offloads, _ = tool.FeaturesWithState(d.name())
	d.channels, _ = tool.GetChannels(d.name())
	return d
}

// whole asks again for a list that changed while it was read.
func whole[T any](list func() ([]T, error)) (all []T, err error) {
	for range 10 {
		if all, err = list(); !errors.Is(err, netlink.ErrDumpInterrupted) {
			return all, err
		}
	}
	return all, nil
}

func readHost(cfg *datapath.Config) (h *host, err error) {
	h = &host{farEnds: map[int]*farEnd{}, hindered: map[string]bool{}}
	if h.links, err = whole(netlink.LinkList); err != nil {
		return nil, err
	}
	if h.addresses, err = whole(func() ([]netlink.Addr, error) { return netlink.AddrList(nil, netlink.FAMILY_ALL) }); err != nil {
		return nil, err
	}
	if h.routing, err = readRouting(cfg.Pools); err != nil {
		return nil, err
	}
	if h.tool, err = ethtool.NewEthtool(); err != nil {
		return nil, err
	}
	add := func(flag string, tunnel bool, values ...string) {
		for _, value := range values {
			p := port{flag: flag, value: value, tunnel: tunnel}
			if a, err := netip.ParseAddr(value); err == nil && tunnel {
				p.device = h.owner(a)
			} else {
				p.device = h.find(func(l *netlink.LinkAttrs) bool { return l.Name == value || slices.Contains(l.AltNames, value) })
			}
			p.hooked = p.device != nil && p.Attrs().EncapType == "ether" && (tunnel || !cfg.KernelN6())
			h.ports = append(h.ports, p)
		}
	}
	add("--n3", true, cfg.N3...)
	add("--n9", true, cfg.N9...)
	add("--n6", false, cfg.N6...)
	for _, instance := range cfg.Instances {
		// One on a tunnel port only chooses among those.
		if instance.Interface != "" && !slices.Contains(slices.Concat(cfg.N3, cfg.N9, cfg.N6), instance.Interface) {
			add("--network-instance", false, instance.Interface)
		}
	}
	return h, nil
}

func (h *host) close() { h.tool.Close() }

func (h *host) find(match func(*netlink.LinkAttrs) bool) *device {
	for _, link := range h.links {
		if match(link.Attrs()) {
			return new(describe(h.tool, link))
		}
	}
	return nil
}

func (h *host) byIndex(index int) *device {
	return h.find(func(l *netlink.LinkAttrs) bool { return l.Index == index })
}

func (h *host) owner(a netip.Addr) *device {
	a = a.Unmap().WithZone("")
	for _, own := range h.addresses {
		if addrOf(own.IP) == a || a.Is4() && a.IsLoopback() && own.IP.IsLoopback() {
			return h.byIndex(own.LinkIndex)
		}
	}
	return nil
}

// addressesOf returns those that peers can use.
func (h *host) addressesOf(p port) (all []netip.Addr) {
	if a, err := netip.ParseAddr(p.value); err == nil {
		return []netip.Addr{a.Unmap()}
	}
	for _, own := range h.addresses {
		if own.LinkIndex == p.Attrs().Index && !own.IP.IsLinkLocalUnicast() {
			all = append(all, addrOf(own.IP))
		}
	}
	return all
}

// present returns the ports of one side that exist.
func (h *host) present(tunnel bool) []port {
	return slices.DeleteFunc(slices.Clone(h.ports), func(p port) bool { return p.device == nil || p.tunnel != tunnel })
}

// stack returns a device and those beneath it: a VLAN's parent, and a bond's members.
func (h *host) stack(d *device) []*device {
	all := []*device{d}
	for _, link := range h.links {
		l := link.Attrs()
		if d.Type() == "vlan" && d.Attrs().NetNsID < 0 && l.Index == d.Attrs().ParentIndex || d.Type() == "bond" && l.MasterIndex == d.Attrs().Index {
			all = append(all, h.stack(h.byIndex(l.Index))...)
		}
	}
	return all
}

func addrOf(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

func prefixOf(n *net.IPNet) netip.Prefix {
	bits, _ := n.Mask.Size()
	return netip.PrefixFrom(addrOf(n.IP), bits)
}

// sysctl takes a key with slashes, since an interface's name may have dots. It returns "" for one that is absent.
func sysctl(key string) string {
	value, _ := os.ReadFile("/proc/sys/" + key)
	return strings.TrimSpace(string(value))
}
