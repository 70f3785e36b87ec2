package netns_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/packets"
)

const sharedN4Warning = "N4 shares N6's network"

// startWithoutN6 is start for a UPF whose uplink leaves wherever the host routes it.
func (b *bed) startWithoutN6(flags ...string) {
	b.t.Helper()
	b.run(append([]string{"--n4", n4Addr.String(), "--n3", "n3", "--ue-pool", pool.String(), "--ue-pool", pool6.String()}, flags...)...)
	b.associateFrom(smfAddr, n4Addr)
}

// expectClosed sends a packet to each address, and checks that they are the only drops.
func (u *ue) expectClosed(dropped func(reason string), addresses ...string) {
	u.t.Helper()
	for _, a := range addresses {
		u.send(u.upTo(addr(a)))
		dropped("n4_network")
	}
}

// expectAt checks that a packet to an address reaches a network, with NAT or without.
func (u *ue) expectAt(n *network, a netip.Addr) {
	u.t.Helper()
	u.send(u.upTo(a))
	_, to := n.receive().ends()
	equal(u.t, "the destination", to, a)
}

func (b *bed) awaitClosed(u *ue, a string, closed bool) {
	b.t.Helper()
	await(b.t, "whether "+a+" is closed", func() bool { return b.verdictOf(u.v4, addr(a)).Reason == "n4_network" }, closed)
}

func TestNoUEReachesTheN4NetworkWhereAnyInterfaceIsN6(t *testing.T) {
	for name, c := range map[string]struct{ script, flags string }{
		"NAT":      {"true", "--nat"},
		"kernel":   {forwarding, ""},
		"fallback": {"true", "--nat --xdp-mode=fallback"},
		// A second DHCP lease gives such a route.
		"a spare default route": {"ip route add default via 10.4.0.2 metric 900", "--nat"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, c.script+"; ip route add 172.20.0.0/16 via 10.4.0.2; ip route add fd20::/32 via fd00:4::2")
			b.startWithoutN6(strings.Fields(c.flags)...)
			u := b.attach()
			for _, a := range []netip.Addr{server, server, server6, server6} {
				u.expectAt(b.n6, a)
			}
			u.expectClosed(b.dropByDrop(), "10.4.0.2", "fd00:4::2", "172.20.0.9", "fd20::9")
			equal(t, "the trace", b.verdictOf(u.v4, smfAddr), packets.Verdict{Fate: packets.Dropped, Reason: "n4_network"})
			equal(t, "whether there is a warning", strings.Contains(b.process.Output(), sharedN4Warning), false)
		})
	}
}

func TestAFailedUplinkDoesNotOpenTheN4Network(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, "ip route add default via 10.4.0.2 metric 900")
	b.startWithoutN6("--nat")
	u := b.attach()
	shell(t, b.host, "ip link set n6 down; ip address add 10.44.0.1/24 dev n4")
	await(t, "the firewall", func() bool { return strings.Contains(shell(t, b.host, "nft list ruleset"), "10.44.0.0/24") }, true)
	u.expectClosed(b.dropByDrop(), "10.4.0.2", server.String())
	b.awaitLog("the uplink n6 has no default route")

	b.kill()
	b.run("--n4", n4Addr.String(), "--n3", "n3", "--ue-pool", pool.String(), "--ue-pool", pool6.String(), "--nat")
	u.expectClosed(b.dropByDrop(), "10.4.0.2", server.String())
	shell(t, b.host, "ip link set n6 up; ip route add default via 10.6.0.2")
	b.awaitClosed(u, server.String(), false)
}

