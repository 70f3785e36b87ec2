package datapath

import (
	"context"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hopon/datapath/internal/host"
)

// surveyPause is the least time between two surveys of the host.
const surveyPause = 10 * time.Millisecond

// hostView is what the agent knows of its host.
type hostView struct {
	links      map[int]linkState // the ports that XDP can send on
	neighbours map[host.NextHop][6]byte
	locals     map[netip.Addr]bool
	router     [2]netip.Addr // the source of ICMP errors, for each family
	linkLocal  bool          // N6 has a usable IPv6 link-local address
}

type linkState struct {
	mac [6]byte
	mtu int
}

// watchHost passes the kernel's notifications on to followHost. If that lags, it surveys anew.
func (d *Datapath) watchHost(ctx context.Context) error {
	defer context.AfterFunc(ctx, d.host.StopWatching)()
	err := d.host.Watch(func(n host.Neighbour) {
		if d.ports.byIndex(n.Link) == nil {
			return
		}
		select {
		case d.neighbourChanges <- n:
		default:
			nudge(d.hostChanged)
		}
	}, func() { nudge(d.hostChanged) })
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// followHost is one goroutine, so a neighbour's change is never undone by an older survey.
func (d *Datapath) followHost(ctx context.Context) error {
	surveys, rested := d.hostChanged, time.NewTimer(0)
	var expiry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-d.awaiting:
			if expiry == nil {
				expiry = time.After(resolveTime / 10)
			}
		case <-expiry:
			d.mu.Lock()
			if d.reviewAwaited(); len(d.awaited) > 0 {
				nudge(d.awaiting)
			}
			d.mu.Unlock()
			expiry = nil
		case n := <-d.neighbourChanges:
			d.updateNeighbour(n)
		case <-rested.C:
			surveys = d.hostChanged
		case <-surveys:
			for len(d.neighbourChanges) > 0 {
				<-d.neighbourChanges
			}
			start := time.Now()
			if err := d.survey(); err != nil {
				d.warnOf(err, "cannot read the host's routes")
				nudge(d.hostChanged)
			}
			// A busy routing daemon gets at most half of a CPU from us.
			surveys = nil
			rested.Reset(max(surveyPause, time.Since(start)))
		}
	}
}

func (d *Datapath) updateNeighbour(n host.Neighbour) {
	d.keepFresh(n)
	d.mu.Lock()
	defer d.mu.Unlock()
	if mac, resolved := d.neighbours[n.NextHop]; resolved == n.Resolved && mac == n.MAC {
		return
	}
	if delete(d.neighbours, n.NextHop); n.Resolved {
		d.neighbours[n.NextHop] = n.MAC
	}
	for _, p := range d.peers {
		if p.route.NextHop == n.NextHop {
			d.republish(p)
		}
	}
	d.forgetNextHops()
	d.reviewAwaited()
}

// keepFresh has a neighbour checked. The kernel would not, since it sees no packet go there.
func (d *Datapath) keepFresh(n host.Neighbour) {
	if n.Stale {
		d.warnOf(d.host.Confirm(n.NextHop), "cannot refresh a neighbour")
	}
}

// survey reads the host anew, and brings every next hop up to date.
func (d *Datapath) survey() error {
	view, err := d.readHost()
	if err != nil {
		return err
	}
	routes, err := d.readRoutes()
	if err != nil {
		return err
	}
	d.mu.Lock()
	err = d.publishLocals(view.locals)
	d.hostView = view
	d.publishRoutes(routes)
	d.reviewAwaited()
	peers := slices.Collect(maps.Values(d.peers))
	d.mu.Unlock()

	for _, p := range peers {
		local, route := d.routeTo(p.peerKey)
		d.mu.Lock()
		if p.users > 0 {
			p.local, p.route = local, route
			d.republish(p)
		}
		d.mu.Unlock()
	}
	return err
}

func (d *Datapath) readHost() (hostView, error) {
	view := hostView{links: map[int]linkState{}, neighbours: map[host.NextHop][6]byte{}, locals: map[netip.Addr]bool{}}
	addresses, err := d.host.Addresses()
	if err != nil {
		return view, err
	}
	for _, a := range addresses {
		view.locals[a.Addr] = true
		view.linkLocal = view.linkLocal || a.Link == d.ports.n6.index() && a.Is6() && a.IsLinkLocalUnicast() && !a.Tentative
		if router := &view.router[family(a.Addr)]; a.Link == d.ports.n6.index() && a.IsGlobalUnicast() && !router.IsValid() {
			*router = a.Addr
		}
	}
	for _, p := range d.ports.all {
		link, err := d.host.LinkByIndex(p.index())
		if err != nil || p.loopback() {
			continue // a port that is gone leaves its peers to the kernel
		}
		view.links[p.index()] = linkState{[6]byte(link.Attrs().HardwareAddr), link.Attrs().MTU}
		neighbours, err := d.host.Neighbours(p.index())
		if err != nil {
			return view, err
		}
		for _, n := range neighbours {
			if d.keepFresh(n); n.Resolved {
				view.neighbours[n.NextHop] = n.MAC
			}
		}
	}
	return view, nil
}

func (d *Datapath) publishLocals(locals map[netip.Addr]bool) (err error) {
	name := func(a netip.Addr) *bpfName { return &bpfName{Kind: uint32(bpfNameKindNAME_LOCAL), Value: a.As16()} }
	for a := range d.locals {
		if !locals[a] {
			err = errors.Join(err, d.objects.Names.Delete(name(a)))
		}
	}
	for a := range locals {
		if !d.locals[a] {
			if failure := d.objects.Names.Put(name(a), uint32(0)); failure != nil {
				err = errors.Join(err, failure)
				delete(locals, a)
			}
		}
	}
	return err
}

func (d *Datapath) routerAddress(towards netip.Addr) netip.Addr {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.router[family(towards)]
}
