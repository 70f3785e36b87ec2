package datapath

import (
	"net/netip"
	"slices"

	"hopon/internal/session"
)

// A build compiles a session's rules into cells that no packet can reach yet.
type build struct {
	compiled
	d              *Datapath
	target         *installed
	slot           uint32
	slice          uint8
	prefixes       []netip.Prefix
	ownsPrefixes   bool
	instances      []uint8
	pdrRecords     []pdrRecord
	pendingEntries []pendingEntry
	undo           []func()
	absent         []uint64 // in a trial, the SEIDs of the sessions that are taken as removed
}

type pdrRecord struct {
	pdr    *session.PDR
	record bpfCompiledPdr
}

func (b *build) compile() error {
	b.prefixes, b.ownsPrefixes = b.rules.Prefixes(), b.rules.OwnsPrefixes()
	b.instances = b.d.instances.usedBy(b.rules)
	if err := b.compileUsage(); err != nil {
		return err
	}
	if err := b.compileTunnels(); err != nil {
		return err
	}
	b.pdrRecords = make([]pdrRecord, len(b.rules.PDRs))
	for i := range b.rules.PDRs {
		p := &b.rules.PDRs[i]
		if err := b.checkLocal(p); err != nil {
			return err
		}
		record, err := b.compilePDR(p, b.rules.FAR(p.FAR), nil)
		if err != nil {
			return err
		}
		b.pdrRecords[i] = pdrRecord{pdr: p, record: record}
	}
	for _, teid := range b.rules.TEIDs() {
		if err := b.compileEntries(b.rules.OnTunnel(teid), lookupKey{teid: teid}); err != nil {
			return err
		}
	}
	if err := b.compileHopOn(); err != nil {
		return err
	}
	owned := b.prefixes
	if !b.ownsPrefixes {
		owned = b.rules.Allocated.Prefixes()
	}
	for _, instance := range b.instances {
		keys := make([]lookupKey, len(owned))
		for i, p := range owned {
			keys[i] = lookupKey{prefix: p, instance: instance}
		}
		pdrs := slices.DeleteFunc(b.rules.OnN6(), func(p *session.PDR) bool { return b.d.instances.of(b.rules, p.NetworkInstance) != instance })
		if err := b.compileEntries(pdrs, keys...); err != nil {
			return err
		}
	}
	return nil
}

// abandon gives back everything that a failed build took.
func (b *build) abandon() {
	for _, undo := range b.undo {
		undo()
	}
	for _, a := range without(b.counterSets, b.target.counterSets) {
		b.d.freeCells.Give(a.cell, counterSetCells)
	}
	b.d.free(&b.compiled, b.stateBeyond(&b.target.compiled))
}

// take adds cells to the record.
func (b *build) take(n int) (uint32, error) {
	first, err := b.d.takeCells(n)
	if err == nil {
		b.add(span{first, uint32(n)})
	}
	return first, err
}

func (b *build) add(s span) {
	if last := len(b.record) - 1; last >= 0 && b.record[last].first+b.record[last].count == s.first {
		b.record[last].count += s.count
	} else {
		b.record = append(b.record, s)
	}
}

func (b *build) store(pdrRecords ...bpfCompiledPdr) (uint32, error) {
	cell, err := b.d.takeHotCells(len(pdrRecords))
	if err == nil {
		b.add(span{cell, uint32(len(pdrRecords))})
		copy(viewRun[bpfCompiledPdr](b.d.tables, cell, len(pdrRecords)), pdrRecords)
	}
	return cell, err
}

func (b *build) checkLocal(p *session.PDR) error {
	// A session outlasts a change of the host's addresses.
	if old := b.target.rules; old != nil && old.PDR(p.ID) != nil && old.PDR(p.ID).Local == p.Local {
		return nil
	}
	if err := b.d.ports.Load().checkLocal(p.Local, p.Source == session.CPFunction); err != nil {
		return session.Refuse(session.KindPDR, uint32(p.ID), "%v", err)
	}
	return nil
}

