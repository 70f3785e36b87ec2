package datapath

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

var errInconsistent = errors.New("the journal does not fit the pinned maps")

// restore reads the sessions back, and then makes the maps agree with them. Only a request that was in
// flight at the kill can have left them apart. It takes no cell, so the old program is safe throughout.
func (d *Datapath) restore() error {
	d.recovery.Finals = map[uint64][]session.Usage{}
	if d.legacy == nil {
		return d.keepPins()
	}
	all, err := d.readStored()
	if err != nil {
		return fmt.Errorf("%w: run `upf unload` to start empty", err)
	}
	if err := d.header.migrate(d.tables); err != nil {
		return err
	}
	claimed := make([]bool, len(d.doors))
	for _, st := range all {
		d.reinstall(st, claimed)
	}
	for _, p := range d.peers {
		claimed[d.peerDoor(p)] = true
	}
	for index := range uint32(len(claimed)) {
		if tag, cell := d.door(index); cell != 0 && !claimed[index] {
			d.setDoor(index, tag, 0)
		}
	}
	return d.dropStaleNames()
}

// keepPins makes an empty start one that the next can take over.
func (d *Datapath) keepPins() error {
	for _, name := range append(slices.Clone(pinnedMaps), bpfMapPunts) {
		if err := d.pins.keep(name, d.shared[name]); err != nil {
			return err
		}
	}
	d.keepSettings()
	return d.journal.Write(&d.batch)
}

