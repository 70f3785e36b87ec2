package datapath

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"

	"hopon/datapath/internal/firewall"
	"hopon/datapath/internal/host"
	"hopon/internal/observe"
	"hopon/internal/session"
)

// Status reads the state of the whole user plane. Any goroutine may call it.
func (d *Datapath) Status() observe.Datapath {
	all := d.settled.Load()
	status := observe.Datapath{
		Missing: d.missingFrom(all), NAT: d.cfg.NAT, KernelN6: d.cfg.KernelN6(), Pools: d.cfg.Pools, MaxSessions: d.cfg.MaxSessions,
		Memory: len(d.cells) * cellSize, Buffered: int(atomic.LoadUint64(&d.slowPath.BufferedBytes)), Drops: d.dropsByReason(),
		RoutesBetweenUEs: d.cfg.UEToUE == UEToUERoute, Unsolicited: d.countUnsolicited,
	}
	for _, p := range all.all {
		seen := observe.Port{Interface: p.name(), GTPU: p.tunnel, N6: p.instances != 0, Mode: string(p.mode), MTU: p.link.Attrs().MTU, Up: isUp(p)}
		if p.reason != nil {
			seen.Reason = p.reason.Error()
		}
		status.Ports = append(status.Ports, seen)
	}
	for slice := range session.MaxSliceLabels {
		status.Downlink, status.Uplink = status.Downlink.Add(d.forwardedIn(slice, 0)), status.Uplink.Add(d.forwardedIn(slice, 1))
	}
	for i := range d.queues {
		status.Queued += int(atomic.LoadUint32(&d.queues[i].Length))
	}
	_, status.JournalFault = d.journal.Size()
	d.mu.Lock()
	defer d.mu.Unlock()
	status.Peers, status.SilentPeers, status.Free = len(d.peers), len(d.failed), int(d.freeCells.Free())*cellSize
	return status
}

func (d *Datapath) countUnsolicited() (packets uint64) {
	if !d.cfg.NAT {
		return 0
	}
	err := d.host.Do(func() error {
		packets = firewall.Unsolicited(d.ownedResources.name())
		return nil
	})
	d.warnOf(err, "cannot read the counters of the UPF's nftables table")
	return packets
}

func isUp(p *port) bool { return p != nil && p.link.Attrs().Flags&net.FlagRunning != 0 }

// missingFrom names each side on which no port works. One of several is enough.
func (d *Datapath) missingFrom(all *ports) (missing []string) {
	if !slices.ContainsFunc(all.sides[sideN3].own, func(e endpoint) bool { return isUp(e.port) }) {
		missing = append(missing, fmt.Sprintf("no interface of --n3 %q is up with an address", d.cfg.N3))
	}
	if len(d.cfg.N6) > 0 && !slices.ContainsFunc(all.all, func(p *port) bool { return p.instances != 0 && isUp(p) }) {
		missing = append(missing, fmt.Sprintf("no interface of --n6 %q is up", d.cfg.N6))
	}
	return missing
}

// Peers lists the GTP-U peers that sessions send to, by address. Any goroutine may call it.
func (d *Datapath) Peers() []observe.Peer {
	d.mu.Lock()
	peers := make([]observe.Peer, 0, len(d.peers))
	for _, p := range d.peers {
		peers = append(peers, d.observePeer(p))
	}
	d.mu.Unlock()
	for i := range peers {
		d.confirmNoRoute(&peers[i])
	}
	slices.SortFunc(peers, func(a, b observe.Peer) int { return cmp.Or(a.Address.Compare(b.Address), cmp.Compare(a.Side, b.Side)) })
	return peers
}

func (d *Datapath) observePeer(p *peer) observe.Peer {
	seen := observe.Peer{
		Address: p.remote, Side: [...]string{sideN3: "N3", sideN9: "N9", sideCP: "N4"}[p.side], Local: p.local,
		NextHop: d.observeNextHop(p.route.NextHop), State: observe.PathReady, Tunnels: p.users,
	}
	out := d.ports.Load().byIndex(p.route.Link)
	followed := out != nil && out.egress != 0
	switch _, resolved := d.neighbours[p.route.NextHop]; {
	case p.route.Link == 0:
		seen.State = observe.PathNoRoute
	case followed && !resolved:
		seen.State = observe.PathNoNeighbour
	case d.failed[p.remote].IsValid():
		seen.State = observe.PathSilent
	case !followed:
		seen.State = observe.PathKernel
	}
	return seen
}

// confirmNoRoute asks the kernel, which may have one that XDP cannot follow. Call it without the lock.
func (d *Datapath) confirmNoRoute(p *observe.Peer) {
	if p.State != observe.PathNoRoute {
		return
	}
	if _, err := d.host.RouteGet(p.Address.AsSlice()); err == nil {
		p.State = observe.PathKernel
	}
}

func (d *Datapath) observeNextHop(hop host.NextHop) observe.NextHop {
	seen := observe.NextHop{Via: hop.Addr}
	if out := d.ports.Load().byIndex(hop.Link); out != nil {
		seen.Interface = out.name()
	}
	return seen
}

// Observe reads a session rule by rule, or returns nil. It changes nothing, and any goroutine may call it.
func (d *Datapath) Observe(seid uint64) *observe.Session {
	seen := d.observeRules(seid)
	if seen == nil {
		return nil
	}
	seen.Traffic = d.Traffic(seid)
	for _, p := range seen.PDRs {
		if p.Peer != nil {
			d.confirmNoRoute(p.Peer)
		}
	}
	return seen
}

