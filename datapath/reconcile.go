package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath/internal/host"
)

// A reconciliation is one reading of the host, and what is found wrong in acting on it.
type reconciliation struct {
	links     []netlink.Link
	addresses []host.Address
	summary   routeSummary
	// Of the routes, only what is needed is kept: a host may have millions.
	exitsOf map[int]map[int]bool // by table, the links that it leads to, and whether by a gateway
	routes  [][]netlink.Route    // by instance; the default one has only those past the pools
	own     []netlink.Route      // that the UPF has installed, except for single sessions
	rivals  []netlink.Route      // others' routes to exactly a pool
	// Others' routes in the main table that serve as default ones, and those that overlap a pool.
	defaultRoutes, towardsPools []netlink.Route

	entries    []portEntry // besides the ports' own
	complaints []string
	faults     []error // these keep the UPF from starting
}

func (s *reconciliation) complain(format string, args ...any) {
	s.complaints = append(s.complaints, fmt.Sprintf(format, args...))
}

func (s *reconciliation) fail(err error) { s.faults = append(s.faults, err) }

func (s *reconciliation) link(index int) netlink.Link {
	if i := slices.IndexFunc(s.links, func(l netlink.Link) bool { return l.Attrs().Index == index }); i >= 0 {
		return s.links[i]
	}
	return nil
}

// exits lists the links that a table leads to, or only those with gateways.
func (s *reconciliation) exits(table int, byGateway bool) []int {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(s.exitsOf[table])), func(link int) bool { return byGateway && !s.exitsOf[table][link] })
}

func (d *Datapath) readHost() (s *reconciliation, err error) {
	s = &reconciliation{exitsOf: map[int]map[int]bool{}, routes: make([][]netlink.Route, len(d.instances.all))}
	if s.links, err = d.host.Links(); err != nil {
		return nil, err
	}
	if s.addresses, err = d.host.Addresses(); err != nil {
		return nil, err
	}
	interfaces := make([]int, len(d.instances.all))
	ours := map[int]bool{}
	for _, l := range s.links {
		ours[l.Attrs().Index] = d.ownedResources.ownsLink(l) || isLoopback(l)
		for i, in := range d.instances.all {
			if l.Attrs().Name == in.iface || slices.Contains(l.Attrs().AltNames, in.iface) {
				interfaces[i] = l.Attrs().Index
			}
		}
	}
	d.startSummary(&s.summary)
	err = d.host.EachRoute(func(r netlink.Route) {
		s.summary.add(r)
		if r.Protocol == routeProtocol {
			if (d.ownedResources.ownsTable(r.Table) || ours[r.LinkIndex]) && (r.Priority != sessionMetric || !ours[r.LinkIndex]) {
				s.own = append(s.own, r)
			}
			return
		}
		if r.Table == unix.RT_TABLE_MAIN && slices.Contains(d.cfg.Pools, host.Destination(r)) {
			s.rivals = append(s.rivals, r)
		}
		if r.Table == unix.RT_TABLE_MAIN && host.Destination(r).Bits() <= defaultRouteBits {
			s.defaultRoutes = append(s.defaultRoutes, r)
		}
		if r.Table == unix.RT_TABLE_MAIN && d.cfg.UEToUE == UEToUERoute && slices.ContainsFunc(d.cfg.Pools, host.Destination(r).Overlaps) {
			s.towardsPools = append(s.towardsPools, r)
		}
		for _, way := range host.Ways(r) {
			if ours[way.LinkIndex] {
				continue
			}
			if s.exitsOf[r.Table] == nil {
				s.exitsOf[r.Table] = map[int]bool{}
			}
			s.exitsOf[r.Table][way.LinkIndex] = s.exitsOf[r.Table][way.LinkIndex] || way.Gw != nil || way.Via != nil
		}
		for i, in := range d.instances.all {
			if part, ok := host.Through(r, interfaces[i]); ok && r.Table == unix.RT_TABLE_MAIN {
				s.routes[i] = append(s.routes[i], part)
			} else if r.Table == in.table {
				s.routes[i] = append(s.routes[i], r)
			}
		}
	})
	s.summary.addRules(d.host.Rules())
	return s, err
}

// checkHost runs before anything on the host is changed.
func (d *Datapath) checkHost() error {
	s, err := d.readHost()
	if err != nil {
		return err
	}
	for _, p := range d.findPorts(s).all {
		if d.roleOf(p) != 0 {
			s.fail(d.checkNoOtherUPF(s, p))
		}
	}
	return cmp.Or(s.faults...)
}

// reconcileFirst fails on faults that a later one would only log.
func (d *Datapath) reconcileFirst() error {
	s, err := d.reconcile()
	if err == nil {
		err = cmp.Or(s.faults...)
	}
	if err == nil {
		d.tellOf(s)
	}
	return err
}

// tellOf logs each thing that is wrong once, until it has been right again.
func (d *Datapath) tellOf(s *reconciliation) {
	told := map[string]bool{}
	for _, err := range s.faults {
		if err != nil {
			told[err.Error()] = true
			if !d.complaints[err.Error()] {
				d.log.Error().Msg(err.Error())
			}
		}
	}
	for _, text := range s.complaints {
		if !told[text] && !d.complaints[text] {
			d.log.Warn().Msg(text)
		}
		told[text] = true
	}
	d.complaints = told
}

