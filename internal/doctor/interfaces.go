package doctor

import (
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
)

func (e *exam) checkInterfaces() error {
	if a := e.N4.Addr.Addr(); !a.IsUnspecified() && e.owner(a) == nil {
		e.report(severityFatal, "no interface has the --n4 address %v", a).advise("add it, or give one of this host's")
	}
	for _, p := range e.ports {
		_, notAddress := netip.ParseAddr(p.value)
		switch {
		case p.device == nil && notAddress == nil:
			e.report(severityError, "no interface has the %s address %s", p.flag, p.value).advise("add it, or name the interface")
		case p.device == nil:
			var names []string
			for _, link := range e.links {
				names = append(names, link.Attrs().Name)
			}
			e.report(severityError, "%s: no interface is named %q", p.flag, p.value).advise("make it, or name one of %s", strings.Join(names, ", "))
		case !p.hooked && !p.tunnel && !e.Datapath.KernelN6():
			e.report(severityFatal, "%s %q is not an Ethernet interface", p.flag, p.value).advise("give an Ethernet one, or --n6-mode kernel")
		default:
			e.checkLinkState(p)
		}
	}
	return nil
}

func (e *exam) checkLinkState(p port) {
	if p.tunnel && e.addressesOf(p) == nil {
		e.report(severityError, "%s %q has no IP address", p.flag, p.value).advise("add the one that GTP-U peers should use")
	}
	for _, a := range e.addresses {
		if p.tunnel && a.LinkIndex == p.Attrs().Index && a.Flags&unix.IFA_F_DADFAILED != 0 {
			e.report(severityWarning, "another node has the address %v of %q too, so GTP-U for it does not come here", a.IP, p.name()).advise("give one of the two another")
		}
	}
	severity := severityError
	if p.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 {
		severity = severityWarning // a bond has other members
	}
	before := len(e.findings)
	for _, d := range slices.Backward(e.stack(p.device)) {
		switch {
		case d.Attrs().Flags&net.FlagUp == 0:
			e.report(severity, "%q is down", d.name()).mend("ip", "link", "set", "dev", d.name(), "up")
		case d.Attrs().RawFlags&unix.IFF_LOWER_UP != 0 || len(e.findings) > before && len(e.stack(d)) > 1:
		case e.farEndOf(d) != nil:
			far := e.farEndOf(d)
			e.report(severity, "%q has no carrier, as its far end is down", d.name()).mend(far.command("ip", "link", "set", "dev", far.name(), "up")...)
		default:
			e.report(severity, "%q has no carrier", d.name()).advise("check its cable, and the port at the other end")
		}
	}
}

// checkSockets does not bind, which could make a UPF fail that starts meanwhile.
func (e *exam) checkSockets() error {
	if e.counters != nil {
		return nil
	}
	wanted := []netip.AddrPort{e.N4.Addr}
	for _, p := range e.present(true) {
		for _, a := range e.addressesOf(p) {
			wanted = append(wanted, netip.AddrPortFrom(a, gtpu.Port))
		}
	}
	proc, err := procfs.NewFS("/proc/thread-self")
	if err != nil {
		return err
	}
	sockets, err := proc.NetUDP()
	sockets6, _ := proc.NetUDP6() // A host may have no IPv6.
	for _, s := range append(sockets, sockets6...) {
		for _, at := range wanted {
			a, b := addrOf(s.LocalAddr), at.Addr()
			if s.LocalPort == uint64(at.Port()) && (a == b || a.Is4() == b.Is4() && (a.IsUnspecified() || b.IsUnspecified()) || a == netip.IPv6Unspecified()) {
				e.report(severityFatal, "another program listens on %v", netip.AddrPortFrom(a, at.Port())).
					advise("stop the one that `ss -ulpn sport = %d` shows, or if it is this UPF, give its --state-dir", at.Port())
			}
		}
	}
	return err
}
