package datapath

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"

	"github.com/cilium/ebpf"

	"hopon/internal/session"
)

// A lookupKey is what a packet is looked up by: a UE's prefix if that is set, or else a TEID.
type lookupKey struct {
	teid     uint32
	prefix   netip.Prefix
	instance uint8 // of the prefix
}

func (k lookupKey) String() string {
	if k.prefix.IsValid() {
		return "UE address " + k.prefix.String()
	}
	return fmt.Sprintf("TEID %#x", k.teid)
}

// choosyAttempts is for how long NewFTEID passes over a TEID whose cache entry another one may want.
const choosyAttempts = 16

// NewFTEID implements session.Datapath. The TEID's low bits are its lookup entry. The others count
// the lookup entry's uses, from a random start: a stale TEID reaches no newer session, and a
// restarted UPF stays clear of those that an SMF restores. They are never all zero, since
// SMFs that choose TEIDs count up from one.
func (d *Datapath) NewFTEID(source session.Interface, reference session.Reference, instance string) (session.FTEID, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	side, shift := sideOf(source, reference), bits.TrailingZeros32(d.layout.teids)
	all, iface := d.ports.Load(), d.instances.access[strings.ToLower(instance)]
	if other := sideN9 - side; side != sideCP && !all.sides[side].names(iface) && all.sides[other].names(iface) {
		side = other
	}
	fteid := all.sides[side].offer(iface)
	if !fteid.IsValid() {
		return fteid, fmt.Errorf("%w: %v has no address yet: add its interface, with one", session.ErrNoResources, side)
	}
	generations := ^uint32(0) >> shift
	for attempt := range d.layout.teids + choosyAttempts {
		d.nextTEID = d.nextTEID%(d.layout.teids-1) + 1
		previous, cell := d.lookupEntry(d.nextTEID)
		if _, rival := d.lookupEntry(d.nextTEID ^ (d.settings.TeidPlaceMask + 1)); rival != 0 && attempt < choosyAttempts {
			continue
		}
		generation := previous >> shift
		if generation == 0 {
			generation = rand.Uint32()
		}
		teid := (generation%generations+1)<<shift | d.nextTEID
		if cell == 0 && d.overflowEntries[lookupKey{teid: teid}] == 0 {
			// The generation is used up even if the request is refused. Otherwise, with one entry
			// free, the next call would return this TEID again, and two tunnels would become one.
			d.setEntry(d.nextTEID, teid, 0)
			fteid.TEID = teid
			return fteid, nil
		}
	}
	return session.FTEID{}, fmt.Errorf("%w: all %d TEIDs are in use: raise --max-sessions", session.ErrNoResources, d.layout.teids-1)
}

// homeEntry returns the lookup entry that XDP tries first for a key, or zero.
func (d *Datapath) homeEntry(k lookupKey) uint32 {
	if k.prefix.IsValid() {
		return d.poolEntry(k.prefix, k.instance)
	}
	return k.teid & (d.layout.teids - 1)
}

// findEntry returns the lookup entry that a key has, and the session that it leads to.
func (d *Datapath) findEntry(k lookupKey) (uint32, *installed) {
	index := d.homeEntry(k)
	tag, cell := d.lookupEntry(index)
	if cell == 0 || !k.prefix.IsValid() && tag != k.teid {
		index = d.overflowEntries[k]
		_, cell = d.lookupEntry(index)
	}
	if cell == 0 {
		return 0, nil
	}
	return index, d.at(view[bpfCompiledPdr](d.tables, cell).Session)
}

// enclosing returns the session that would lose packets to a new prefix. A route as wide as a pool is no claim on that.
func (d *Datapath) enclosing(k lookupKey) *installed {
	a, widest := k.prefix.Addr(), 0
	for i := range d.pools {
		if d.pools[i].prefix.Contains(a) {
			widest = d.pools[i].prefix.Bits() + 1
		}
	}
	for bits := k.prefix.Bits() - 1; bits >= widest; bits-- {
		if d.widths[family(a)][bits] > 0 || bits == session.UnitBits(a) {
			if _, s := d.findEntry(lookupKey{prefix: netip.PrefixFrom(a, bits).Masked(), instance: k.instance}); s != nil {
				return s
			}
		}
	}
	return nil
}

