package datapath

import (
	"math/bits"
	"net/netip"
	"sync/atomic"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/host"
	"hopon/internal/session"
)

// A prefixSet has a bit for each /16 of each family.
type prefixSet [2][1024]uint64

// No route leads to these, so a packet for them must not take the default one.
var unroutable = []string{"0.0.0.0/8", "127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/16", "fe80::/10", "ff00::/8"}

func (s *prefixSet) add(p netip.Prefix) {
	first := wordsOf(p.Masked().Addr())[0] >> 48
	for i := range uint64(1) << max(16-p.Bits(), 0) {
		s[family(p.Addr())][(first+i)/64] |= 1 << ((first + i) % 64)
	}
}

// routeSummary tells XDP which destinations can share one remembered next hop.
type routeSummary struct {
	specific   prefixSet
	sourceBits [2]int
}

func (d *Datapath) startSummary(s *routeSummary) {
	for _, text := range unroutable {
		s.specific.add(netip.MustParsePrefix(text))
	}
	for _, p := range d.cfg.Pools {
		s.specific.add(p)
	}
}

// add notes a route in which the destination decides the next hop. The rest all goes to a default gateway.
func (s *routeSummary) add(r netlink.Route) {
	p := host.Destination(r)
	if spread := r.Type == unix.RTN_UNICAST && r.Gw == nil && r.Via == nil; p.Bits() > 0 || spread {
		s.specific.add(p)
	}
	// The kernel picks among gateways by both addresses, and a flow must keep its own.
	if len(r.MultiPath) > 1 {
		s.sourceBits[family(p.Addr())] = session.UnitBits(p.Addr())
	}
}

func (s *routeSummary) addRules(rules []netlink.Rule) {
	for _, r := range rules {
		if r.Dst != nil {
			s.specific.add(host.PrefixOf(r.Dst, r.Family))
		}
		from := host.PrefixOf(r.Src, r.Family)
		s.sourceBits[family(from.Addr())] = max(s.sourceBits[family(from.Addr())], from.Bits())
	}
}

func (d *Datapath) publishRoutes(s *routeSummary) {
	for f := range s.specific {
		for i, word := range s.specific[f] {
			atomic.StoreUint64(&d.routing.Specific[f][i], word|d.ueRoutes[f][i])
		}
		atomic.StoreUint64(&d.routing.SourceMask[f], bits.ReverseBytes64(^(^uint64(0) >> s.sourceBits[f])))
	}
	d.forgetNextHops()
}

// ueRouteChanged keeps traffic from one UE to another, outside the pools, off N6.
func (d *Datapath) ueRouteChanged(p netip.Prefix) {
	if !p.IsValid() {
		return
	}
	d.ueRoutes.add(p)
	f, first := family(p.Addr()), wordsOf(p.Addr())[0]>>48/64
	for i := range uint64(1) << max(10-p.Bits(), 0) {
		atomic.OrUint64(&d.routing.Specific[f][first+i], d.ueRoutes[f][first+i])
	}
	d.forgetNextHops()
}

// forgetNextHops makes each CPU ask the kernel again.
func (d *Datapath) forgetNextHops() { atomic.AddUint32(&d.routing.Generation, 1) }
