package datapath

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

var errInconsistent = errors.New("the journal does not fit the pinned maps")

// restore reads the sessions back, and then makes the maps agree with them. Only a request that was in
// flight at the kill can have left them apart. It takes no cell, so the old program is safe throughout.
func (d *Datapath) restore() error {
	d.recovery.Finals = map[uint64][]session.Usage{}
	if d.previousRun == nil {
		return d.pinMaps()
	}
	claimed := make([]bool, len(d.lookupEntries))
	found, err := d.readStored(claimed)
	if err != nil {
		return fmt.Errorf("%w: run `upf unload` to start empty", err)
	}
	if err := d.header.migrate(d.tables); err != nil {
		return err
	}
	for _, s := range found.gone {
		d.finishGrace(s)
	}
	for _, seid := range slices.Concat(found.unsettled, found.joined) {
		st := d.loadSession(seid)
		st.users += found.members[st.slot]
		d.reinstall(st, claimed)
		d.queueEviction(st.installed)
		d.evictSome(evictionsPerRequest)
	}
	for _, p := range d.peers {
		claimed[d.peerEntry(p)] = true
	}
	for index := range uint32(len(claimed)) {
		if tag, cell := d.lookupEntry(index); cell != 0 && !claimed[index] {
			d.setEntry(index, tag, 0)
		}
	}
	return d.dropStaleKeys()
}

// pinMaps makes an empty start one that the next can take over.
func (d *Datapath) pinMaps() error {
	for _, name := range allPins {
		if err := d.pins.pinMap(name, d.shared[name]); err != nil {
			return err
		}
	}
	d.persistSettings()
	return d.journal.Write(&d.batch)
}

// A remainder is the sessions that need more at a start than being read.
type remainder struct {
	gone              []*installed
	unsettled, joined []uint64         // the latter are members, and need their services loaded
	members           map[uint32]int32 // how many there are, by their service's slot
}

// readStored changes nothing that is pinned.
func (d *Datapath) readStored(claimed []bool) (*remainder, error) {
	fits := true
	peerOf := func(p peer) *peer {
		if d.peers[p.peerKey] == nil {
			d.peers[p.peerKey], fits = new(p), fits && p.side <= sideCP && d.freePeers.Claim(uint32(p.number), 1)
		}
		return d.peers[p.peerKey]
	}
	found, hopping := &remainder{members: map[uint32]int32{}}, map[uint32]bool{}
	d.evicted = d.recovery.Installed
	c, entryHeader := new(codec.Codec), newStored()
	readEntryHeader := func(c *codec.Codec) { entryHeader.codeEntryHeader(c, peerOf) }
	for seid := range d.evicted.SEIDs {
		// What an earlier version wrote is read whole, so that an upgrade that cannot read it is refused.
		st, value := entryHeader, d.evicted.Get(seid)
		err := c.ReadStart(value, readEntryHeader)
		if err == nil && (!st.headerSuffices || codec.VersionOf(value) != codec.Version) {
			st, err = d.unpack(seid, peerOf)
		}
		if err != nil {
			return nil, err
		}
		if !fits || st.rules.SEID != seid || !d.claim(st) {
			return nil, errInconsistent
		}
		switch {
		case st.gone:
			found.gone = append(found.gone, st.installed)
			d.evicted.Delete(seid)
		case d.isSettled(st):
			d.enrol(st, claimed)
		case st.service != 0:
			found.joined = append(found.joined, seid)
			found.members[st.service-1]++
		default:
			found.unsettled = append(found.unsettled, seid)
			if st.hop != nil {
				hopping[st.slot] = true
			}
		}
	}
	for key, value := range d.recovery.Entries {
		if key.Kind != journal.Final {
			continue
		}
		var usage []session.Usage
		if err := codec.Read(value, func(c *codec.Codec) { codeFinal(c, &usage) }); err != nil {
			return nil, err
		}
		d.recovery.Finals[key.ID] = usage
	}
	for slot, count := range found.members {
		if d.freeSlots.Claim(slot, 1) { // A service that has been deleted keeps its slot while members look there.
			d.loadedInSlot[slot] = &installed{slot: slot, gone: true, users: count}
		} else {
			fits = fits && hopping[slot]
		}
	}
	for _, p := range d.peers {
		fits = fits && p.users > 0
		if fits {
			_, cell := d.lookupEntry(d.peerEntry(p))
			fits = d.freeCells.Claim(cell, 1)
		}
	}
	if !fits {
		return nil, errInconsistent
	}
	return found, nil
}

// claim takes what a session has, and reports whether that is all free and in range.
func (d *Datapath) claim(st *stored) bool {
	s, fits := st.installed, true
	take := func(first, count uint32) { fits = fits && d.freeCells.Claim(first, count) }
	for _, span := range s.record {
		take(span.first, span.count)
	}
	for _, span := range s.stateBeyond(new(compiled)) {
		take(span.first, span.count)
	}
	for _, counterSets := range [...][]*counterSet{s.counterSets, s.retired} {
		for _, a := range counterSets {
			take(a.cell, counterSetCells)
		}
	}
	for _, span := range s.classifiers {
		fits = fits && d.claimShared(span)
	}
	if s.gone {
		return fits
	}
	for _, entry := range st.lookupEntries {
		overflow := entry.index >= d.layout.firstOverflow
		fits = fits && (overflow && d.freeOverflow.Claim(entry.index-d.layout.firstOverflow, 1) || entry.index < d.layout.firstPeer)
	}
	for _, t := range s.tunnels {
		t.peer.users++
	}
	fits = fits && d.freeSlots.Claim(s.slot, 1)
	if fits {
		d.evictedInSlot[s.slot] = s.rules.SEID
	}
	return fits
}

