package doctor

import (
	"net/netip"
	"slices"
)

func (e *exam) hasPool(v6 bool) bool {
	return slices.ContainsFunc(e.pools(), func(p netip.Prefix) bool { return p.Addr().Is6() == v6 })
}

// checkForwarding is for the downlink in kernel N6 mode. The UPF turns forwarding on for its own veth, and with --nat for the uplinks.
func (e *exam) checkForwarding() error {
	if !e.Datapath.KernelN6() {
		return nil
	}
	for _, d := range e.uplinks() {
		if key := "net/ipv4/conf/" + d.name() + "/forwarding"; e.hasPool(false) && !e.Datapath.NAT && sysctl(key) == "0" {
			if sysctl("net/ipv4/ip_forward") == "0" {
				key = "net.ipv4.ip_forward"
			}
			e.report(severityError, "the host does not forward IPv4 from %q, which kernel N6 mode needs", d.name()).mend("sysctl", "-w", key+"=1")
		}
		conf := "net/ipv6/conf/" + d.name()
		forced := sysctl(conf + "/force_forwarding")
		if !e.hasPool(true) || sysctl("net/ipv6/conf/all/forwarding") != "0" || forced == "1" || forced == "0" && e.Datapath.NAT {
			continue
		}
		f := e.report(severityError, "the host does not forward IPv6 from %q, which kernel N6 mode needs", d.name())
		if sysctl(conf+"/accept_ra") == "1" {
			f.mend("sysctl", "-w", conf+"/accept_ra=2") // a router would ignore advertisements, and lose their default route
		}
		f.mend("sysctl", "-w", "net.ipv6.conf.all.forwarding=1")
	}
	return nil
}

// checkReversePath is for kernel N6 mode too: XDP takes packets before the filter. The kernel uses the greater of an interface's value and all's.
func (e *exam) checkReversePath() error {
	if !e.Datapath.KernelN6() || !e.hasPool(false) {
		return nil
	}
	for _, p := range e.n6() {
		key := "net/ipv4/conf/" + p.name() + "/rp_filter"
		if max(sysctl(key), sysctl("net/ipv4/conf/all/rp_filter")) != "1" {
			continue
		}
		for _, pool := range e.pools() {
			hops := e.waysOut(pool.Addr(), e.Datapath.Name())
			if pool.Addr().Is4() && hops != nil && !slices.ContainsFunc(hops, func(h hop) bool { return h.link == p.Attrs().Index }) {
				e.report(severityWarning, "the strict reverse-path filter drops downlink on %q unless its sender is routed there, and the UEs' default route is not", p.name()).
					mend("sysctl", "-w", key+"=2")
			}
		}
	}
	return nil
}
