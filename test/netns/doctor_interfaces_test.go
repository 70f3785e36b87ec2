package netns_test

import (
	"strings"
	"testing"
)

func TestRulesThatNameAnotherUPFsInterfaceGetAWarning(t *testing.T) {
	const (
		ogstun = "ip tuntap add name ogstun mode tun; ip address add 10.45.0.1/16 dev ogstun; ip link set ogstun up; "
		chain  = "nft 'add table inet t; add chain inet t f { type filter hook forward priority 0; }; add rule inet t f "
	)
	t.Parallel()
	for name, c := range map[string]struct{ script, named, repeated string }{
		"iptables": {
			ogstun + "iptables-nft -N ues; iptables-nft -A ues -i ogstun -d 10.0.0.0/8 -j DROP", "ogstun",
			"iptables-nft -A ues -i hopon+ -d 10.0.0.0/8 -j DROP",
		},
		"iptables-legacy, by prefix": {
			ogstun + "iptables-legacy -A FORWARD -o ogs+ -p tcp --dport 23 -j DROP", "ogstun",
			"iptables-legacy -A FORWARD -o hopon+ -p tcp --dport 23 -j DROP",
		},
		"ip6tables-legacy, negated": {
			"ip6tables-legacy -A FORWARD ! -i ogstun -s 2001:db8:45::/48 -j LOG", "ogstun", "ip6tables-legacy -F",
		},
		"a set, with the interface gone": {
			chain + `iifname { "upfgtp", "wg0" } tcp dport 25 drop'`, "upfgtp", `nft 'add rule inet t f iifname "hopon*" tcp dport 25 drop'`,
		},
		"by index, with a route to the pool": {
			"ip tuntap add name core mode tun; ip link set core up; ip route add 10.45.0.0/16 dev core; " + chain + "oif core tcp dport 25 drop'", "core",
			`nft 'add rule inet t f oifname "hopon*" tcp dport 25 drop'`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			p, flags := newPatient(t), strings.Fields(kernelN6)
			p.sh(p.host, forwardAll+c.script)
			words := `names the interface "` + c.named + `"`
			mentions(t, p.expectFinding(p.examine(flags...), "warning firewall", words).Advice, `"hopon+"`)
			mentions(t, p.expectFinding(p.examine(), "warning firewall", words).Advice, "--n6-mode kernel")
			p.start(flags...)
			p.awaitLog(strings.ReplaceAll(words, `"`, `\"`))

			// Another rule for the UPF's veth is no remedy, and the same one is.
			p.sh(p.host, chain+`iifname "hopon*" udp dport 7 drop'; iptables-legacy -A FORWARD -o hopon+ -p tcp --dport 7 -j DROP`)
			p.expectFinding(p.examine(flags...), "warning firewall", words)
			p.sh(p.host, c.repeated)
			if report := p.examine(flags...); strings.Contains(report.String(), "names the interface") {
				t.Errorf("after the remedy:\n%v", &report)
			}
		})
	}
}

func TestRulesThatStillWorkGetNoWarning(t *testing.T) {
	p := newPatient(t)
	p.sh(p.host, forwardAll+`ip tuntap add name ogstun mode tun; ip address add 10.45.0.1/16 dev ogstun; ip link set ogstun up
		ip tuntap add name ogstun2 mode tun; ip address add 10.46.0.1/16 dev ogstun2
		for tool in iptables-nft iptables-legacy; do
			$tool -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE
			$tool -A FORWARD -i ogstun2 -j DROP
			$tool -A FORWARD -o n6 -p tcp --dport 25 -j DROP
		done`)
	if report := p.examine(strings.Fields(kernelN6)...); strings.Contains(report.String(), "names the interface") || strings.Contains(report.String(), "could not be checked") {
		t.Errorf("the doctor says:\n%v", &report)
	}
}

func TestDoctorFindsAnAddressThatAnotherNodeHas(t *testing.T) {
	p := newPatient(t)
	p.sh(p.host, "sysctl -qw net.ipv6.conf.n3.accept_dad=1; ip address add fd00:3::2/64 dev n3")
	await(t, "whether the kernel has seen it", func() bool { return strings.Contains(shell(t, p.host, "ip address show n3"), "dadfailed") }, true)
	p.expectFinding(p.examine(), "warning interfaces", "another node has the address fd00:3::2")
}
