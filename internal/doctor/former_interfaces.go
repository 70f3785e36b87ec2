package doctor

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"hopon/internal/doctor/internal/firewall"
)

// usualInterfaces are those by which Open5GS's and free5GC's UPFs bring UEs' traffic to the host.
// A rule outlives the interface that it names, and free5GC's UPF removes its own when it stops.
var usualInterfaces = []string{"ogstun", "ogstun2", "ogstun3", "upfgtp"}

// formerInterfaces returns those that another UPF would use for this one's UEs: the usual ones, and any
// that has an address in a pool or a direct route to one. One of this UPF's own ports is none.
func (e *exam) formerInterfaces() (all []firewall.Interface) {
	for _, link := range e.links {
		l := link.Attrs()
		holds := slices.ContainsFunc(e.addresses, func(a netlink.Addr) bool {
			return a.LinkIndex == l.Index && slices.ContainsFunc(e.Datapath.Pools, func(p netip.Prefix) bool { return p.Contains(addrOf(a.IP)) })
		})
		routes := slices.ContainsFunc(e.inPools, func(r netlink.Route) bool { return r.LinkIndex == l.Index && r.Gw == nil })
		isOurs := l.EncapType == "loopback" || strings.HasPrefix(l.Name, e.Datapath.Name()) ||
			slices.ContainsFunc(e.ports, func(p port) bool { return p.device != nil && p.Attrs().Index == l.Index })
		if !isOurs && (holds || routes) || slices.Contains(usualInterfaces, l.Name) && !e.servesOtherUEs(l.Index) {
			all = append(all, firewall.Interface{Name: l.Name, Index: l.Index})
		}
	}
	for _, name := range usualInterfaces {
		if !slices.ContainsFunc(e.links, func(l netlink.Link) bool { return l.Attrs().Name == name }) {
			all = append(all, firewall.Interface{Name: name})
		}
	}
	return all
}

// servesOtherUEs reports whether a link has a subnet although it has none of the pools, as that of a UPF
// that runs beside this one does. With no pools there is no telling.
func (e *exam) servesOtherUEs(link int) bool {
	return len(e.Datapath.Pools) > 0 && slices.ContainsFunc(e.addresses, func(a netlink.Addr) bool {
		return a.LinkIndex == link && addrOf(a.IP).IsGlobalUnicast()
	})
}

// checkFormerInterfaces finds rules that were written for another UPF's interface, which UEs' traffic no longer crosses.
func (e *exam) checkFormerInterfaces(mentions []firewall.Mention) {
	own := firewall.Interface{Name: e.Datapath.Name()}
	for _, former := range e.formerInterfaces() {
		for _, m := range mentions {
			// The usual masquerade rule excepts that interface only so as to leave the downlink alone, and goes on working.
			if !m.Names(former) || m.ExemptsFromNAT {
				continue
			}
			isRepeatedForOwn := slices.ContainsFunc(mentions, func(other firewall.Mention) bool {
				return other.Chain == m.Chain && other.Rest == m.Rest && other.Names(own)
			})
			if isRepeatedForOwn && e.Datapath.KernelN6() {
				continue
			}
			f := e.report(severityWarning, "%s names the interface %q, which this UPF's traffic does not cross, so it no longer does what it did for UEs", m.Rule, former.Name)
			const rewrite = `write it for the UPF's veths, as "hopon+" in iptables or "hopon*" in nftables, or delete it`
			if e.Datapath.KernelN6() {
				f.advise(rewrite)
			} else {
				f.advise("give --n6-mode kernel, without which UEs' traffic bypasses the firewall, and " + rewrite)
			}
		}
	}
}
