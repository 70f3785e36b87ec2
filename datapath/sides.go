package datapath

import (
	"fmt"
	"net/netip"
	"slices"

	"hopon/internal/session"
)

// A side is N3, N9, or that of the CP function.
type side uint8

const (
	sideN3 side = iota
	sideN9
	sideCP
	sideCount
)

func (s side) String() string { return [...]string{"N3", "N9", "N4 and N3"}[s] }

// sideOf tells N9 from N3. An anchor's N9 is its Access side, which only the reference shows.
func sideOf(i session.Interface, reference session.Reference) side {
	switch {
	case i == session.CPFunction:
		return sideCP
	case reference == session.N9, reference == session.S5U:
		return sideN9
	case reference == session.Unstated && (i == session.Core || i == session.N6LAN):
		return sideN9
	}
	return sideN3
}

// An endpoint is an address for GTP-U.
type endpoint struct {
	netip.Addr
	given string // the value of the flag that it is from
	port  *port  // nil while the host lacks it: sessions outlast a flap
	// withheld keeps it out of new F-TEIDs. GTP-U that comes for it is still taken.
	withheld bool
}

// endpoints are those of a side, the present ones first, and otherwise in the order of the flags.
type endpoints struct {
	own        []endpoint
	advertised []netip.Addr
}

// first returns the first address of a family that meets the best of some conditions, or none of them.
func (s *endpoints) first(v6 bool, preferences ...func(endpoint) bool) endpoint {
	for i := range len(preferences) + 1 {
		for _, e := range s.own {
			if e.Is6() == v6 && (i == len(preferences) || preferences[i](e)) {
				return e
			}
		}
	}
	return endpoint{}
}

func (s *endpoints) has(v6 bool) bool { return s.first(v6).IsValid() }

func (s *endpoints) owns(a netip.Addr) bool {
	return slices.ContainsFunc(s.own, func(e endpoint) bool { return e.Addr == a })
}

func (s *endpoints) names(iface string) bool {
	return slices.ContainsFunc(s.own, func(e endpoint) bool { return e.given == iface })
}

func (s *endpoints) answersTo(a netip.Addr) bool {
	return s.owns(a) || slices.Contains(s.advertised, a)
}

// public returns the address that peers know in place of one of the side's own.
func (s *endpoints) public(own netip.Addr, v6 bool) netip.Addr {
	if i := slices.IndexFunc(s.advertised, func(a netip.Addr) bool { return a.Is6() == v6 }); i >= 0 {
		return s.advertised[i]
	}
	return own
}

// tunnelAddresses lists where GTP-U is accepted, N3 first.
func (p *ports) tunnelAddresses() []netip.Addr {
	var all []netip.Addr
	for _, e := range slices.Concat(p.sides[sideN3].own, p.sides[sideN9].own) {
		if !slices.Contains(all, e.Addr) {
			all = append(all, e.Addr)
		}
	}
	return all
}

func (p *ports) isTunnelAddress(a netip.Addr) bool {
	return p.sides[sideN3].answersTo(a) || p.sides[sideN9].answersTo(a)
}

// publicAddress returns what peers call a tunnel address.
func (p *ports) publicAddress(own netip.Addr) netip.Addr {
	if p.sides[sideN3].owns(own) {
		return p.sides[sideN3].public(own, own.Is6())
	}
	return p.sides[sideN9].public(own, own.Is6())
}

func (p *ports) checkLocal(f session.FTEID, fromCP bool) error {
	known := func(a netip.Addr) bool { return p.isTunnelAddress(a) || fromCP && p.sides[sideCP].answersTo(a) }
	if f.IsValid() && !known(f.V4) && !known(f.V6) {
		return fmt.Errorf("its F-TEID has none of the UPF's GTP-U addresses %v: correct the SMF's configuration, or --n3, --n9 and --n3-advertise",
			slices.Concat(p.tunnelAddresses(), p.sides[sideN3].advertised, p.sides[sideN9].advertised))
	}
	return nil
}

// source picks the address to send to a peer from, by a route on that link or, with zero, any.
// The SMF need not say whether a tunnel is N3 or N9, so where the route leaves by the other one's
// port, that decides. An address on the loopback interface serves for every port.
func (p *ports) source(s side, remote netip.Addr, link int) netip.Addr {
	onLink := func(e endpoint) bool { return e.port != nil && e.port.index() == link }
	if s == sideCP {
		return p.sides[s].first(remote.Is6()).Addr
	}
	usual := p.sides[s].first(remote.Is6(), func(e endpoint) bool { return e.IsLoopback() == remote.IsLoopback() })
	if usual.port != nil && isLoopback(usual.port.link) {
		return usual.Addr
	}
	for _, candidate := range []side{s, sideN3, sideN9} {
		if e := p.sides[candidate].first(remote.Is6(), onLink); onLink(e) {
			return e.Addr
		}
	}
	return usual.Addr
}