func TestUEsKeepTheirUplinkOverAFlapWhereN4SharesIt(t *testing.T) {
	for name, c := range map[string]struct{ before, down, up string }{
		"the route": {"true", "ip route del default; ip -6 route del default", "true"},
		"the link":  {"true", "ip link set n6 down", "ip link set n6 up"},
		"the link, while another has a spare route": {"ip route add default via 10.3.0.2 metric 900", "ip link set n6 down", "ip link set n6 up"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, c.before)
			b.run(strings.Fields("--n4 10.6.0.1 --n3 n3 --ue-pool 10.45.0.0/16 --nat")...)
			b.cp = b.dn
			b.associateFrom(routerAddr, n6Addr)
			u := b.attach()
			shell(t, b.host, c.down)
			isClosed := func() bool { return strings.Contains(shell(t, b.host, "nft list ruleset"), `oifname "n6" counter`) }
			await(t, "whether the UPF has seen the uplink fail", isClosed, true)
			shell(t, b.host, c.up+"; ip route add default via 10.6.0.2")
			await(t, "whether the uplink is still closed", isClosed, false)
			b.awaitClosed(u, server.String(), false)
			u.expectAt(b.n6, server)
		})
	}
}

// A management network often advertises an IPv6 router.
func TestOneFamilysDefaultRouteDoesNotOpenTheOthersN4Network(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, "ip -6 route del default; ip -6 route add default via fd00:4::2 proto ra")
	b.startWithoutN6("--nat")
	u := b.attach()
	u.expectAt(b.n6, server)
	u.expectClosed(b.dropByDrop(), "10.4.0.2")
}

// The routers on N6 may well have a way to the N4 network.
func TestNoUEReachesTheN4NetworkByN6(t *testing.T) {
	for name, c := range map[string]struct{ script, mode string }{
		"native":                {"true", "--xdp-mode=native"},
		"fallback":              {"true", "--xdp-mode=fallback"},
		"NAT":                   {"true", "--nat"},
		"IPv6 on the slow path": {"ip -6 route replace default via fd00:6::2 proto ra", "--xdp-mode=native"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			_, _, flags := b.wireInstances()
			shell(t, b.host, c.script)
			smfs := "--allow-smf 10.0.0.0/8 --allow-smf 10.9.0.0/16 --allow-smf 2001:db8:5f::/48 --allow-smf ::/0 --allow-smf 198.18.0.5 --ue-to-n4 10.9.0.53"
			b.start(append(append(flags, c.mode), strings.Fields(smfs)...)...)
			u, dropped := b.attach(), b.dropByDrop()
			for _, a := range []netip.Addr{server, server, server6, addr("10.9.0.53"), addr("198.18.0.6"), addr("10.200.0.1")} {
				u.expectAt(b.n6, a)
			}
			u.expectClosed(dropped, "10.9.0.54", "2001:db8:5f::1", "198.18.0.5")
			b.awaitLog("UEs can reach hosts in 10.6.0.0/24")
			if v := b.verdictOf(u.v4, routerAddr); v.Fate == packets.Dropped {
				t.Errorf("N6's own subnet is closed: %+v", v)
			}
			for _, network := range []string{"red", "blue"} {
				other := b.plan()
				other.FARs[0].Network = network
				other.establish().expectClosed(dropped, "10.4.0.2", "fd00:4::2")
			}
		})
	}
}

func TestTheN4NetworkFollowsTheHostsAddresses(t *testing.T) {
	b := wireBed(t)
	b.startWithoutN6("--nat")
	u := b.attach()
	u.expectAt(b.n6, server)
	shell(t, b.host, "ip address add 192.0.2.200/24 dev n4")
	b.awaitClosed(u, server.String(), true)
	b.awaitDrop("n4_network", func() { u.send(u.up()) })
	shell(t, b.host, "ip address del 192.0.2.200/24 dev n4")
	b.awaitClosed(u, server.String(), false)

	// With no address there, the default route would lead to the N4 network.
	shell(t, b.host, "ip address flush dev n4; ip address add 10.66.0.1/24 dev n6")
	await(t, "the new address", func() string { return b.verdictOf(u.v4, addr("10.66.0.1")).Reason }, "local_destination")
	b.awaitClosed(u, "10.4.0.2", true)
}