// compilePDR joins a PDR with a FAR: its own, or that for the quota action of a spent URR.
func (b *build) compilePDR(p *session.PDR, f *session.FAR, spent *urr) (bpfCompiledPdr, error) {
	uplink := b.rules.Uplink(p)
	a := bpfCompiledPdr{Session: b.slot, Id: p.ID, Slice: b.slice, CounterSet: b.counterSetOf(p.ID, spent).cell, Tos: f.ToS & f.ToSMask, TosMask: f.ToSMask}
	a.Instance = b.instances[0]
	if len(b.instances) > 1 && !uplink && !p.Local.IsValid() {
		a.Instance = b.d.instances.of(b.rules, p.NetworkInstance)
	}
	setFlag(&a, bpfPdrFlagFLAG_UPLINK, uplink)
	setFlag(&a, bpfPdrFlagFLAG_BY_QFI, p.QFIs != 0)
	switch {
	case f.Action == session.Drop:
		return dropping(a, bpfDropReasonDROP_FAR_DROP), nil
	case f.Action == session.Buffer:
		a.Kind = uint8(bpfActionKindACTION_BUFFER)
	case f.Tunnel.IsValid() || !uplink && b.rules.Follows(f):
		if err := b.compileTunnel(&a, p, f); err != nil {
			return a, err
		}
	case !f.ToN6():
		return dropping(a, bpfDropReasonDROP_NO_TUNNEL), nil
	case !uplink:
		return a, session.Refuse(session.KindFAR, f.ID, "it would send the downlink of PDR %d to the data network: give it the Access side or a tunnel", p.ID)
	default:
		a.Kind, a.Instance = uint8(bpfActionKindACTION_N6), b.d.instances.of(b.rules, f.NetworkInstance)
		if err := b.d.instances.check(a.Instance, f.NetworkInstance); err != nil {
			return a, session.Refuse(session.KindFAR, f.ID, "%v", err)
		}
		setFlag(&a, bpfPdrFlagFLAG_NEEDS_OWN, true)
	}
	if a.Kind == uint8(bpfActionKindACTION_TUNNEL) && a.Tunnel.Exists == 0 && a.Flags&uint8(bpfPdrFlagFLAG_FOLLOWS) == 0 {
		return dropping(a, bpfDropReasonDROP_NO_TUNNEL), nil // uplink, by a FAR whose tunnel is a candidate's
	}
	if b.rules.Closed(p) {
		a.Kind, a.Flags = uint8(bpfActionKindACTION_CLOSED), a.Flags&^uint8(bpfPdrFlagFLAG_FOLLOWS)
	}
	return a, b.compileRefs(&a, p, spent)
}

func dropping(a bpfCompiledPdr, reason bpfDropReason) bpfCompiledPdr {
	a.Kind, a.RefCount = uint8(bpfActionKindACTION_DROP), uint8(reason) // the two share a union
	return a
}

func setFlag(a *bpfCompiledPdr, flag bpfPdrFlag, on bool) {
	if on {
		a.Flags |= uint8(flag)
	}
}

func (b *build) compileTunnel(a *bpfCompiledPdr, p *session.PDR, f *session.FAR) error {
	t, err := b.tunnelFor(f)
	if err != nil {
		return err
	}
	a.Kind, a.Tunnel = uint8(bpfActionKindACTION_TUNNEL), t.record()
	setFlag(a, bpfPdrFlagFLAG_FOLLOWS, !b.rules.Uplink(p) && b.rules.Follows(f))

	// TS 38.415 figures 5.5.2.1-1 and 5.5.2.2-1.
	c := b.rules.Container(p, f)
	setFlag(a, bpfPdrFlagFLAG_KEEP_CONTAINER, c.Keep)
	if c.QFI == 0 {
		return nil
	}
	a.ContainerSize, a.Container = 4, [3]uint8{uint8(way(c.Uplink)) << 4, c.QFI}
	if c.RQI {
		a.Container[1] |= 0x40
	}
	if c.HasPPI {
		a.ContainerSize, a.Container[1], a.Container[2] = 8, a.Container[1]|0x80, c.PPI<<5
	}
	return nil
}

// compileEntries builds the default PDR, with its filters, that some keys lead to.
func (b *build) compileEntries(pdrs []*session.PDR, keys ...lookupKey) error {
	if len(keys) == 0 {
		return nil
	}
	cell, err := b.compileClassifier(pdrs, keys[0].prefix.IsValid())
	for _, k := range keys {
		if err == nil {
			err = b.reserveEntry(k, cell)
		}
	}
	return err
}

// describeUE puts the session's first address of each family in a default PDR. Any others are
// found through their lookup entries.
func (b *build) describeUE(defaultPDR *bpfCompiledPdr) {
	for _, p := range b.prefixes {
		switch a := p.Addr(); {
		case !b.isInDefaultPDR(p):
			setFlag(defaultPDR, bpfPdrFlagFLAG_MORE_PREFIXES, true)
		case a.Is4():
			defaultPDR.Ue4 = uint32(wireWords(a)[0])
			setFlag(defaultPDR, bpfPdrFlagFLAG_HAS_UE4, true)
		default:
			defaultPDR.Ue6 = wireWords(a)[0]
			setFlag(defaultPDR, bpfPdrFlagFLAG_HAS_UE6, true)
		}
	}
}

func (b *build) isInDefaultPDR(p netip.Prefix) bool {
	i := slices.IndexFunc(b.prefixes, func(other netip.Prefix) bool {
		return other.Addr().Is4() == p.Addr().Is4() && other.Bits() == session.UnitBits(other.Addr())
	})
	return i >= 0 && b.prefixes[i] == p
}