// isSettled reports whether all that is pinned of a session is as the journal says, and needs no look-up.
func (d *Datapath) isSettled(st *stored) bool {
	return st.headerSuffices && !slices.ContainsFunc(st.lookupEntries, func(entry storedEntry) bool {
		tag, cell := d.lookupEntry(entry.index)
		return entry.index >= d.layout.firstOverflow || tag != entry.tag || cell != entry.cell
	})
}

// finishGrace does what a session was waiting to do when the last run ended.
func (d *Datapath) finishGrace(s *installed) {
	if len(s.retired)+len(s.pendingFinals) > 0 {
		d.afterGraceFor(s, func() {
			d.settle(s, s.retired)
			for len(s.pendingFinals) > 0 {
				finalID := s.pendingFinals[0].finalID
				d.recovery.Finals[finalID] = d.conclude(s, s.pendingFinals[0])
			}
		})
	}
}

// reinstall finishes a change that the last run had journalled.
func (d *Datapath) reinstall(st *stored, claimed []bool) {
	s := st.installed
	d.finishGrace(s)
	if slices.ContainsFunc(st.lookupEntries, func(entry storedEntry) bool { _, cell := d.lookupEntry(entry.index); return cell != entry.cell }) {
		d.arm(s)
	}
	var activate *uint16
	if st.move != nil && st.move.sequence == d.hopSequence(s) {
		activate = &st.move.to
	}
	d.publishHopOn(s, &s.compiled, activate)
	for _, entry := range st.lookupEntries {
		if entry.index >= d.layout.firstOverflow {
			d.overflowEntries[entry.key], d.overflowKeys[entry.index] = entry.index, entry.key
			d.cover(entry.key.prefix, 1)
			d.ueRouteChanged(entry.key.prefix)
			d.warnOf(d.addSessionRoute(entry.key), "cannot restore the route to a UE")
		}
		d.setEntry(entry.index, entry.tag, entry.cell)
	}
	d.enrol(st, claimed)
}

// enrol enters a session in what each run has anew.
func (d *Datapath) enrol(st *stored, claimed []bool) {
	d.indexTunnels(st.installed, new(compiled))
	d.setBufferLimit(st.installed, st.bufferLimit)
	for _, entry := range st.lookupEntries {
		*d.usedCount(entry.index)++
		claimed[entry.index] = true
	}
}

// dropStaleKeys removes the keys of lookup entries that no session has, and notes the host's addresses for the
// reconciliation.
func (d *Datapath) dropStaleKeys() error {
	d.locals = map[netip.Addr]bpfLocality{}
	var stale []lookupKey
	var name bpfHashKey
	var route bpfRouteKey
	var value uint32
	note := func(k lookupKey) {
		if d.overflowEntries[k] == 0 {
			stale = append(stale, k)
		}
	}
	names, routes := d.objects.Names.Iterate(), d.objects.FramedRoutes.Iterate()
	for names.Next(&name, &value) {
		switch a := netip.AddrFrom16(name.Value); bpfHashKeyKind(name.Kind) {
		case bpfHashKeyKindHASH_LOCAL:
			d.locals[a.Unmap()] = bpfLocality(value)
		case bpfHashKeyKindHASH_TEID:
			note(lookupKey{teid: binary.BigEndian.Uint32(name.Value[:])})
		case bpfHashKeyKindHASH_UE4:
			note(lookupKey{prefix: netip.PrefixFrom(a.Unmap(), 32), instance: uint8(name.Instance)})
		case bpfHashKeyKindHASH_UE6:
			note(lookupKey{prefix: netip.PrefixFrom(a, 64), instance: uint8(name.Instance)})
		}
	}
	for routes.Next(&route, &value) {
		a := netip.AddrFrom16(route.Address)
		if route.V6 == 0 {
			a = a.Unmap()
		}
		note(lookupKey{prefix: netip.PrefixFrom(a, int(route.Bits)-32-128+a.BitLen()), instance: uint8(route.Instance)})
	}
	err := errors.Join(names.Err(), routes.Err())
	for _, k := range stale {
		d.removeSessionRoute(k)
		table, key := d.lookup(k)
		err = errors.Join(err, table.Delete(key))
	}
	return err
}

// Recover implements session.Datapath.
func (d *Datapath) Recover() session.Recovery {
	found := d.recovery
	d.recovery, found.Since, found.SEIDs, found.Installed = session.Recovery{}, time.Unix(d.header.Since, 0), d.seids, nil
	return found
}

// Resume implements session.Datapath.
func (d *Datapath) Resume(seid uint64, urrs []session.Progress, hop uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	for _, p := range urrs {
		if w := s.limitsCellOf(p.URR); w != nil {
			w.urr.limits, w.urr.told = p.Limits, [2]session.Count{p.Downlink, p.Uplink}
		}
	}
	d.arm(s)
	d.checkUsageEvents(s)
	if s.hop != nil {
		s.hop.reported = hop
		if hop != d.hopSequence(s) {
			d.ring(s)
		}
	}
	d.evictSome(evictionsPerRequest)
}
