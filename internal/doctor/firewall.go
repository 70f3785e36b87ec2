package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/doctor/internal/firewall"
	"hopon/internal/gtpu"
)

// pfcpPort is where SMFs usually send from.
const pfcpPort = 8805

// askFirewall does nothing on a kernel without nftables.
func (e *exam) askFirewall(ask func(*firewall.Ruleset)) error {
	rules, err := firewall.Open(e.Datapath.Name())
	if errors.Is(err, unix.EPROTONOSUPPORT) || errors.Is(err, unix.EINVAL) {
		return nil
	} else if err != nil {
		return err
	}
	ask(rules)
	return rules.Close()
}

func interfaceOf(d *device) firewall.Interface {
	if d == nil {
		return firewall.Interface{}
	}
	return firewall.Interface{Name: d.name(), Index: d.Attrs().Index}
}

func (e *exam) checkFirewall() error {
	for _, program := range firewall.LegacyPrograms() {
		e.report(severityWarning, "the host has tables of %s, which cannot be checked for what they drop", program).advise("look through `%s-save`", program)
	}
	mentions, legacyErr := firewall.LegacyMentions()
	err := e.askFirewall(func(rules *firewall.Ruleset) {
		for _, p := range e.packetsFromSMFs(pfcpPort, e.N4.Addr.Port()) {
			e.checkService(rules, p, severityError, "PFCP")
		}
		e.checkCPTunnel(rules)
		e.checkTunnelPorts(rules)
		e.checkTransit(rules)
		mentions = append(mentions, rules.Mentions()...)
	})
	e.checkFormerInterfaces(mentions)
	return errors.Join(legacyErr, err)
}

// packetsFromSMFs returns a UDP packet for the N4 address from each SMF.
func (e *exam) packetsFromSMFs(fromPort, toPort uint16) (all []firewall.Packet) {
	n4 := e.N4.Addr.Addr().Unmap()
	for _, smf := range e.smfs() {
		p := firewall.Packet{V6: n4.Is6(), From: smf, FromPort: fromPort, ToPort: toPort, In: interfaceOf(e.owner(n4))}
		if !n4.IsUnspecified() {
			p.To = n4
		}
		if routes, _ := netlink.RouteGet(smf.AsSlice()); smf.IsValid() && len(routes) > 0 {
			p.In = interfaceOf(e.byIndex(routes[0].LinkIndex))
		} else if p.In.Name == "lo" && !n4.IsLoopback() {
			p.In = firewall.Interface{} // a service address, reached by any port
		}
		all = append(all, p)
	}
	return all
}

// checkCPTunnel is for an SMF that answers UEs' Router Solicitations. It only warns, since not every SMF does.
func (e *exam) checkCPTunnel(rules *firewall.Ruleset) {
	if !e.hasPool(true) {
		return
	}
	for _, p := range e.packetsFromSMFs(gtpu.Port, gtpu.Port) {
		e.checkService(rules, p, severityWarning, "the SMF's GTP-U for IPv6 router discovery")
	}
}

func (e *exam) checkTunnelPorts(rules *firewall.Ruleset) {
	for _, p := range e.present(true) {
		severity, what := severityError, "GTP-U"
		if p.hooked { // XDP takes the rest before the firewall
			severity, what = severityWarning, "GTP-U echoes and fragments"
		}
		for _, a := range e.addressesOf(p) {
			e.checkService(rules, firewall.Packet{V6: a.Is6(), To: a, FromPort: gtpu.Port, ToPort: gtpu.Port, In: interfaceOf(p.device)}, severity, what)
		}
	}
}

// smfs has the zero address if the flags name none.
func (e *exam) smfs() (all []netip.Addr) {
	for _, smf := range e.N4.Associate {
		all = append(all, smf.Addr())
	}
	for _, allowed := range e.N4.Allow {
		if allowed.IsSingleIP() {
			all = append(all, allowed.Addr())
		}
	}
	all = slices.DeleteFunc(all, func(a netip.Addr) bool { return a.Is4() != e.N4.Addr.Addr().Unmap().Is4() })
	if len(all) == 0 {
		return []netip.Addr{{}}
	}
	return all
}

// checkService follows a request to one of the UPF's sockets, and the answer.
func (e *exam) checkService(rules *firewall.Ruleset, p firewall.Packet, severity, what string) {
	p.Local = true
	if p.In.Name != "" {
		what = fmt.Sprintf("%s on %q", what, p.In.Name)
	}
	for _, place := range rules.Drops(p, firewall.Input) {
		allow(e.report(severity, "%v drops %s, to UDP port %d", place, what, p.ToPort), place, firewall.Packet{From: p.From, To: p.To, In: p.In, ToPort: p.ToPort})
	}
	answer := p.Answer()
	for _, place := range rules.Drops(answer, firewall.Output) {
		allow(e.report(severity, "%v drops %s, from UDP port %d", place, what, p.ToPort), place, firewall.Packet{From: p.To, Out: p.In, FromPort: p.ToPort})
	}
}

