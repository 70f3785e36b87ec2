package datapath

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"hopon/internal/session"
)

// A pool's IPv4 addresses, or /64s, each have a lookup entry. In a pool far larger than the
// UPF's capacity only the first ones do, and only those are handed out.
type pool struct {
	bpfPool
	prefix  netip.Prefix
	dnns    []string // that it is kept for, if any
	covered []int32  // for each lookup entry, the prefixes of other lengths that sessions have there; usually nil
	next    uint32
	full    bool // as of the last search, with nothing freed since
}

// notUnicast is what the program does not route, and what the host must go on receiving.
var notUnicast = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"), netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("224.0.0.0/4"), netip.MustParsePrefix("255.255.255.255/32"),
	netip.MustParsePrefix("::/16"), netip.MustParsePrefix("fe80::/10"), netip.MustParsePrefix("ff00::/8"),
}

func validatePools(prefixes []netip.Prefix) error {
	var counts [2]int
	for i, p := range prefixes {
		counts[family(p.Addr())]++
		switch longest := session.UnitBits(p.Addr()) - 2; {
		case slices.ContainsFunc(notUnicast, p.Overlaps) || !p.IsValid():
			return fmt.Errorf("--ue-pool %v is not a range of unicast addresses: give one such as 10.45.0.0/16", p)
		case p != p.Masked():
			return fmt.Errorf("--ue-pool %v has host bits set: did you mean %v?", p, p.Masked())
		case p.Bits() > longest:
			return fmt.Errorf("--ue-pool %v is too small: give a /%d or shorter, since each UE takes a /%d", p, longest, longest+2)
		case counts[family(p.Addr())] > int(bpfLimitMAX_POOLS):
			return fmt.Errorf("--ue-pool has more than %d pools of one family: merge some; addresses outside every pool work too", bpfLimitMAX_POOLS)
		}
		for _, other := range prefixes[:i] {
			if p.Overlaps(other) {
				return fmt.Errorf("--ue-pool %v overlaps %v: leave one out", p, other)
			}
		}
	}
	return nil
}

var dnnForm = regexp.MustCompile(`^[A-Za-z0-9_-]{1,63}(\.[A-Za-z0-9_-]{1,63})*$`)

func (c *Config) validatePoolDNNs() error {
	for prefix, dnns := range c.PoolDNNs {
		if !slices.Contains(c.Pools, prefix) {
			return fmt.Errorf("%v is kept for a DNN, and is no --ue-pool: add it", prefix)
		}
		for _, dnn := range dnns {
			if !dnnForm.MatchString(dnn) {
				return fmt.Errorf("--ue-pool names the DNN %q: give letters, digits and hyphens, with dots between labels, such as ims=%v", dnn, prefix)
			}
		}
	}
	return nil
}

func newPools(cfg *Config) []pool {
	pools := make([]pool, len(cfg.Pools))
	for i, p := range cfg.Pools {
		last := uint64(1)<<(session.UnitBits(p.Addr())-p.Bits()) - 1
		lookupEntries := min(last+1, uint64(max(8*cfg.MaxSessions, 65536)))
		pools[i] = pool{bpfPool: bpfPool{Base: unitOf(p.Addr()), Last: last, Entries: uint32(lookupEntries)}, prefix: p, dnns: cfg.PoolDNNs[p]}
	}
	return pools
}

func describePools(pools []pool, s *bpfSettings) {
	for _, p := range pools {
		f := family(p.prefix.Addr())
		s.Pools[f][s.PoolCount[f]] = p.bpfPool
		s.PoolCount[f]++
	}
}

// poolEntry returns the lookup entry that a prefix has in a pool, or zero.
func (d *Datapath) poolEntry(p netip.Prefix, instance uint8) uint32 {
	if p.Bits() != session.UnitBits(p.Addr()) {
		return 0
	}
	for i := range d.pools {
		pool := &d.pools[i]
		if offset := unitOf(p.Addr()) - pool.Base; pool.prefix.Contains(p.Addr()) && offset < uint64(pool.Entries) {
			return pool.FirstEntry + uint32(offset) + uint32(instance)*d.layout.poolEntries
		}
	}
	return 0
}

