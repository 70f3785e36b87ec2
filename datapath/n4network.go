package datapath

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/firewall"
	"hopon/datapath/internal/host"
)

const (
	maxN4Prefixes = int(bpfN4LimitMAX_N4PREFIXES)
	maxN4Links    = int(bpfN4LimitMAX_N4LINKS)
)

// An n4Network is what UEs must not reach, as of one reconciliation. It is closed in two ways: by interface,
// which covers all that the host routes there, and by prefix, since N6's router may have a way there too.
type n4Network struct {
	links    map[uint32]bpfN4Access
	prefixes map[netip.Prefix]bpfN4Access // the longest decides
	// own are the addresses of the interfaces that have the N4 address. While none has, as in a flap, they are the last known.
	own []host.Address
}

func covers(outer, inner netip.Prefix) bool {
	return outer.Bits() <= inner.Bits() && outer.Contains(inner.Addr())
}

func isCovered(p netip.Prefix, by []netip.Prefix) bool {
	return slices.ContainsFunc(by, func(outer netip.Prefix) bool { return covers(outer, p) })
}

// overlaps lists what two sets of prefixes have in common.
func overlaps(some, others []netip.Prefix) (common []netip.Prefix) {
	for _, p := range some {
		for _, other := range others {
			if covers(p, other) {
				common = append(common, other)
			} else if covers(other, p) {
				common = append(common, p)
			}
		}
	}
	return common
}

// routableAddresses lists those of some links, other than loopback interfaces, that a UE could name.
func (s *reconciliation) routableAddresses(links ...int) (found []host.Address) {
	for _, a := range s.addresses {
		l := s.link(a.Link)
		if slices.Contains(links, a.Link) && a.IsGlobalUnicast() && l != nil && !isLoopback(l) {
			found = append(found, a)
		}
	}
	return found
}

func subnetsOf(addresses []host.Address) (subnets []netip.Prefix) {
	for _, a := range addresses {
		subnets = append(subnets, a.Subnet)
	}
	return subnets
}

// smfPrefixes leaves out those that say nothing of where SMFs are.
func (c *Config) smfPrefixes() (prefixes []netip.Prefix) {
	for _, p := range c.SMFs {
		if p.Bits() > 0 && !p.Addr().IsLoopback() && !p.Addr().IsLinkLocalUnicast() {
			prefixes = append(prefixes, p.Masked())
		}
	}
	return prefixes
}

// findN4Network works out what to close, and complains of what has to stay open.
func (d *Datapath) findN4Network(s *reconciliation, all *ports) n4Network {
	n := n4Network{links: map[uint32]bpfN4Access{}, prefixes: map[netip.Prefix]bpfN4Access{}, own: d.n4Network.own}
	n4, smfs := d.cfg.N4.Unmap().WithZone(""), d.cfg.smfPrefixes()
	var holders, besideSMFs []int
	for _, a := range s.addresses {
		if a.Addr == n4 {
			holders = append(holders, a.Link)
		}
		if slices.ContainsFunc(smfs, func(p netip.Prefix) bool { return covers(a.Subnet, p) }) {
			besideSMFs = append(besideSMFs, a.Link)
		}
	}
	if holders != nil {
		n.own = s.routableAddresses(holders...)
	}
	addresses := slices.Concat(n.own, s.routableAddresses(besideSMFs...))
	var n4Links []int
	for _, a := range addresses {
		n4Links = append(n4Links, a.Link)
	}
	n6Links := d.dataNetworkLinks(s, all, n4Links)
	for _, link := range n4Links {
		if !slices.Contains(slices.Concat(n6Links[:]...), link) {
			n.links[uint32(link)] = bpfN4AccessN4CLOSED
		}
	}
	var n6Subnets []netip.Prefix
	for _, a := range s.routableAddresses(slices.Concat(n6Links[:]...)...) {
		if slices.Contains(n6Links[family(a.Addr)], a.Link) {
			n6Subnets = append(n6Subnets, a.Subnet)
		}
	}
	// A prefix such as 10.0.0.0/8 may be there to admit SMFs from anywhere in the operator's network.
	// If it has a subnet of N6, it has the data network too, and to close it would cut UEs off from that.
	narrow := slices.DeleteFunc(slices.Clone(smfs), func(p netip.Prefix) bool { return overlaps([]netip.Prefix{p}, n6Subnets) != nil })
	n.decidePrefixes(slices.Concat(subnetsOf(addresses), narrow), n6Subnets, d.cfg.UEToN4)

	// The interface's other subnets are open for the same reason, and one warning is enough.
	named := slices.DeleteFunc(slices.Clone(n.own), func(a host.Address) bool { return a.Addr != n4 })
	for _, p := range overlaps(slices.Concat(subnetsOf(named), smfs), n6Subnets) {
		if !isCovered(p, d.cfg.UEToN4) {
			s.complain("N4 shares N6's network, so UEs can reach hosts in %v, SMFs included: give N4 a network of its own, or accept this with --ue-to-n4 %[1]v", p)
		}
	}
	leadsToSMFs := slices.ContainsFunc(named, func(a host.Address) bool {
		return !a.Subnet.IsSingleIP() || slices.Contains(s.exits(unix.RT_TABLE_MAIN, false), a.Link)
	})
	if holders != nil && !leadsToSMFs && n4.IsGlobalUnicast() && smfs == nil && d.cfg.UEToN4 == nil {
		s.complain("the N4 address %v is on an interface that leads to no other host, so the UPF cannot tell which network to keep UEs from: give --allow-smf the SMFs' prefixes", n4)
	}
	if len(n.prefixes) > maxN4Prefixes || len(n.links) > maxN4Links {
		s.fail(fmt.Errorf("the N4 network has more than %d prefixes or %d interfaces: give --allow-smf and --ue-to-n4 fewer, wider prefixes", maxN4Prefixes, maxN4Links))
		return d.n4Network
	}
	return n
}