// eachUplinkPacket visits a UE's connection to a web server on the Internet, for each pool and uplink.
func (e *exam) eachUplinkPacket(visit func(netip.Prefix, firewall.Packet)) {
	own := firewall.Interface{Name: e.Datapath.Name()}
	if d := e.find(func(l *netlink.LinkAttrs) bool { return l.Name == own.Name }); d != nil {
		own = interfaceOf(d)
	}
	for _, pool := range e.pools() {
		p := firewall.Packet{V6: pool.Addr().Is6(), TCP: true, To: netip.MustParseAddr("198.51.100.1"), FromPort: 49152, ToPort: 443, In: own}
		if p.V6 {
			p.To = netip.MustParseAddr("3fff::1")
		}
		if pool.Bits() > 0 {
			p.From = cmp.Or(e.ue, pool.Addr().Next())
		}
		for _, d := range e.uplinks() {
			p.Out = interfaceOf(d)
			visit(pool, p)
		}
	}
}

func (e *exam) checkTransit(rules *firewall.Ruleset) {
	if e.Datapath.KernelN6() {
		e.eachUplinkPacket(func(_ netip.Prefix, p firewall.Packet) { e.checkTransitOf(rules, p) })
	}
}

func (e *exam) checkTransitOf(rules *firewall.Ruleset, p firewall.Packet) {
	own := firewall.Interface{Name: e.Datapath.Name() + "*"} // with the veths of Network Instances
	for _, place := range rules.Drops(p, firewall.Forward) {
		allow(e.report(severityError, "%v drops the uplink of UEs", place), place, firewall.Packet{In: own})
	}
	for _, place := range rules.Drops(p.Answer(), firewall.Forward) {
		replies := firewall.Packet{Out: own}
		if *place.Base.Hooknum == unix.NF_INET_PRE_ROUTING {
			replies = firewall.Packet{In: p.Out, Reply: true} // it has no route yet
		}
		allow(e.report(severityError, "%v drops the replies to UEs", place), place, replies)
	}
}

// allow makes the remedy a first rule that accepts the packet's known fields, for the program that owns the chain.
func allow(f *Finding, at firewall.Place, p firewall.Packet) {
	table, chain := at.Base.Table.Name, at.Base.Name
	nft := []any{"nft", "insert", "rule", at.Family(), table, chain}
	iptables := []any{at.Family() + "tables", "-t", table, "-I", chain}
	match := func(known bool, expression, options string, value any) {
		if known {
			nft, iptables = append(nft, words(expression)...), append(append(iptables, words(options)...), value)
			if name, ok := value.(string); ok && strings.HasSuffix(expression, "name") {
				value, iptables[len(iptables)-1] = `"`+name+`"`, strings.Replace(name, "*", "+", 1)
			}
			nft = append(nft, value)
		}
	}
	ip := "ip"
	if p.From.Is6() || p.To.Is6() {
		ip = "ip6"
	}
	// iptables refuses to match the interface that a packet came by once it is leaving.
	leaving := *at.Base.Hooknum == unix.NF_INET_POST_ROUTING
	match(p.In.Name != "", "iifname", "-i", p.In.Name)
	match(p.Out.Name != "", "oifname", "-o", p.Out.Name)
	match(p.From.IsValid(), ip+" saddr", "-s", p.From)
	match(p.To.IsValid(), ip+" daddr", "-d", p.To)
	match(p.FromPort != 0, "udp sport", "-p udp --sport", p.FromPort)
	match(p.ToPort != 0, "udp dport", "-p udp --dport", p.ToPort)
	match(p.Reply, "ct state", "-m conntrack --ctstate", "established,related")
	if at.Family() != "inet" && chain == strings.ToUpper(chain) && slices.Contains([]string{"filter", "mangle", "raw", "security"}, table) && (!leaving || p.In.Name == "") {
		f.mend(append(iptables, "-j", "ACCEPT")...)
	} else {
		f.mend(append(nft, "accept")...)
	}
	f.advise("and the same in the firewall's own configuration, so that it lasts")
}

func words(text string) (all []any) {
	for word := range strings.FieldsSeq(text) {
		all = append(all, word)
	}
	return all
}

func (e *exam) checkNAT() error {
	if e.Datapath.KernelN6() {
		return nil
	}
	return e.askFirewall(func(rules *firewall.Ruleset) {
		e.eachUplinkPacket(func(pool netip.Prefix, p firewall.Packet) {
			for _, place := range rules.Translations(p) {
				e.report(severityWarning, "the fast path bypasses the NAT of %v, so UEs in %v leave by %q with their own addresses", place, pool, p.Out.Name).
					advise("give --n6-mode kernel to use that rule, or --nat for one of the UPF's own")
			}
		})
	})
}
