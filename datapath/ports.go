package datapath

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/host"
)

const (
	maxPorts           = 64
	maxTunnelAddresses = int(bpfLimitMAX_TUNNEL_ADDRESSES)
)

// A portMode is how a port's packets meet the program.
type portMode string

const (
	modeNone     portMode = "none"
	modeNative   portMode = "native"
	modeFallback portMode = "fallback"
	modeKernel   portMode = "kernel" // N6, by the host's routing
	modeSocket   portMode = "socket" // GTP-U, by the agent
)

// A port is an interface with a role.
type port struct {
	link      netlink.Link
	tunnel    bool
	instances uint16 // as bits; it is on N6 if it has any

	mode        portMode
	reason      error // why it has no faster mode
	egress, tag int   // where XDP sends its frames, if anywhere, and their VLAN ID there
}

func (p *port) index() int   { return p.link.Attrs().Index }
func (p *port) name() string { return p.link.Attrs().Name }
func (p *port) mtu() int     { return min(p.link.Attrs().MTU, maxFrame-ethernetSize) }

func (p *port) mac() (mac [6]byte) {
	copy(mac[:], p.link.Attrs().HardwareAddr)
	return mac
}

func isLoopback(l netlink.Link) bool { return l.Attrs().Flags&net.FlagLoopback != 0 }
func isEthernet(l netlink.Link) bool { return l.Attrs().EncapType == "ether" }

// ports are the interfaces in their roles, as of one reconciliation. They do not change once published.
type ports struct {
	all   []*port
	sides [sideCount]endpoints
}

func (p *ports) byIndex(index int) *port {
	for _, candidate := range p.all {
		if candidate.index() == index {
			return candidate
		}
	}
	return nil
}

// onN6 lists an instance's ports.
func (p *ports) onN6(instance int) []*port {
	return slices.DeleteFunc(slices.Clone(p.all), func(p *port) bool { return p.instances>>instance&1 == 0 })
}

func namesOf(ports []*port) []string {
	names := make([]string, len(ports))
	for i, p := range ports {
		names[i] = p.name()
	}
	return names
}

// findPorts gives roles to the interfaces that are there. The others are waited for.
func (d *Datapath) findPorts(s *reconciliation) *ports {
	p, before := new(ports), d.ports.Load()
	p.sides[sideN3] = p.findSide(s, "--n3", d.cfg.N3, before.sides[sideN3])
	p.sides[sideN3].advertised = d.cfg.N3Advertise
	p.sides[sideN9] = p.sides[sideN3]
	if len(d.cfg.N9) > 0 {
		p.sides[sideN9] = p.findSide(s, "--n9", d.cfg.N9, before.sides[sideN9])
	}
	if len(d.cfg.N9Advertise) > 0 {
		p.sides[sideN9].advertised = d.cfg.N9Advertise
	}
	p.sides[sideCP].own = p.sides[sideN3].own
	d.findN6(s, p)
	return p
}

func (p *ports) findSide(s *reconciliation, flag string, values []string, before endpoints) (found endpoints) {
	for _, value := range values {
		if a, err := netip.ParseAddr(value); err == nil {
			found.own = append(found.own, endpoint{Addr: a.Unmap(), given: value, port: p.holderOf(s, flag, a.Unmap())})
			continue
		}
		port, now := p.named(s, flag, value), endpoints{}
		if port != nil {
			port.tunnel = true
			now.own = s.endpointsOn(port, flag, value, before)
			if now.own == nil {
				s.complain("%s %q has no IP address: add the one that GTP-U peers should use", flag, value)
			}
		}
		found.own = append(found.own, now.own...)
		for _, e := range before.own {
			switch {
			case e.given != value || now.owns(e.Addr) || s.isDuplicate(e.Addr):
			case !now.has(e.Is6()):
				e.port = nil
				found.own = append(found.own, e)
			case e.Addr == before.offerOn(value, e.Is6()).Addr:
				s.complain("%s %q has lost the address %v, so sessions whose F-TEID has it get no uplink: put it back, or have those UEs connect again", flag, value, e.Addr)
			}
		}
	}
	slices.SortStableFunc(found.own, func(a, b endpoint) int { return cmp.Compare(way(a.port == nil), way(b.port == nil)) })
	return found
}

func (p *ports) holderOf(s *reconciliation, flag string, a netip.Addr) *port {
	i := slices.IndexFunc(s.addresses, func(own host.Address) bool {
		return own.Addr == a || a.Is4() && a.IsLoopback() && own.IsLoopback()
	})
	if i < 0 {
		s.complain("%s: no interface has the address %v yet: add it, or name the interface", flag, a)
		return nil
	}
	if s.addresses[i].Duplicate {
		s.complainOfDuplicate(flag, a)
	}
	found := p.add(s, s.link(s.addresses[i].Link))
	if found != nil {
		found.tunnel = true
	}
	return found
}

func (p *ports) named(s *reconciliation, flag, name string) *port {
	var names []string
	for _, l := range s.links {
		if l.Attrs().Name == name || slices.Contains(l.Attrs().AltNames, name) {
			return p.add(s, l)
		}
		if !strings.HasPrefix(l.Attrs().Name, namePrefix) {
			names = append(names, l.Attrs().Name)
		}
	}
	s.complain("%s: no interface is named %q yet, so the UPF waits for it: this host has %s", flag, name, strings.Join(names, ", "))
	return nil
}

func (p *ports) add(s *reconciliation, link netlink.Link) *port {
	if link == nil {
		return nil
	}
	found := p.byIndex(link.Attrs().Index)
	if found == nil && len(p.all) == maxPorts {
		s.fail(fmt.Errorf("%q would be port %d: give at most %d interfaces", link.Attrs().Name, maxPorts+1, maxPorts))
	} else if found == nil {
		found = &port{link: link, mode: modeNone}
		p.all = append(p.all, found)
	}
	return found
}

// findN6 gives each Network Instance its ports. One that has a table has those that the table leads to.
func (d *Datapath) findN6(s *reconciliation, p *ports) {
	join := func(port *port, instance int) {
		switch {
		case port == nil:
		case isLoopback(port.link) || !isEthernet(port.link) && !d.cfg.KernelN6():
			s.fail(fmt.Errorf("%q has the link type %q: for --n6 give an Ethernet one, or use --n6-mode kernel without a loopback interface",
				port.name(), port.link.Attrs().EncapType))
		default:
			port.instances |= 1 << instance
		}
	}
	var claimed uint16
	for i, in := range d.instances.all {
		if in.iface != "" {
			join(p.named(s, "--network-instance", in.iface), i)
			claimed |= 1 << i
		} else if in.table != 0 {
			for _, index := range s.exits(in.table, false) {
				join(p.add(s, s.link(index)), i)
			}
			if len(p.onN6(i)) == 0 {
				s.complain("--network-instance: table %d has no route yet: add one, as with `ip route add default via GATEWAY table %[1]d`", in.table)
			}
		}
	}
	// A port that another instance has is shared only if the default one plainly needs it.
	gateways := s.exits(unix.RT_TABLE_MAIN, true)
	var first *port
	for _, name := range d.cfg.N6 {
		port := p.named(s, "--n6", name)
		first = cmp.Or(first, port)
		if port != nil && (port.instances == 0 || port.instances&claimed == 0 && slices.Contains(gateways, port.index())) {
			join(port, 0)
		}
	}
	for _, index := range gateways {
		if port := p.byIndex(index); d.cfg.anyN6() && port != nil && port.instances != 0 && port.instances&claimed == 0 {
			join(port, 0)
		}
	}
	if len(d.cfg.N6) == 1 {
		join(first, 0)
	}
}