// reconcile reads the host anew, and brings hooks, sockets, routes and next hops up to date.
// With nothing changed, it changes nothing.
func (d *Datapath) reconcile() (*reconciliation, error) {
	s, err := d.readHost()
	if err != nil {
		return nil, err
	}
	all := d.findPorts(s)
	d.openSockets(s, all)
	d.attachPorts(s, all)
	d.installRoutes(s, all)
	n4 := d.findN4Network(s, all)
	d.installFirewall(s, all, &n4)
	if err := d.publishN4Network(s, n4); err != nil {
		return nil, err
	}
	d.ports.Store(all) // from here on, changes of their neighbours are queued
	view, err := d.viewOf(s, all)
	if err != nil {
		return nil, err
	}
	d.mu.Lock()
	err = d.publishLocals(view.locals)
	d.hostView = view
	d.publishTunnelAddresses(s, all.tunnelAddresses())
	d.publishPorts(s, all)
	d.publishRoutes(&s.summary)
	for hop := range d.awaited.byHop {
		d.releaseAwaited(hop)
	}
	peers := slices.Collect(maps.Values(d.peers))
	d.mu.Unlock()
	if err := d.takeOver(s); err != nil {
		return nil, err
	}

	for _, p := range peers {
		local, route := d.routeTo(p.peerKey)
		d.mu.Lock()
		if p.users > 0 {
			p.local, p.route = local, route
			d.republish(p)
		}
		d.mu.Unlock()
	}
	d.mu.Lock()
	d.publishRoom()
	d.mu.Unlock()
	d.retireHooks(s, all)
	d.closeSockets(all)
	d.settled.Store(all)
	return s, err
}

// hostView is what the slow path knows of its host.
type hostView struct {
	neighbours map[host.NextHop][6]byte
	locals     map[netip.Addr]bpfLocality
	routers    [maxInstances][2]netip.Addr // the source of ICMP errors, for each family
	tableOf    [][]netlink.Route           // by instance; the default one has only those past the pools
	// unlinked has an address of each port without a usable IPv6 link-local one.
	unlinked map[int]netip.Addr
}

func (d *Datapath) viewOf(s *reconciliation, all *ports) (hostView, error) {
	view := hostView{neighbours: map[host.NextHop][6]byte{}, locals: map[netip.Addr]bpfLocality{}, tableOf: s.routes, unlinked: map[int]netip.Addr{}}
	// GTP-U that a UE sent to an advertised address would come back on N3.
	for _, a := range slices.Concat(all.tunnelAddresses(), d.cfg.N3Advertise, d.cfg.N9Advertise, all.sides[sideCP].advertised) {
		view.locals[a] = bpfLocalityLOCAL_CLOSED
		s.summary.specific.add(netip.PrefixFrom(a, a.BitLen()))
	}
	for _, a := range slices.Backward(s.addresses) {
		view.locals[a.Addr] = bpfLocalityLOCAL_CLOSED
		if slices.Contains(d.cfg.AllowLocal, a.Addr) {
			view.locals[a.Addr] = bpfLocalityLOCAL_OPEN
		}
		if !a.IsGlobalUnicast() {
			continue
		}
		p := all.byIndex(a.Link)
		for i := range d.instances.all {
			if router := &view.routers[i][family(a.Addr)]; !router.IsValid() || p != nil && p.instances>>i&1 != 0 {
				*router = a.Addr
			}
		}
		if p != nil && a.Is6() {
			view.unlinked[a.Link] = a.Addr
		}
	}
	for _, a := range s.addresses {
		if a.Is6() && a.IsLinkLocalUnicast() && !a.Tentative {
			delete(view.unlinked, a.Link)
		}
	}
	for _, p := range all.all {
		if d.roleOf(p) == 0 {
			continue
		}
		neighbours, err := d.host.Neighbours(p.index())
		if err != nil && !errors.Is(err, unix.ENODEV) {
			return view, err
		}
		for _, n := range neighbours {
			d.keepFresh(n)
			if n.Resolved {
				view.neighbours[n.NextHop] = n.MAC
			}
		}
	}
	return view, nil
}

func (d *Datapath) publishLocals(locals map[netip.Addr]bpfLocality) (err error) {
	name := func(a netip.Addr) *bpfHashKey {
		return &bpfHashKey{Kind: uint16(bpfHashKeyKindHASH_LOCAL), Value: a.As16()}
	}
	for a := range d.locals {
		if locals[a] == bpfLocalityNOT_LOCAL {
			err = errors.Join(err, d.objects.Names.Delete(name(a)))
		}
	}
	for a, locality := range locals {
		if d.locals[a] != locality {
			if failure := d.objects.Names.Put(name(a), locality); failure != nil {
				err = errors.Join(err, failure)
				delete(locals, a)
			}
		}
	}
	return err
}

func (v *hostView) isLocal(a netip.Addr) bool { return v.locals[a] != bpfLocalityNOT_LOCAL }
