package datapath

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
)

// tunnelOverhead is IP, UDP, and GTP-U with a PDU Session Container, for each outer family.
var tunnelOverhead = [2]int{ipv4Size + udpSize + 16, ipv6Size + udpSize + 16}

// A portEntry tells the programs of one interface, or of one VLAN on it. See bpf/ports.h.
type portEntry struct {
	link, vlan             int
	role                   bpfRole
	instances              uint16
	egress, tag, proxyVeth int
}

func (e portEntry) key() uint64 {
	return uint64(e.link)<<bpfPortKeyPORT_LINK_SHIFT | uint64(e.instances)<<bpfPortKeyPORT_INSTANCES_SHIFT |
		uint64(e.role)<<bpfPortKeyPORT_ROLE_SHIFT | uint64(e.vlan)
}

// publishPorts leaves each entry in its place, so that a packet finds it throughout.
func (d *Datapath) publishPorts(s *reconciliation, all *ports) {
	entries := s.entries
	for _, p := range all.all {
		e := portEntry{link: p.index(), role: d.roleOf(p), instances: p.instances, egress: p.egress, tag: p.tag}
		if p.mode == modeFallback {
			e.proxyVeth = d.hooks.proxyVeths[p.index()].outer.Attrs().Index
		}
		entries = append(entries, e)
	}
	table := d.interfaces.Ports[:]
	write := func(i int, e portEntry) {
		atomic.StoreUint32(&table[i].Egress, uint32(e.egress))
		atomic.StoreUint32(&table[i].Tag, uint32(e.tag))
		atomic.StoreUint32(&table[i].ProxyVeth, uint32(e.proxyVeth))
		atomic.StoreUint64(&table[i].Key, e.key())
	}
	const vacant, identity = uint64(bpfPortKeyPORT_VACANT), ^uint64(0)>>bpfPortKeyPORT_LINK_SHIFT<<bpfPortKeyPORT_LINK_SHIFT | uint64(bpfPortKeyPORT_VLAN_MASK)
	var free []int
	for i := range table {
		if n := slices.IndexFunc(entries, func(e portEntry) bool { return e.key()&identity == table[i].Key&identity }); n >= 0 {
			write(i, entries[n])
			entries = slices.Delete(entries, n, n+1)
			continue
		}
		atomic.StoreUint64(&table[i].Key, min(table[i].Key, vacant))
		free = append(free, i)
	}
	if len(entries) > len(free) {
		s.fail(fmt.Errorf("the ports, with each VLAN on each member of a bond, are more than %d: give fewer", len(table)))
	}
	for n := range min(len(entries), len(free)) {
		write(free[n], entries[n])
	}
}

// publishTunnelAddresses too leaves each in its place.
func (d *Datapath) publishTunnelAddresses(s *reconciliation, all []netip.Addr) {
	for f := range d.tunnelSlots {
		slots := d.tunnelSlots[f][:]
		for i, a := range slots {
			if !slices.Contains(all, a) {
				slots[i] = netip.Addr{}
			}
		}
		for _, a := range all {
			if family(a) != f || slices.Contains(slots, a) {
				continue
			}
			if i := slices.Index(slots, netip.Addr{}); i >= 0 {
				slots[i] = a
			} else {
				s.complain("N3 and N9 have more than %d addresses of one family, so GTP-U for %v takes the slow path: give --n3 the addresses to use", len(slots), a)
			}
		}
	}
	for i := range maxTunnelAddresses {
		atomic.StoreUint32(&d.interfaces.Tunnel4[i], uint32(wireWords(d.tunnelSlots[0][i])[0]))
		for half, word := range wireWords(d.tunnelSlots[1][i]) {
			atomic.StoreUint64(&d.interfaces.Tunnel6[i][half], word)
		}
	}
}

// tunnelSlotFor returns an address that XDP takes GTP-U at: that one, or else one of its family.
func (d *Datapath) tunnelSlotFor(a netip.Addr) netip.Addr {
	slots := d.tunnelSlots[family(a)][:]
	if i := slices.IndexFunc(slots, netip.Addr.IsValid); i >= 0 && !slices.Contains(slots, a) {
		return slots[i]
	}
	return a
}

// publishRoom tells XDP the size that TCP must keep to. It is one for all UEs, since a
// connection outlasts handovers.
func (d *Datapath) publishRoom() {
	room := [2]int{maxFrame - ethernetSize - tunnelOverhead[0], maxFrame - ethernetSize - tunnelOverhead[1]}
	for f := range room {
		if d.settings.SingleBuffer {
			room[f] = singleBuffer
		}
		for _, p := range d.ports.Load().all {
			room[f] = min(room[f], p.mtu()-way(p.tunnel)*tunnelOverhead[f])
		}
	}
	for _, p := range d.peers {
		if f := family(p.remote); p.route.MTU != 0 {
			room[f] = min(room[f], p.route.MTU-tunnelOverhead[f])
		}
	}
	for f := range room {
		atomic.StoreUint32(&d.interfaces.Room[f], uint32(max(room[f], 0)))
	}
}