func (d *Datapath) observeRules(seid uint64) *observe.Session {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	if s == nil {
		return nil
	}
	seen := &observe.Session{Rules: s.rules, PDRs: map[uint16]observe.PDR{}, URRs: map[uint32]observe.URR{}}
	for _, a := range s.counterSets {
		p, r, drops := seen.PDRs[a.pdr], d.read(a), view[bpfDropCounters](d.tables, a.cell+1)
		p.Forwarded, p.Stopped = p.Forwarded.Add(r.passed), p.Stopped+r.stopped
		p.DropCounters = append(p.DropCounters, observe.DropCounters{
			Count: r.lost, Reasons: d.unpackReasons(atomic.LoadUint32(&drops.Reasons)), Last: d.clock.time(atomic.LoadUint32(&drops.Last)),
		})
		rule := s.rules.PDR(a.pdr)
		if to := d.peerOf(s, rule); to != nil {
			p.Peer = new(d.observePeer(to))
		}
		p.Network, p.LostAddress = d.observeNetwork(s, rule), d.ports.Load().lostAddressOf(s.rules, rule)
		seen.PDRs[a.pdr] = p
	}
	for _, w := range s.limitsCells {
		usage, limits := d.usageOf(s, w.urr), w.urr.limits
		seen.URRs[w.urr.id] = observe.URR{Usage: usage, Limits: limits, Exhausted: limits.Exhausted || reached(limits.Quota, usage)}
	}
	for _, hop := range d.awaited.of(s.slot) {
		seen.Awaited = append(seen.Awaited, d.observeNextHop(hop))
	}
	return seen
}

// observeNetwork returns nil unless a PDR's packets go to N6 now.
func (d *Datapath) observeNetwork(s *installed, p *session.PDR) *observe.Network {
	far := d.farOf(s, p)
	if far == nil || far.Action != session.Forward || !far.ToN6() {
		return nil
	}
	number := d.instances.of(s.rules, far.NetworkInstance)
	in := d.instances.all[number]
	seen := &observe.Network{Veth: in.veth.outer.Attrs().Name, Interface: in.iface, Table: in.table}
	if number == 0 {
		return seen
	}
	// A FAR that names no instance has that of another rule.
	seen.Name = far.NetworkInstance
	for _, given := range d.cfg.Instances {
		if seen.Name == "" && given.Interface == in.iface && given.Table == in.table {
			seen.Name = given.Name
		}
	}
	for _, r := range d.tableOf[number] {
		if to := host.Destination(r); to.Bits() == 0 && host.Ways(r) != nil {
			seen.DefaultRoute4 = seen.DefaultRoute4 || to.Addr().Is4()
			seen.DefaultRoute6 = seen.DefaultRoute6 || to.Addr().Is6()
		}
	}
	return seen
}

// lostAddressOf returns the address of a PDR's F-TEID on N3 or N9, if the UPF no longer has it. Of two
// addresses, the peer is taken to use that of the family in which it is sent to.
func (p *ports) lostAddressOf(rules *session.Session, rule *session.PDR) netip.Addr {
	used := cmp.Or(rule.Local.V4, rule.Local.V6)
	for _, far := range rules.FARs {
		if far.Destination == rule.Source && far.Tunnel.V6.IsValid() && !far.Tunnel.V4.IsValid() {
			used = cmp.Or(rule.Local.V6, used)
		}
	}
	isThere := slices.ContainsFunc(p.sides[:sideCP], func(s endpoints) bool {
		return slices.Contains(s.advertised, used) || slices.ContainsFunc(s.own, func(e endpoint) bool { return e.Addr == used && e.port != nil })
	})
	if isThere || rule.Source == session.CPFunction {
		return netip.Addr{}
	}
	return used
}

func (d *Datapath) unpackReasons(word uint32) (names []string) {
	for ; word != 0; word >>= 8 {
		if reason := int(word & 0xff); reason < len(d.reasons) {
			names = append(names, d.reasons[reason])
		}
	}
	return names
}

// peerOf returns where a PDR's packets go now, or nil if that is no tunnel.
func (d *Datapath) peerOf(s *installed, p *session.PDR) *peer {
	far := d.farOf(s, p)
	if far == nil || far.Action != session.Forward {
		return nil
	}
	if !s.rules.Uplink(p) && s.rules.Follows(far) {
		return d.activeCandidate(s).peer
	}
	if i := slices.IndexFunc(s.tunnels, func(t tunnel) bool { return t.far == far.ID }); i >= 0 {
		return s.tunnels[i].peer
	}
	return nil
}

// OwnersOf returns the SEID of the session that packets for an address reach, in each
// Network Instance that has one. Any goroutine may call it.
func (d *Datapath) OwnersOf(ue netip.Addr) (seids []uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for instance := range d.instances.all {
		for bits := ue.BitLen(); bits >= 0; bits-- {
			if _, s := d.findEntry(lookupKey{prefix: netip.PrefixFrom(ue, bits).Masked(), instance: uint8(instance)}); s != nil {
				seids = append(seids, s.rules.SEID)
				break
			}
		}
	}
	slices.Sort(seids)
	return slices.Compact(seids)
}

// OwnerOfTEID returns the SEID of the session that has a local TEID, or zero. Any goroutine may call it.
func (d *Datapath) OwnerOfTEID(teid uint32) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, s := d.findEntry(lookupKey{teid: teid}); s != nil {
		return s.rules.SEID
	}
	return 0
}
