package datapath

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"hopon/internal/session"
)

const (
	ownSerial  = uint16(bpfHopWordOWN_SERIAL)
	serialMask = uint16(bpfHopWordSERIAL_MASK)
)

// hopOn is what one version of a session has of hop-on.
type hopOn struct {
	own           candidate
	candidates    []candidate
	service       *installed // whose candidates it has instead
	activeTunnels []activeTunnels
	hopConfig     uint32 // a cell, or zero if the session does not hop
	table         uint32 // the candidates' first cell, or zero
	lastSerial    uint16
	reported      uint32 // the sequence number up to which hops have been collected
}

type candidate struct {
	tunnel
	remote     session.FTEID
	id, serial uint16
	shared     bool
}

// markable reports whether the candidate's tunnel may get an End Marker.
func (c candidate) markable() bool { return c.peer != nil && !c.shared }

// activeTunnels are the cells that say where UEs are: one, or one for each UE of a prefix.
// They outlive changes of the rules.
type activeTunnels struct {
	span
	prefix netip.Prefix
}

func (c *compiled) activeTunnels() []activeTunnels {
	if c.hop == nil {
		return nil
	}
	return c.hop.activeTunnels
}

// places is the size of a session's table of candidates.
func places(h *session.HopOn) uint16 {
	if h.Service != session.NoService {
		return session.MaxServiceCandidates
	}
	return session.MaxCandidates
}

// compileHopOn runs once the lookup entries of the session's own tunnels are built.
func (b *build) compileHopOn() error {
	h := b.rules.HopOn
	if h == nil {
		return nil
	}
	b.hop = new(hopOn)
	if old := b.target.hop; old != nil {
		b.hop.lastSerial = old.lastSerial
	}
	if err := b.compileActiveTunnels(); err != nil {
		return err
	}
	far := new(session.FAR)
	for i := range b.rules.FARs {
		if b.rules.Follows(&b.rules.FARs[i]) {
			far = &b.rules.FARs[i]
		}
	}
	if err := b.compileCandidates(far); err != nil || !b.rules.Hops() {
		return err
	}
	return b.compileHopConfig(far)
}

func (b *build) compileActiveTunnels() error {
	prefixes := []netip.Prefix{{}}
	if b.rules.HopOn.Service == session.Sessionless {
		prefixes = b.prefixes
	}
	for _, p := range prefixes {
		old, l := b.target.activeTunnels(), activeTunnels{span{count: 1}, p}
		if p.IsValid() {
			l.count <<= session.UnitBits(p.Addr()) - p.Bits()
		}
		var err error
		if i := slices.IndexFunc(old, func(l activeTunnels) bool { return l.prefix == p }); i >= 0 {
			l = old[i]
		} else if l.first, err = b.d.takeCells(int(l.count)); err != nil {
			return err
		}
		b.hop.activeTunnels = append(b.hop.activeTunnels, l)
	}
	return nil
}

// assignSerials keeps those of the candidates that are as they were.
func (b *build) assignSerials() []uint16 {
	h := b.rules.HopOn
	serials, taken := make([]uint16, len(h.Candidates)), make([]bool, places(h))
	for i := 0; b.target.hop != nil && i < len(serials); i++ {
		if old := slices.Index(b.target.rules.HopOn.Candidates, h.Candidates[i]); old >= 0 {
			serials[i] = b.target.hop.candidates[old].serial
			taken[serials[i]%places(h)] = true
		}
	}
	for i := range serials {
		for serials[i] == ownSerial {
			b.hop.lastSerial = b.hop.lastSerial%serialMask + 1
			if place := b.hop.lastSerial % places(h); !taken[place] {
				serials[i], taken[place] = b.hop.lastSerial, true
			}
		}
	}
	return serials
}

