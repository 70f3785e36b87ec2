package smf

import (
	"cmp"
	"net/netip"
	"slices"
	"sync"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/topology"
)

// A pool hands out the lowest free IPv4 addresses and IPv6 /64s of its prefixes.
type pool struct {
	prefixes []netip.Prefix

	mu    sync.Mutex
	taken map[netip.Addr]bool
	floor map[netip.Prefix]netip.Addr // nothing below it is free
}

func newPool(prefixes []netip.Prefix) *pool {
	return &pool{prefixes: prefixes, taken: map[netip.Addr]bool{}, floor: map[netip.Prefix]netip.Addr{}}
}

// take returns an address of each family in the type, or nil if one is lacking.
func (p *pool) take(kind topology.SessionType) []netip.Addr {
	p.mu.Lock()
	defer p.mu.Unlock()
	var addrs []netip.Addr
	if kind != topology.IPv6 {
		addrs = append(addrs, p.lowestFree(true))
	}
	if kind != topology.IPv4 {
		addrs = append(addrs, p.lowestFree(false))
	}
	if slices.Contains(addrs, netip.Addr{}) {
		return nil
	}
	for _, addr := range addrs {
		p.taken[addr] = true
	}
	return addrs
}

func (p *pool) free(addrs []netip.Addr) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, addr := range addrs {
		delete(p.taken, addr)
		for prefix, floor := range p.floor {
			if prefix.Contains(addr) && addr.Less(floor) {
				p.floor[prefix] = addr
			}
		}
	}
}

func (p *pool) lowestFree(is4 bool) netip.Addr {
	for _, prefix := range p.prefixes {
		if prefix.Addr().Is4() != is4 {
			continue
		}
		// Looking one address ahead leaves out IPv4's broadcast address.
		for addr := cmp.Or(p.floor[prefix], packet.Advance(prefix.Addr(), 1)); prefix.Contains(addr.Next()); addr = packet.Advance(addr, 1) {
			p.floor[prefix] = addr
			if !p.taken[addr] {
				return addr
			}
		}
	}
	return netip.Addr{}
}
