package firewall

import (
	"errors"
	"net/netip"
	"strings"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

var (
	check    = labtest.Check
	upf, smf = netip.MustParseAddr("10.4.0.1"), netip.MustParseAddr("10.4.0.2")
)

func ask(t *testing.T, h *lab.Host, question func(*Ruleset) []Place) (places []Place) {
	t.Helper()
	check(t, h.Do(func() error {
		r, err := Open("own")
		if err != nil {
			return err
		}
		places = question(r)
		return r.Close()
	}))
	return places
}

// input makes a chain that drops by default, after other objects of its table.
func input(rules string, objects ...string) string {
	return "nft 'table inet t { " + strings.Join(objects, " ") + " chain in { type filter hook input priority 0; policy drop; " + rules + "; }; }'"
}

// Each ruleset also gets a real datagram, and the kernel must agree.
func TestDropsAgreeWithTheKernel(t *testing.T) {
	labtest.Need(t, "nft", "iptables")
	const closed = "iptables -P INPUT DROP; "
	for rules, drops := range map[string]bool{
		input("udp dport 8805 counter log accept"):                                                 false,
		input("tcp dport 8805 accept; udp dport 2152 accept; iif lo accept"):                       true,
		input("udp sport 8805 udp dport 8805 accept"):                                              false,
		input("udp dport != 8805 accept"):                                                          true,
		input("udp dport 8000-9000 accept"):                                                        false,
		input("udp dport != 8000-9000 accept"):                                                     true,
		input("udp dport { 53, 8805 } accept"):                                                     false,
		input("udp dport != { 53, 8805 } accept"):                                                  true,
		input("udp dport { 1-8804, 8806-9000 } accept"):                                            true,
		input("udp dport { 53, 8800-8810 } accept"):                                                false,
		input("ip saddr 10.4.0.0/23 accept"):                                                       false,
		input("ip saddr 10.5.0.0/16 accept; ip6 saddr fd00::/8 accept; ip protocol icmp accept"):   true,
		input("ip saddr . udp dport { 10.4.0.2 . 8805 } accept"):                                   false,
		input("ip saddr . udp dport { 10.4.0.3 . 8805 } accept"):                                   true,
		input("ip saddr . udp dport { 10.4.0.0/24 . 8000-9000 } accept"):                           false,
		input("ip saddr @none accept", "set none { type ipv4_addr; };"):                            true,
		input(`iifname "n*" accept`):                                                               false,
		input("ct state established,related accept; ct status dnat accept"):                        true,
		input("ct state vmap { established : accept, invalid : drop }"):                            true,
		input("iifname vmap { n4 : jump a, n3 : drop }", "chain a { accept; };"):                   false,
		input("iifname vmap { n4 : goto a }; accept", "chain a { udp dport 53 accept; };"):         true,
		input("jump a; accept", "chain a { return; drop; };"):                                      false,
		input("jump a; accept", "chain a { limit rate 1/hour log; reject; };"):                     true,
		input("fib daddr type local accept"):                                                       false,
		input("meta mark 7 drop; limit rate over 10/second drop; accept"):                          false,
		input("drop", "flags dormant;"):                                                            false,
		"nft 'table ip6 t { chain in { type filter hook input priority 0; policy drop; }; }'":      false,
		"nft 'table ip t { chain pre { type filter hook prerouting priority -300; drop; }; }'":     true,
		closed + "iptables -A INPUT -p udp --dport 8805 -m comment --comment N4 -j ACCEPT":         false,
		closed + "iptables -A INPUT -m conntrack --ctstate ESTABLISHED,RELATED -j ACCEPT":          true,
		closed + "iptables -A INPUT -m state --state NEW -j ACCEPT":                                false,
		closed + "iptables -A INPUT -p udp -m multiport --dports 53,8800:8810 -j ACCEPT":           false,
		closed + "iptables -A INPUT -p udp -m multiport --dports 53,8806:8810 -j ACCEPT":           true,
		"iptables -A INPUT -m addrtype --dst-type LOCAL -j RETURN; iptables -A INPUT -j DROP":      false,
		"iptables -A INPUT -j LOG; iptables -A INPUT -p udp ! --dport 53 -s 10.4.0.0/24 -j REJECT": true,
	} {
		l := labtest.New(t)
		host, peer := labtest.Host(t, l, "upf"), labtest.Host(t, l, "smf")
		check(t, lab.Link(labtest.Port(host, "n4", "10.4.0.1/24"), labtest.Port(peer, "n4", "10.4.0.2/24")))
		labtest.Shell(t, host, rules+`
			nft 'table ip own { chain first { type filter hook prerouting priority -900; counter; }
				chain last { type filter hook input priority 900; policy drop; counter; }; }'`)
		n4, err := host.Netlink.LinkByName("n4")
		check(t, err)
		places := ask(t, host, func(r *Ruleset) []Place {
			return r.Drops(Packet{From: smf, To: upf, FromPort: 8805, ToPort: 8805, In: Interface{Name: "n4", Index: n4.Attrs().Index}, Local: true}, Input)
		})

		conn, err := peer.ListenUDP(netip.AddrPortFrom(smf, 8805))
		check(t, err)
		_, err = conn.WriteToUDPAddrPort([]byte("N4"), netip.AddrPortFrom(upf, 8805))
		check(t, errors.Join(err, conn.Close()))
		reached := func(chain string) bool {
			return strings.Contains(labtest.Shell(t, host, "nft list chain ip own "+chain), "packets 1 ")
		}
		labtest.Eventually(t, "the datagram", func() bool { return reached("first") && (drops || reached("last")) })
		if len(places) > 0 != drops || reached("last") == drops {
			t.Errorf("%s: dropped at %v, and the kernel passed it: %v, want a drop: %v", rules, places, reached("last"), drops)
		}
	}
}

func TestARuleForAnUnknownSenderMayAccept(t *testing.T) {
	h := labtest.Host(t, labtest.New(t), "upf")
	labtest.Shell(t, h, input("ip saddr 10.4.0.9 udp dport 8805 accept"))
	for port, want := range map[uint16]int{8805: 0, 2152: 1} {
		if got := ask(t, h, func(r *Ruleset) []Place { return r.Drops(Packet{To: upf, ToPort: port}, Input) }); len(got) != want {
			t.Errorf("port %d is dropped at %v, want %d places", port, got, want)
		}
	}
}

func TestTranslations(t *testing.T) {
	const nat = "iptables -t nat -A POSTROUTING "
	for rules, want := range map[string]int{
		nat + "-s 10.45.0.0/16 ! -o ogstun -j MASQUERADE":                                           1,
		nat + "-o n6 -j SNAT --to-source 10.6.0.1":                                                  1,
		nat + "-s 172.17.0.0/16 ! -o docker0 -j MASQUERADE":                                         0,
		nat + "-s 10.45.0.0/16 -j RETURN; " + nat + "-j MASQUERADE":                                 0,
		"nft 'table inet t { chain p { type nat hook postrouting priority 100; masquerade; }; }'":   1,
		"nft 'table ip t { chain p { type nat hook postrouting priority 100; snat 10.6.0.1; }; }'":  1,
		"nft 'table inet own { chain p { type nat hook postrouting priority 100; masquerade; }; }'": 0,
	} {
		h := labtest.Host(t, labtest.New(t), "upf")
		labtest.Shell(t, h, rules)
		uplink := Packet{From: netip.MustParseAddr("10.45.0.2"), Out: Interface{Name: "n6"}}
		if got := ask(t, h, func(r *Ruleset) []Place { return r.Translations(uplink) }); len(got) != want {
			t.Errorf("%s: translated at %v, want %d places", rules, got, want)
		}
	}
}