func (b *build) compileCandidates(far *session.FAR) (err error) {
	h := b.rules.HopOn
	if len(h.Candidates) == 0 {
		return nil
	}
	if b.hop.table, err = b.take(cellsFor[bpfCandidate](int(places(h)))); err != nil {
		return err
	}
	table, side := viewRun[bpfCandidate](b.d.tables, b.hop.table, int(places(h))), sideOf(session.Access, far.Reference)
	for i, serial := range b.assignSerials() {
		given := h.Candidates[i]
		c := candidate{remote: given.Remote, id: given.ID, serial: serial, shared: h.Service != session.NoService}
		if c.tunnel, err = b.addTunnel(tunnel{far: far.ID, hops: true}, c.remote, side, fmt.Sprint("candidate ", c.id)); err != nil {
			return err
		}
		b.hop.candidates, table[serial%places(h)] = append(b.hop.candidates, c), c.record()
		if err := b.openCandidate(given, serial, far); err != nil {
			return err
		}
		b.d.prepare(c.peer)
	}
	return nil
}

func (b *build) openCandidate(c session.Candidate, serial uint16, far *session.FAR) error {
	if err := b.d.ports.Load().checkLocal(c.Local, false); err != nil {
		return session.Refuse(session.KindFAR, far.ID, "candidate %d: %v", c.ID, err)
	}
	defaultPDR := bpfCompiledPdr{Session: b.slot, Instance: b.instances[0], Kind: uint8(bpfActionKindACTION_CANDIDATE), Candidate: serial + 1}
	if b.rules.HopOn.Service == session.SharedTunnels {
		defaultPDR.Kind = uint8(bpfActionKindACTION_SHARED)
	}
	if b.defaultPDROf(c.Local.TEID) != 0 {
		return session.Refuse(session.KindFAR, far.ID, "candidate %d has TEID %#x, as another tunnel of the session does: give each its own", c.ID, c.Local.TEID)
	}
	cell, err := b.store(defaultPDR)
	if err != nil {
		return err
	}
	err = b.reserveEntry(lookupKey{teid: c.Local.TEID}, cell)
	if refusal, ok := errors.AsType[*session.RuleError](err); ok { // it names a PDR, and none has this TEID
		refusal.Kind, refusal.ID, refusal.Reason = session.KindFAR, far.ID, fmt.Sprintf("candidate %d: %s", c.ID, refusal.Reason)
	}
	return err
}

// defaultPDROf returns the cell that a TEID will lead to, or zero. No UE's lookup entry is built yet.
func (b *build) defaultPDROf(teid uint32) uint32 {
	for _, o := range b.pendingEntries {
		if o.tag == teid {
			return o.cell
		}
	}
	return 0
}

func (c candidate) record() bpfCandidate {
	return bpfCandidate{
		Tunnel: c.tunnel.record(), Serial: uint32(c.serial), Address4: uint32(wireWords(c.remote.V4)[0]), Address6: wireWords(c.remote.V6),
	}
}

func (b *build) compileHopConfig(far *session.FAR) error {
	h := b.rules.HopOn
	teid, err := b.rules.OwnTEID()
	if err != nil {
		return err
	}
	own := candidate{remote: h.Own, shared: h.Service == session.Sessionless}
	if own.tunnel, err = b.addTunnel(tunnel{far: far.ID, hops: true}, h.Own, sideOf(session.Access, far.Reference), "its tunnel"); err != nil {
		return err
	}
	hopConfig := bpfHopConfig{Own: own.record(), Uplink: b.defaultPDROf(teid), Provider: b.slot, PlaceMask: uint32(places(h) - 1), Lifetime: uint32(h.Lifetime.Seconds())}
	view[bpfCompiledPdr](b.d.tables, hopConfig.Uplink).Candidate = ownSerial + 1
	// A member whose service has been deleted is left with its own tunnel.
	if service := b.d.find(h.Joined); service != nil {
		if !slices.Contains(b.instances, b.d.instances.usedBy(service.rules)[0]) {
			return session.Refuse(session.KindFAR, far.ID, "its service is in another Network Instance: join one in the session's own")
		}
		b.hop.service, hopConfig.Provider, hopConfig.PlaceMask = service, service.slot, uint32(places(service.rules.HopOn)-1)
		service.users++
	}
	for i, l := range b.hop.activeTunnels {
		for f := range hopConfig.ActiveTunnels {
			if i == 0 || f == family(l.prefix.Addr()) {
				hopConfig.ActiveTunnels[f], hopConfig.UeMask[f] = l.first, l.count-1
			}
		}
	}
	if b.hop.hopConfig, err = b.take(1); err == nil {
		b.hop.own, *view[bpfHopConfig](b.d.tables, b.hop.hopConfig) = own, hopConfig
	}
	return err
}