func TestN4OnN3sPortOrOnLoopback(t *testing.T) {
	const unknown = "cannot tell which network"
	for name, c := range map[string]struct {
		flags, closed string
		warns         bool
	}{
		"N3's port":                 {"--n4 10.3.0.1", "10.3.0.3", false},
		"loopback":                  {"--n4 10.99.0.1", "", true},
		"an interface for services": {"--n4 10.99.0.2", "", true},
		"loopback, with its SMF":    {"--n4 10.99.0.1 --allow-smf 10.4.0.2", "10.4.0.3", false},
		"loopback, with an SMF to associate with": {"--n4 10.99.0.1 --associate 10.4.0.3", "10.4.0.2", false},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, "ip address add 10.99.0.1/32 dev lo")
			shell(t, b.host, "ip link add svc up type veth peer name svc2; ip address add 10.99.0.2/32 dev svc")
			shell(t, b.cp, "ip route add default via 10.4.0.1")
			flags := strings.Fields(c.flags + " --n3 n3 --nat --ue-pool 10.45.0.0/16")
			b.run(flags...)
			b.associateFrom(smfAddr, addr(flags[1]))
			u := b.attach()
			u.expectAt(b.n6, server)
			u.expectClosed(b.dropByDrop(), strings.Fields(c.closed)...)
			equal(t, "whether there is a warning", strings.Contains(b.process.Output(), unknown), c.warns)
		})
	}
}

func TestN4OnN6sNetworkStaysOpenWithAWarning(t *testing.T) {
	for flags, warns := range map[string]bool{"--n6 n6": true, "--nat": true, "--nat --ue-to-n4 10.6.0.0/24": false} {
		t.Run(flags, func(t *testing.T) {
			b := wireBed(t)
			b.run(strings.Fields("--n4 10.6.0.1 --n3 n3 --ue-pool 10.45.0.0/16 " + flags)...)
			equal(t, "whether the start warns", strings.Contains(b.process.Output(), sharedN4Warning), warns)
			b.cp = b.dn
			b.associateFrom(routerAddr, n6Addr)
			b.attach().expectReaches(b.dn, routerAddr)
		})
	}
}

// expectReaches checks that a socket of a host gets a UE's datagram, and that none which was sent before does.
func (u *ue) expectReaches(h *lab.Host, a netip.Addr, before ...packet) {
	u.t.Helper()
	conn, err := h.ListenUDP(netip.AddrPortFrom(netip.IPv4Unspecified(), discardPort))
	check(u.t, err)
	p, got := u.upTo(a), make([]byte, packetSize)
	u.send(append(before, p)...)
	check(u.t, conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	n, err := conn.Read(got)
	check(u.t, err)
	equal(u.t, "the first datagram to arrive", got[:n], p[28:])
}

func TestTheOperatorOpensOneHostOfTheN4NetworkAndDNATNoOther(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, `nft 'add table ip t; add chain ip t pre { type nat hook prerouting priority -100; }; add rule ip t pre ip daddr 192.0.2.80 dnat to 10.4.0.2'`)
	b.startWithoutN6("--nat", "--ue-to-n4", otherSMFAddr.String())
	u := b.attach()
	u.expectReaches(b.cp, otherSMFAddr, u.upTo(smfAddr), u.upTo(addr("192.0.2.80")))
	b.expectDrops(drops{"n4_network": 1})
	mentions(t, shell(t, b.host, "nft list ruleset"), `oifname "n4" counter packets 1 `)
}

func TestNoUEReachesTheAddressThatN4Advertises(t *testing.T) {
	b := newBed(t, "--n4-advertise", server.String())
	u := b.attach()
	u.send(u.up())
	b.expectDrops(drops{"local_destination": 1})
}

// With no default route, the only interface there is must be the way to the data network.
func TestOneNICWithNoDefaultRouteStaysOpen(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, "ip link set n6 down; ip link set n4 down")
	b.run(strings.Fields("--n4 10.3.0.1 --n3 n3 --ue-pool 10.45.0.0/16 --nat")...)
	b.awaitLog(sharedN4Warning)
	b.cp = b.ran
	b.associateFrom(gnbAddr, n3Addr)
	b.attach().expectReaches(b.ran, otherGNBAddr)
}