// readStored changes nothing outside the agent.
func (d *Datapath) readStored() (all []*stored, err error) {
	fits := true
	peerOf := func(p peer) *peer {
		if d.peers[p.peerKey] == nil {
			d.peers[p.peerKey], fits = &p, fits && p.side <= sideCP && d.freePeers.Claim(uint32(p.number), 1)
		}
		return d.peers[p.peerKey]
	}
	for seid := range d.recovery.Installed.SEIDs {
		st := &stored{installed: &installed{users: 1}}
		if err := codec.Read(d.recovery.Installed.Get(seid), func(c *codec.Codec) { st.code(c, peerOf) }); err != nil {
			return nil, err
		}
		all, fits = append(all, st), fits && st.rules.SEID == seid && d.claim(st)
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
	for _, st := range all {
		fits = fits && d.rejoin(st)
	}
	for _, p := range d.peers {
		if fits = fits && p.users > 0; fits {
			_, cell := d.door(d.peerDoor(p))
			fits = d.freeCells.Claim(cell, 1)
		}
	}
	if !fits {
		return nil, errInconsistent
	}
	return all, nil
}

// claim takes what a session has, and reports whether that is all free and in range.
func (d *Datapath) claim(st *stored) bool {
	s, fits := st.installed, true
	spans := slices.Concat(s.record, s.stateBeyond(new(compiled)))
	for _, a := range slices.Concat(s.accounts, s.retired) {
		spans = append(spans, span{a.cell, accountCells})
	}
	for _, span := range spans {
		fits = fits && d.freeCells.Claim(span.first, span.count)
	}
	for _, span := range s.classifiers {
		fits = fits && d.claimShared(span)
	}
	if s.gone {
		return fits
	}
	for _, door := range st.doors {
		spare := door.index >= d.layout.firstSpare
		fits = fits && (spare && d.freeDoors.Claim(door.index-d.layout.firstSpare, 1) || door.index < d.layout.firstPeer)
	}
	for _, w := range s.watches {
		fits = fits && s.rules.URR(w.urr.id) != nil && int(w.cell) < len(d.cells)
	}
	for _, t := range s.tunnels {
		if fits = fits && t.peer != nil && (t.hops || s.rules.FAR(t.far) != nil); fits {
			t.peer.users++
		}
	}
	if fits = fits && (s.hop != nil) == (s.rules.HopOn != nil) && d.freeSlots.Claim(s.slot, 1); fits {
		d.bySEID[s.rules.SEID], d.slots[s.slot] = s, s
	}
	return fits
}

// rejoin gives a member its service. One that has been deleted keeps its slot while members look there.
func (d *Datapath) rejoin(st *stored) bool {
	if st.service == 0 {
		return true
	}
	slot := st.service - 1
	if d.freeSlots.Claim(slot, 1) {
		d.slots[slot] = &installed{slot: slot, gone: true}
	}
	if st.hop == nil || int(slot) >= len(d.slots) || !d.slots[slot].gone && d.slots[slot].hop == nil {
		return false
	}
	st.hop.service = d.slots[slot]
	st.hop.service.users++
	return true
}

// reinstall finishes a change that the last run had journalled, and fills in this run's own maps.
func (d *Datapath) reinstall(st *stored, claimed []bool) {
	s := st.installed
	if len(s.retired)+len(s.closings) > 0 {
		d.afterGrace(func() {
			d.settle(s, s.retired)
			for len(s.closings) > 0 {
				ticket := s.closings[0].ticket
				d.recovery.Finals[ticket] = d.conclude(s, s.closings[0])
			}
		})
	}
	if s.gone {
		return
	}
	for _, w := range s.watches {
		w.urr.given = s.rules.URR(w.urr.id).Limits
	}
	if slices.ContainsFunc(st.doors, func(door storedDoor) bool { _, cell := d.door(door.index); return cell != door.cell }) {
		d.arm(s)
	}
	d.indexTunnels(s, new(compiled))
	atomic.StoreUint32(&d.sessions[s.slot].HoldLimit, d.holdLimit(s.rules))
	var activate *uint16
	if st.move != nil && st.move.sequence == d.hopSequence(s) {
		activate = &st.move.to
	}
	d.publishHopOn(s, &s.compiled, activate)
	for _, door := range st.doors {
		if door.index >= d.layout.firstSpare {
			d.spareDoors[door.key], d.spareKeys[door.index] = door.index, door.key
			d.cover(door.key.prefix, 1)
			d.ueRouteChanged(door.key.prefix)
			d.warnOf(d.addSessionRoute(door.key), "cannot restore the route to a UE")
		}
		d.setDoor(door.index, door.tag, door.cell)
		*d.openCount(door.index)++
		s.doors, claimed[door.index] = append(s.doors, door.index), true
	}
}

// dropStaleNames removes the keys of doors that no session has, and notes the host's addresses for the survey.
func (d *Datapath) dropStaleNames() error {
	d.locals = map[netip.Addr]bpfLocality{}
	var stale []doorKey
	var name bpfName
	var route bpfRouteKey
	var value uint32
	note := func(k doorKey) {
		if d.spareDoors[k] == 0 {
			stale = append(stale, k)
		}
	}
	names, routes := d.objects.Names.Iterate(), d.objects.FramedRoutes.Iterate()
	for names.Next(&name, &value) {
		switch a := netip.AddrFrom16(name.Value); bpfNameKind(name.Kind) {
		case bpfNameKindNAME_LOCAL:
			d.locals[a.Unmap()] = bpfLocality(value)
		case bpfNameKindNAME_TEID:
			note(doorKey{teid: binary.BigEndian.Uint32(name.Value[:])})
		case bpfNameKindNAME_UE4:
			note(doorKey{prefix: netip.PrefixFrom(a.Unmap(), 32), instance: uint8(name.Instance)})
		case bpfNameKindNAME_UE6:
			note(doorKey{prefix: netip.PrefixFrom(a, 64), instance: uint8(name.Instance)})
		}
	}
	for routes.Next(&route, &value) {
		a := netip.AddrFrom16(route.Address)
		if route.V6 == 0 {
			a = a.Unmap()
		}
		note(doorKey{prefix: netip.PrefixFrom(a, int(route.Bits)-32-128+a.BitLen()), instance: uint8(route.Instance)})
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
	d.recovery, found.Since, found.SEIDs, found.Installed = session.Recovery{}, d.since(), d.seids, nil
	return found
}

// Resume implements session.Datapath.
func (d *Datapath) Resume(seid uint64, urrs []session.Progress, hop uint32) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	for _, p := range urrs {
		if w := s.watchOf(p.URR); w != nil {
			w.urr.limits, w.urr.told = p.Limits, [2]session.Count{p.Downlink, p.Uplink}
		}
	}
	d.arm(s)
	if d.checkAlarms(s); s.hop != nil {
		if s.hop.reported = hop; hop != d.hopSequence(s) {
			d.ring(s)
		}
	}
}