// cover keeps what a prefix within a pool touches from being handed out, or with -1 frees it.
// A route as wide as the pool is no claim on it: the longest prefix wins.
func (d *Datapath) cover(prefix netip.Prefix, change int32) {
	if prefix.IsValid() {
		d.widths[family(prefix.Addr())][prefix.Bits()] += change
	}
	for i := range d.pools {
		p := &d.pools[i]
		if prefix.Bits() <= p.prefix.Bits() || !p.prefix.Contains(prefix.Addr()) || unitOf(prefix.Addr())-p.Base >= uint64(p.Entries) {
			continue
		}
		if p.covered == nil {
			p.covered = make([]int32, p.Entries)
		}
		first, units := unitOf(prefix.Addr())-p.Base, uint64(1)<<max(session.UnitBits(prefix.Addr())-prefix.Bits(), 0)
		for offset := first; offset < min(first+units, uint64(p.Entries)); offset++ {
			p.covered[offset] += change
		}
		p.full = false
	}
}

// HasPool implements session.Datapath.
func (d *Datapath) HasPool() bool { return len(d.pools) > 0 }

// NewUEAddress returns free addresses from the pools that are kept for no DNN.
func (d *Datapath) NewUEAddress(v4, v6 bool) (session.UEAddress, error) {
	return d.NewUEAddressIn("", v4, v6)
}

// NewUEAddressIn implements session.Datapath.
func (d *Datapath) NewUEAddressIn(dnn string, v4, v6 bool) (ue session.UEAddress, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if v4 {
		if ue.V4, err = d.freeAddress(dnn, false); err != nil {
			return session.UEAddress{}, err
		}
	}
	if v6 {
		a, err := d.freeAddress(dnn, true)
		if err != nil {
			return session.UEAddress{}, err
		}
		ue.V6 = netip.PrefixFrom(a, 64)
	}
	return ue, nil
}

// poolsFor returns the pools of a family that are kept for a DNN or, if there are none, those that are kept for no DNN.
func (d *Datapath) poolsFor(dnn string, v6 bool) []*pool {
	var own, common []*pool
	for i := range d.pools {
		switch p := &d.pools[i]; {
		case p.prefix.Addr().Is6() != v6:
		case len(p.dnns) == 0:
			common = append(common, p)
		case slices.ContainsFunc(p.dnns, func(name string) bool { return isSameDNN(name, dnn) }):
			own = append(own, p)
		}
	}
	if own != nil {
		return own
	}
	return common
}

// operatorIdentifier ends a full DNN (TS 23.003 clause 9.1.2).
var operatorIdentifier = regexp.MustCompile(`(?i)\.mnc\d{3}\.mcc\d{3}\.gprs$`)

// isSameDNN reports whether an SMF means a DNN of the configuration. Case does not count in DNS labels.
func isSameDNN(configured, given string) bool {
	return strings.EqualFold(configured, given) || strings.EqualFold(configured, operatorIdentifier.ReplaceAllString(given, ""))
}

func (d *Datapath) freeAddress(dnn string, v6 bool) (netip.Addr, error) {
	for _, p := range d.poolsFor(dnn, v6) {
		if p.full {
			continue
		}
		for range p.Entries {
			p.next = (p.next + 1) % p.Entries
			// The first and last are a subnet's own address and its broadcast.
			if d.isTaken(p.FirstEntry+p.next) || p.next == 0 || !v6 && uint64(p.next) == p.Last {
				continue
			}
			if a := p.address(p.next); !d.isLocal(a) && (p.covered == nil || p.covered[p.next] == 0) {
				return a, nil
			}
		}
		p.full = true
	}
	version := map[bool]string{false: "IPv4", true: "IPv6"}[v6]
	return netip.Addr{}, fmt.Errorf("%w: no %s address is free for the DNN %q: add or widen a --ue-pool", session.ErrNoAddress, version, dnn)
}

// isTaken reports whether any instance uses a pool's lookup entry. What the UPF hands out is free in all.
func (d *Datapath) isTaken(entry uint32) bool {
	for ; entry < d.layout.firstPeer; entry += d.layout.poolEntries {
		if _, cell := d.lookupEntry(entry); cell != 0 {
			return true
		}
	}
	return false
}

func (p *pool) address(offset uint32) netip.Addr {
	var octets [16]byte
	if p.prefix.Addr().Is4() {
		binary.BigEndian.PutUint32(octets[:], uint32(p.Base)+offset)
		return netip.AddrFrom4([4]byte(octets[:]))
	}
	binary.BigEndian.PutUint64(octets[:], p.Base+uint64(offset))
	octets[15] = 1 // the interface identifier for the UE's link-local address
	return netip.AddrFrom16(octets)
}
