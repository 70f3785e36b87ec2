package doctor

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
)

// pools stands in a whole family for none, since an SMF may assign any address.
// For one UE it returns that UE's pool, or else its address.
func (e *exam) pools() []netip.Prefix {
	if e.ue.IsValid() {
		if i := slices.IndexFunc(e.Datapath.Pools, func(p netip.Prefix) bool { return p.Contains(e.ue) }); i >= 0 {
			return e.Datapath.Pools[i : i+1]
		}
		return []netip.Prefix{netip.PrefixFrom(e.ue, e.ue.BitLen())}
	}
	if len(e.Datapath.Pools) == 0 {
		return []netip.Prefix{netip.PrefixFrom(netip.IPv4Unspecified(), 0)}
	}
	return e.Datapath.Pools
}

// n6 returns the --n6 ports that exist.
func (e *exam) n6() []port {
	return slices.DeleteFunc(e.present(false), func(p port) bool { return p.flag != "--n6" })
}

// uplinks returns the interfaces to the data networks. With no --n6, the default routes name them.
func (e *exam) uplinks() (all []*device) {
	for _, p := range e.present(false) {
		all = append(all, p.device)
	}
	if len(e.Datapath.N6) == 0 && e.Datapath.KernelN6() {
		for _, pool := range e.pools() {
			for _, h := range e.waysOut(pool.Addr(), e.Datapath.Name()) {
				if d := e.byIndex(h.link); d != nil {
					all = append(all, d)
				}
			}
		}
	}
	return all
}

func (e *exam) isOwn(d *device) bool { return strings.HasPrefix(d.name(), e.Datapath.Name()) }

func (e *exam) checkRoutes() error {
	return errors.Join(e.checkWaysOut(), e.checkOtherRoutes(), e.checkWayBack(), e.checkGateways())
}

func (e *exam) checkWaysOut() error {
	if len(e.n6()) > 0 || len(e.Datapath.N6) == 0 && e.Datapath.KernelN6() {
		for _, pool := range e.pools() {
			e.checkWayOut(pool)
		}
	}
	return nil
}

// checkOtherRoutes is for those of Network Instances, and to SMFs.
func (e *exam) checkOtherRoutes() error {
	for _, instance := range e.Datapath.Instances {
		if instance.Interface == "" && !e.tables[instance.Table] {
			e.report(severityError, "table %d of the Network Instance %q has no route", instance.Table, instance.Name).
				advise("add its routes, as by `ip route add default via GATEWAY table %d`", instance.Table)
		}
	}
	for _, smf := range e.N4.Associate {
		if _, err := netlink.RouteGet(smf.Addr().AsSlice()); err != nil {
			e.report(severityError, "there is no route to the SMF %v", smf.Addr()).advise("add one, or correct --associate")
		}
	}
	return nil
}

// checkWayOut only warns, since a data network may be closed on purpose.
func (e *exam) checkWayOut(pool netip.Prefix) {
	hops, n6 := e.waysOut(pool.Addr(), e.Datapath.Name()), e.n6()
	astray := slices.IndexFunc(hops, func(h hop) bool {
		return len(n6) > 0 && !slices.ContainsFunc(n6, func(p port) bool { return p.Attrs().Index == h.link })
	})
	var f *Finding
	switch {
	case hops == nil:
		f = e.report(severityWarning, "UEs in %v have no default route, and reach only the networks that are routed on N6", pool)
	case astray >= 0 && e.byIndex(hops[astray].link) != nil:
		f = e.report(severityWarning, "the default route of UEs in %v leaves by %q, which is not an --n6 port, so they cannot use it", pool, e.byIndex(hops[astray].link).name())
	default:
		return
	}
	if hops == nil && len(n6) == 0 {
		f.advise("give the host one")
		return
	}
	version := map[bool]string{true: "-4", false: "-6"}[pool.Addr().Is4()]
	via, gateway := n6[0], "ROUTER"
	for _, p := range n6 {
		if known := e.likelyGateway(p.Attrs().Index, pool.Addr()); known.IsValid() {
			via, gateway = p, known.String()
		}
	}
	from := []any{"from", pool}
	if pool.Bits() == 0 {
		from = []any{"iif", e.Datapath.Name()}
	}
	// The first rule keeps the host's other routes for the UEs. Both come just before the main table's.
	f.mend("ip", version, "route", "replace", "default", "via", gateway, "dev", via.name(), "table", e.freeTable()).
		mend(slices.Concat([]any{"ip", version, "rule", "add", "pref", 32000}, from, words("lookup main suppress_prefixlength 0"))...).
		mend(slices.Concat([]any{"ip", version, "rule", "add", "pref", 32001}, from, []any{"lookup", e.freeTable()})...).
		advise("if %s is the way to the data network", gateway)
	if gateway == "ROUTER" {
		f.advise("with the address of the data network's router, run `%s`", f.Remedy)
		f.Remedy = ""
	}
}

// checkWayBack finds routes that beat the UPF's own: narrower ones, and a link's subnet, which the UPF leaves alone.
func (e *exam) checkWayBack() error {
	if !e.Datapath.KernelN6() {
		return nil
	}
	for _, route := range e.inPools {
		d, to := e.byIndex(route.LinkIndex), prefixOf(route.Dst)
		if d == nil || e.isOwn(d) || slices.Contains(e.Datapath.Pools, to) && (route.Gw != nil || d.Type() == "tuntap" || d.Attrs().EncapType == "loopback") {
			continue
		}
		if e.ue.IsValid() && !to.Contains(e.ue) {
			continue
		}
		e.report(severityError, "the route to %v by %q takes the downlink of UEs there away from the UPF", to, d.name()).
			mend("ip", "route", "del", to, "dev", d.name()).advise("or choose a --ue-pool that the host does not use")
	}
	return nil
}

func (e *exam) checkGateways() error {
	for _, p := range slices.Concat(e.present(true), e.present(false)) {
		neighbours, err := whole(func() ([]netlink.Neigh, error) { return netlink.NeighList(p.Attrs().Index, netlink.FAMILY_ALL) })
		if err != nil {
			return err
		}
		for _, n := range neighbours {
			if n.State == netlink.NUD_FAILED && e.gateways[hop{n.LinkIndex, addrOf(n.IP)}] {
				e.report(severityWarning, "the gateway %v on %q did not answer when it was last asked", n.IP, p.name()).
					advise("check its address, its VLAN and the cable")
			}
		}
	}
	return nil
}
