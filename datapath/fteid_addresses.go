package datapath

import (
	"cmp"
	"net/netip"
	"slices"

	"hopon/datapath/internal/host"
	"hopon/internal/session"
)

// This file decides which of an interface's addresses go into F-TEIDs. A peer keeps an F-TEID for as
// long as its session lasts, so the address must be one that stays. The choice follows from the host's
// addresses and not from the agent's history, so that a restart does not change it.

// endpointsOn lists the addresses of an interface that a flag names, the best of each family first.
func (s *reconciliation) endpointsOn(p *port, flag, given string, before endpoints) (found []endpoint) {
	var v4, v6 []host.Address
	for _, a := range s.addresses {
		switch {
		case a.Link != p.index() || !a.IsGlobalUnicast() && !a.IsLoopback():
		case a.Duplicate:
			s.complainOfDuplicate(flag, a.Addr)
		case a.Is4():
			v4 = append(v4, a)
		default:
			v6 = append(v6, a)
		}
	}
	// With the oldest first in both families, an address that is added does not take the place of one in use.
	slices.Reverse(v6)
	all := slices.Concat(v4, v6)
	// An address is tentative again for a second after a flap, which is no reason to refuse sessions.
	isWithheld := func(a host.Address) bool {
		wasOffered := slices.ContainsFunc(before.own, func(e endpoint) bool { return e.Addr == a.Addr && !e.withheld })
		return a.Temporary || a.Tentative && !wasOffered
	}
	slices.SortStableFunc(all, func(a, b host.Address) int {
		return cmp.Or(falseFirst(a.Is6(), b.Is6()), falseFirst(isWithheld(a), isWithheld(b)), compareAddresses(a, b))
	})
	// A routable address on the loopback interface is for peers on other hosts, which reach neither 127.0.0.1 nor ::1.
	routable := slices.ContainsFunc(all, func(a host.Address) bool { return !a.IsLoopback() })
	for _, a := range all {
		found = append(found, endpoint{Addr: a.Addr, given: given, port: p, withheld: isWithheld(a) || routable && a.IsLoopback()})
	}
	return found
}

// compareAddresses puts the better of two addresses of one family first.
func compareAddresses(a, b host.Address) int {
	// A router can add an IPv6 address at any time, before or after the operator's own. In IPv4 a static
	// address beside one from DHCP is more often a virtual one, which moves between hosts.
	isLearned := func(a host.Address) bool { return a.Is6() && !a.Static }
	return cmp.Or(
		falseFirst(a.IsLoopback(), b.IsLoopback()), cmp.Compare(a.Scope, b.Scope),
		falseFirst(a.Deprecated, b.Deprecated), falseFirst(isLearned(a), isLearned(b)),
	)
}

func falseFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case b:
		return -1
	}
	return 1
}

func (s *reconciliation) isDuplicate(a netip.Addr) bool {
	return slices.ContainsFunc(s.addresses, func(own host.Address) bool { return own.Addr == a && own.Duplicate })
}

func (s *reconciliation) complainOfDuplicate(flag string, a netip.Addr) {
	s.complain("%s: another node has the address %v too, so GTP-U for it does not come here: give one of the two another", flag, a)
}

// offerOn returns the first address of a family that may go into an F-TEID. If an interface is named
// and has any address, it is from there, since the peers on one interface need not reach another.
func (s *endpoints) offerOn(iface string, v6 bool) endpoint {
	named := iface != "" && s.names(iface)
	for _, e := range s.own {
		// An interface that is missing for a moment keeps its addresses. One that is there without a family has lost that.
		isPresent := func(other endpoint) bool { return other.given == e.given && other.port != nil }
		lost := e.port == nil && slices.ContainsFunc(s.own, isPresent)
		if e.Is6() == v6 && !e.withheld && !lost && (!named || e.given == iface) {
			return e
		}
	}
	return endpoint{}
}

// offer returns the addresses for an F-TEID. It leaves out a family in which no peer could reach the UPF,
// since a peer that is given both may pick either.
func (s *endpoints) offer(iface string) session.FTEID {
	pick := func(v6 bool) netip.Addr {
		e := s.offerOn(iface, v6)
		if !e.IsValid() {
			return netip.Addr{}
		}
		public := s.public(e.Addr, v6)
		// Where peers know the UPF by an advertised address, a private one of the other family is behind the
		// same NAT, as in a container. The operator can still name it, or advertise it.
		_, notAnAddress := netip.ParseAddr(e.given)
		fromInterface := e.given != "" && notAnAddress != nil
		if len(s.advertised) > 0 && !slices.Contains(s.advertised, public) && e.IsPrivate() && fromInterface {
			return netip.Addr{}
		}
		return public
	}
	return session.FTEID{V4: pick(false), V6: pick(true)}
}