// decidePrefixes closes those of N4, but for the subnets of N6 and for what the operator allows.
func (n *n4Network) decidePrefixes(n4, n6Subnets, allowed []netip.Prefix) {
	for _, p := range n4 {
		if !isCovered(p, n6Subnets) && !isCovered(p, allowed) {
			n.prefixes[p] = bpfN4AccessN4CLOSED
		}
	}
	closed := slices.Collect(maps.Keys(n.prefixes))
	for _, p := range n6Subnets {
		if isCovered(p, closed) && !isCovered(p, allowed) {
			n.prefixes[p] = bpfN4AccessN4BY_LINK
		}
	}
	for _, p := range allowed {
		n.prefixes[p] = bpfN4AccessN4OPEN
	}
}

// forFirewall is for kernel N6 mode, where a DNAT rule can lead to the N4 network from any address that XDP has passed.
func (n *n4Network) forFirewall(s *reconciliation) (f firewall.N4Network) {
	for _, index := range slices.Sorted(maps.Keys(n.links)) {
		if l := s.link(int(index)); l != nil {
			f.Interfaces = append(f.Interfaces, l.Attrs().Name)
		}
	}
	for _, p := range slices.SortedFunc(maps.Keys(n.prefixes), netip.Prefix.Compare) {
		switch n.prefixes[p] {
		case bpfN4AccessN4CLOSED:
			f.Prefixes = append(f.Prefixes, p)
		case bpfN4AccessN4OPEN:
			f.Allowed = append(f.Allowed, p)
		case bpfN4AccessN4BY_LINK:
			f.N6Subnets = append(f.N6Subnets, p)
		}
	}
	return f
}

// publishN4Network tells XDP. The reconciliation then publishes its summary of the routes, which ends the remembered
// next hops.
func (d *Datapath) publishN4Network(s *reconciliation, n n4Network) error {
	for p := range n.prefixes {
		s.summary.specific.add(p)
	}
	prefixKey := func(p netip.Prefix) any {
		return &bpfRouteKey{Bits: uint32(32 + 128 - p.Addr().BitLen() + p.Bits()), V6: uint16(family(p.Addr())), Address: p.Addr().As16()}
	}
	err := errors.Join(
		replaceEntries(d.shared[bpfMapN4Prefixes], d.n4Network.prefixes, n.prefixes, prefixKey),
		replaceEntries(d.shared[bpfMapN4Links], d.n4Network.links, n.links, func(index uint32) any { return index }),
	)
	if err != nil {
		return fmt.Errorf("close the N4 network to UEs: %w", err)
	}
	d.n4Network = n
	return nil
}

// replaceEntries adds before it removes, so that what stays closed is never open meanwhile.
func replaceEntries[K comparable](m *ebpf.Map, before, after map[K]bpfN4Access, key func(K) any) (err error) {
	for k, access := range after {
		if old, known := before[k]; !known || old != access {
			err = errors.Join(err, m.Put(key(k), access))
		}
	}
	for k := range before {
		if _, stays := after[k]; stays {
			continue
		}
		if failure := m.Delete(key(k)); !errors.Is(failure, ebpf.ErrKeyNotExist) {
			err = errors.Join(err, failure)
		}
	}
	return err
}