// A pendingEntry is a lookup entry that a build has reserved, with what commit will store in it.
type pendingEntry struct{ index, tag, cell uint32 }

// reserveEntry finds or makes the lookup entry for a key. It stays as it is until the build is committed.
func (b *build) reserveEntry(k lookupKey, defaultPDR uint32) error {
	d := b.d
	index, holder := d.findEntry(k)
	isNew := holder != b.target // in a trial, also a key that an absent session still has
	if holder != nil && isNew && !slices.Contains(b.absent, holder.rules.SEID) {
		return b.refuseKey(k, "belongs to another session: delete that one first, or use another", holder.rules.SEID)
	}
	if d.isLocal(k.prefix.Addr()) && k.prefix.IsSingleIP() {
		return b.refuseKey(k, "is an address of the UPF's host: give the UE another", 0)
	}
	if isNew && k.prefix.IsValid() {
		if d.takesFromHost(k) {
			return b.refuseKey(k, "is in a subnet of the UPF's host: give the UE another", 0)
		}
		if d.isTakenOnSamePort(k, b.target) {
			return b.refuseKey(k, "is in use in a Network Instance on the same port: use another, or give each its own port", 0)
		}
	}
	if isNew {
		if wider := d.enclosing(k); wider != nil && wider != b.target && wider.rules.Owner != b.rules.Owner {
			return b.refuseKey(k, "is within a prefix of another SMF's session: use another", wider.rules.SEID)
		}
	}
	// The absent session's overflow entry would be free only after a grace period.
	if isNew && index >= d.layout.firstOverflow && d.freeOverflow.Free() <= uint32(len(b.pendingEntries)) {
		return d.errNoOverflowEntry()
	}
	if index == 0 {
		index = d.homeEntry(k)
		if _, cell := d.lookupEntry(index); index == 0 || cell != 0 || b.isPending(index) {
			var err error
			if index, err = d.takeOverflowEntry(k); err != nil {
				return err
			}
			b.undo = append(b.undo, func() { d.clearEntry(index) })
		}
	}
	tag := k.teid
	if k.prefix.IsValid() {
		tag = b.slot
	}
	b.pendingEntries = append(b.pendingEntries, pendingEntry{index, tag, defaultPDR})
	return nil
}

// isTakenOnSamePort reports whether downlink for a prefix could not be told from another session's.
func (d *Datapath) isTakenOnSamePort(k lookupKey, own *installed) bool {
	if len(d.instances.all) == 1 {
		return false
	}
	for others := d.ports.Load().neighboursOf(int(k.instance)); others != 0; others &= others - 1 {
		if _, holder := d.findEntry(lookupKey{prefix: k.prefix, instance: uint8(bits.TrailingZeros16(others))}); holder != nil && holder != own {
			return true
		}
	}
	return false
}

func (b *build) isPending(index uint32) bool {
	return slices.ContainsFunc(b.pendingEntries, func(o pendingEntry) bool { return o.index == index })
}

func (b *build) refuseKey(k lookupKey, reason string, holder uint64) error {
	refusal := &session.RuleError{Kind: session.KindPDR, Reason: k.String() + " " + reason, Holder: holder}
	for i := range b.rules.PDRs {
		p := &b.rules.PDRs[i]
		if slices.Contains(p.Prefixes(), k.prefix) || !k.prefix.IsValid() && p.Local.IsValid() && p.Local.TEID == k.teid {
			refusal.ID = uint32(p.ID)
			break
		}
	}
	return refusal
}

