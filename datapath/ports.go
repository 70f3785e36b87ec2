package datapath

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"hopon/datapath/internal/host"
	"hopon/internal/session"
)

// A port is an interface that the UPF takes packets from.
type port struct {
	link       netlink.Link
	tunnel, n6 bool
}

func (p *port) index() int   { return p.link.Attrs().Index }
func (p *port) name() string { return p.link.Attrs().Name }

// A loopback port has no XDP: its packets come and go through the agent's sockets.
func (p *port) loopback() bool { return p.link.Attrs().Flags&net.FlagLoopback != 0 }

// A side is N3, N9, or that of the CP function.
type side struct {
	port      *port
	addresses []netip.Addr
}

// address returns the side's first address of a family, if it has one.
func (s *side) address(v6 bool) netip.Addr {
	for _, a := range s.addresses {
		if a.Is6() == v6 {
			return a
		}
	}
	return netip.Addr{}
}

func (s *side) has(f session.FTEID) bool {
	return slices.Contains(s.addresses, f.V4) || slices.Contains(s.addresses, f.V6)
}

// ports are the interfaces in their roles. One may have several.
type ports struct {
	all        []*port
	n3, n9, cp side
	n6         *port
}

func findPorts(h *host.Host, cfg *Config) (*ports, error) {
	addresses, err := h.Addresses()
	if err != nil {
		return nil, err
	}
	p := new(ports)
	if p.n3, err = p.findSide(h, "--n3", cfg.N3, addresses); err != nil {
		return nil, err
	}
	if p.n9 = p.n3; cfg.N9 != "" {
		if p.n9, err = p.findSide(h, "--n9", cfg.N9, addresses); err != nil {
			return nil, err
		}
	}
	if p.n6, err = p.findPort(h, "--n6", cfg.N6); err != nil {
		return nil, err
	}
	if p.n6.loopback() {
		return nil, fmt.Errorf("--n6 %q is a loopback interface: give an Ethernet one", cfg.N6)
	}
	p.n6.n6, p.cp = true, p.n3
	return p, nil
}

func (p *ports) findSide(h *host.Host, flag, value string, addresses []host.Address) (side, error) {
	var s side
	name := value
	if only, err := netip.ParseAddr(value); err == nil {
		only = only.Unmap()
		if name, err = ownerOf(h, only, addresses); err != nil {
			return s, fmt.Errorf("%s: %w", flag, err)
		}
		s.addresses = []netip.Addr{only}
	}
	var err error
	if s.port, err = p.findPort(h, flag, name); err != nil {
		return s, err
	}
	s.port.tunnel = true
	if s.addresses != nil {
		return s, nil
	}
	for _, a := range addresses {
		if a.Link == s.port.index() && !a.IsLinkLocalUnicast() {
			s.addresses = append(s.addresses, a.Addr)
		}
	}
	if s.addresses == nil {
		return s, fmt.Errorf("%s %q has no IP address: add the one that GTP-U peers should use", flag, value)
	}
	return s, nil
}

func ownerOf(h *host.Host, a netip.Addr, addresses []host.Address) (string, error) {
	i := slices.IndexFunc(addresses, func(own host.Address) bool {
		return own.Addr == a || a.Is4() && a.IsLoopback() && own.IsLoopback()
	})
	if i < 0 {
		return "", fmt.Errorf("no interface has the address %v: add it, or name the interface", a)
	}
	link, err := h.LinkByIndex(addresses[i].Link)
	if err != nil {
		return "", err
	}
	return link.Attrs().Name, nil
}

func (p *ports) findPort(h *host.Host, flag, name string) (*port, error) {
	link, err := h.LinkByName(name)
	if err != nil {
		links, _ := h.LinkList()
		var names []string
		for _, l := range links {
			names = append(names, l.Attrs().Name)
		}
		return nil, fmt.Errorf("%s: no interface is named %q: this host has %s", flag, name, strings.Join(names, ", "))
	}
	found := p.byIndex(link.Attrs().Index)
	if found == nil {
		found = &port{link: link}
		p.all = append(p.all, found)
	}
	if kind := link.Attrs().EncapType; kind != "ether" && !found.loopback() {
		return nil, fmt.Errorf("%s %q has the link type %q: give an Ethernet interface", flag, name, kind)
	}
	return found, nil
}

func (p *ports) byIndex(index int) *port {
	for _, candidate := range p.all {
		if candidate.index() == index {
			return candidate
		}
	}
	return nil
}

// tunnelAddresses lists where GTP-U is accepted, N3 first.
func (p *ports) tunnelAddresses() []netip.Addr {
	all := slices.Clone(p.n3.addresses)
	for _, a := range p.n9.addresses {
		if !slices.Contains(all, a) {
			all = append(all, a)
		}
	}
	return all
}

func (p *ports) isTunnelAddress(a netip.Addr) bool {
	return slices.Contains(p.n3.addresses, a) || slices.Contains(p.n9.addresses, a)
}

func (p *ports) checkLocal(f session.FTEID, fromCP bool) error {
	if f.IsValid() && !p.n3.has(f) && !p.n9.has(f) && (!fromCP || !p.cp.has(f)) {
		return fmt.Errorf("its F-TEID has none of the UPF's GTP-U addresses %v: correct the SMF's configuration, or --n3 and --n9", p.tunnelAddresses())
	}
	return nil
}

// sideOf tells N9 from N3. An anchor's N9 is its Access side, which only the reference shows.
func (p *ports) sideOf(i session.Interface, reference session.Reference) *side {
	switch {
	case i == session.CPFunction:
		return &p.cp
	case reference == session.N9, reference == session.S5U:
		return &p.n9
	case reference == session.Unstated && (i == session.Core || i == session.N6LAN):
		return &p.n9
	}
	return &p.n3
}

func (p *ports) describe(s *bpfSettings) error {
	s.N6Ifindex = uint32(p.n6.index())
	for _, a := range p.tunnelAddresses() {
		n := &s.TunnelCount[family(a)]
		if *n == uint32(bpfLimitMAX_TUNNEL_ADDRESSES) {
			return fmt.Errorf("N3 and N9 have more than %d addresses of one family: give --n3 or --n9 the address to use", *n)
		}
		if a.Is4() {
			s.Tunnel4[*n] = uint32(wireWords(a)[0])
		} else {
			s.Tunnel6[*n] = wireWords(a)
		}
		*n++
	}
	return nil
}