// lookup returns the map that leads to a key's overflow entry, and its key there.
func (d *Datapath) lookup(k lookupKey) (*ebpf.Map, any) {
	a := k.prefix.Addr()
	switch {
	case !k.prefix.IsValid():
		name := bpfHashKey{Kind: uint16(bpfHashKeyKindHASH_TEID)}
		binary.BigEndian.PutUint32(name.Value[:], k.teid)
		return d.objects.Names, &name
	case k.prefix.Bits() != session.UnitBits(a):
		return d.objects.FramedRoutes, &bpfRouteKey{Bits: uint32(32 + 128 - a.BitLen() + k.prefix.Bits()), V6: uint16(family(a)), Instance: uint16(k.instance), Address: a.As16()}
	case a.Is4():
		return d.objects.Names, &bpfHashKey{Kind: uint16(bpfHashKeyKindHASH_UE4), Instance: uint16(k.instance), Value: a.As16()}
	}
	return d.objects.Names, &bpfHashKey{Kind: uint16(bpfHashKeyKindHASH_UE6), Instance: uint16(k.instance), Value: a.As16()}
}

func (d *Datapath) errNoOverflowEntry() error {
	return fmt.Errorf("%w: %d SMF-chosen TEIDs, framed routes and addresses outside the pools are in use: raise --max-sessions",
		session.ErrNoResources, d.layout.overflow)
}

func (d *Datapath) takeOverflowEntry(k lookupKey) (uint32, error) {
	n, ok := d.freeOverflow.Take(1)
	if !ok {
		return 0, d.errNoOverflowEntry()
	}
	index := d.layout.firstOverflow + n
	table, key := d.lookup(k)
	err := d.addSessionRoute(k)
	if err == nil {
		err = table.Put(key, index)
	}
	if err != nil {
		d.removeSessionRoute(k)
		d.freeOverflow.Give(n, 1)
		return 0, fmt.Errorf("%w: the kernel cannot store %v: %w", session.ErrNoResources, k, err)
	}
	d.overflowEntries[k], d.overflowKeys[index] = index, k
	d.cover(k.prefix, 1)
	return index, nil
}

// publishEntry makes a pending entry visible to packets.
func (d *Datapath) publishEntry(o pendingEntry) {
	_, before := d.lookupEntry(o.index)
	d.setEntry(o.index, o.tag, o.cell)
	if before == 0 {
		*d.usedCount(o.index)++
		d.ueRouteChanged(d.overflowKeys[o.index].prefix)
	}
}

// usedCount returns the count of used lookup entries of the same kind.
func (d *Datapath) usedCount(index uint32) *int {
	if index < d.layout.teids || index >= d.layout.firstOverflow && !d.overflowKeys[index].prefix.IsValid() {
		return &d.usedTEIDs
	}
	return &d.usedPrefixes
}

// clearEntry makes a lookup entry lead nowhere. It leaves the tag, from which a TEID's next generation is counted.
func (d *Datapath) clearEntry(index uint32) {
	tag, cell := d.lookupEntry(index)
	d.setEntry(index, tag, 0)
	if cell != 0 {
		*d.usedCount(index)--
	}
	if index < d.layout.firstOverflow {
		for i := 0; index >= d.layout.teids && i < len(d.pools); i++ {
			inDefault := d.layout.teids + (index-d.layout.teids)%d.layout.poolEntries
			d.pools[i].full = d.pools[i].full && inDefault-d.pools[i].FirstEntry >= d.pools[i].Entries
		}
		return
	}
	k := d.overflowKeys[index]
	delete(d.overflowEntries, k)
	delete(d.overflowKeys, index)
	d.cover(k.prefix, -1)
	d.removeSessionRoute(k)
	d.ueRouteChanged(k.prefix)
	if table, key := d.lookup(k); table.Delete(key) != nil {
		// The key still leads here, so the lookup entry must never be used again.
		d.log.Error().Stringer("key", k).Msg("the kernel would not delete a lookup entry")
		return
	}
	d.afterGrace(func() { d.freeOverflow.Give(index-d.layout.firstOverflow, 1) })
}
