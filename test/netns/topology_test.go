package netns_test

import (
	"net/netip"
	"strings"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// Ping works and TCP does not, with checksum errors at the UE, or only with GRO off.
func TestIperfInEachMode(t *testing.T) {
	const setJumbo = "ip link set $dev mtu 9000"
	for name, c := range map[string]struct {
		near, far, flags, modes string
		mtu                     int
		outer6, slow            bool
	}{
		"native":                                {modes: "n3=native n6=native"},
		"native over IPv6 without an MSS clamp": {outer6: true, flags: "--mss-clamp=false", slow: true, modes: "n3=native n6=native"},
		"native, unfinished checksums":          {near: defaultOffloads, far: withGRO, modes: "n3=native n6=native"},
		"native without an MSS clamp":           {flags: "--mss-clamp=false", slow: true, modes: "n3=native n6=native"},
		"native, jumbo":                         {near: setJumbo, far: setJumbo + ";" + withGRO, mtu: jumbo, outer6: true, modes: "n3=native n6=native"},
		"default offloads":                      {near: defaultOffloads, far: defaultOffloads, modes: "n3=fallback n6=fallback"},
		"fallback with GRO":                     {near: withGRO, flags: "--xdp-mode fallback", outer6: true, modes: "n3=fallback n6=fallback"},
		"fallback, jumbo":                       {near: setJumbo, far: setJumbo + ";" + defaultOffloads, mtu: jumbo, modes: "n3=fallback n6=fallback"},
		"kernel N6":                             {near: forwarding + ";" + withGRO, flags: "--n6-mode kernel", modes: "n3=native n6=kernel"},
		"kernel N6 with default offloads":       {near: forwarding, far: defaultOffloads, flags: "--n6-mode kernel", modes: "n3=fallback n6=kernel"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			b.onEachEnd(c.near, c.far)
			b.serve()
			b.start(strings.Fields(c.flags)...)
			b.expectModes(c.modes)
			u := b.plan()
			if c.outer6 {
				u.behind(newEndpoint(t, b.ran, gnbAddr6)).PDRs[0].Choose = smfclient.IPv6
			}
			p := u.establish().phone(max(c.mtu, 1500))
			equal(t, "where the server saw the UE", p.iperf(b.dn, server, server6), []netip.Addr{u.v4, u.v6})
			if !c.slow {
				b.expectFastPath(func() { p.iperf(b.dn, server) })
			} else if n := b.metrics()[slowPackets]; n < 500 {
				t.Errorf("only %d packets were too large for the fast path", n)
			}
		})
	}
}

func TestIperfWithEverythingOnOnePort(t *testing.T) {
	for flags, modes := range map[string]string{"": "n6=native", "--xdp-mode fallback": "n6=fallback", "--nat": "n6=native"} {
		t.Run(flags, func(t *testing.T) {
			b := wireBed(t)
			b.serve()
			b.cp, b.gnb = b.dn, newEndpoint(t, b.dn, routerAddr)
			b.run(bedFlags(append(strings.Fields(flags), "--n4", n6Addr.String(), "--n3", "n6")...)...)
			b.associateFrom(routerAddr, n6Addr)
			b.expectModes(modes)
			b.attach().phone(1500).iperf(b.dn, server, server6)
		})
	}
}

func TestIperfWithSeveralPortsOfEachKindInMixedModes(t *testing.T) {
	b := wireBed(t)
	b.serve()
	ran2, dn2 := b.wireNetwork("n3b", "13"), b.wireNetwork("n6b", "16")
	shell(t, dn2, "ethtool -K n6b gro off tx on")
	routeToUEs(t, dn2, addr("10.16.0.1"), addr("fd00:16::1"))
	b.start("--n3", "n3", "--n3", "n3b", "--n6", "n6", "--n6", "n6b", "--network-instance", "south=n3b")
	b.expectModes("n3=native n3b=native n6=native n6b=fallback")
	first, second := b.attach(), b.plan().behind(newEndpoint(t, ran2, addr("10.13.0.2")))
	second.PDRs[0].Network = "south"
	equal(t, "the F-TEIDs' addresses", []netip.Addr{first.uplink.Addr, second.establish().uplink.Addr}, []netip.Addr{n3Addr, addr("10.13.0.1")})
	for _, u := range []*ue{first, second} {
		p := u.phone(1500)
		p.iperf(b.dn, server)
		p.iperf(dn2, addr("10.16.0.2"))
	}
}

// The N3 address is on the loopback interface, and routed to over a port.
func TestIperfWithARoutedN3Address(t *testing.T) {
	b := wireBed(t)
	b.serve()
	shell(t, b.host, "ip address add 10.99.0.1/32 dev lo")
	shell(t, b.ran, "ip route add 10.99.0.1 via 10.3.0.1")
	b.start("--n3", "10.99.0.1", "--n3", "n3")
	u := b.attach()
	down := u.down()
	newNetwork(t, b.dn, b.host, "n6").send(down)
	equal(t, "both ends' idea of N3", []netip.Addr{u.uplink.Addr, b.gnb.receive().from.Addr()}, []netip.Addr{addr("10.99.0.1"), addr("10.99.0.1")})
	p := u.phone(1500)
	b.expectFastPath(func() { p.iperf(b.dn, server) })
}

func TestIperfThroughAnIntermediateUPF(t *testing.T) {
	b := wireBed(t)
	anchorHost := b.wireAnchor()
	dn := labtest.Host(t, b.lab, "far dn")
	check(t, lab.Link(labtest.Port(anchorHost, "n6", "10.6.0.1/24"), labtest.Port(dn, "n6", "10.6.0.2/24")))
	check(t, dn.AddRoute(lab.Route{To: pool, Via: n6Addr}))
	shell(t, anchorHost, "ethtool -K n9 gro off tx on")
	b.start("--n9", "n9")
	b.expectModes("n3=native n6=native n9=fallback")
	anchor := &bed{t: t, lab: b.lab, cp: anchorHost, gnb: b.gnb, upf: newUPF(t, b.lab, anchorHost)}
	anchor.run(bedFlags("--n4", "127.0.0.7", "--n3", "n9")...)
	anchor.associateFrom(addr("127.0.0.4"), addr("127.0.0.7"))

	far := anchor.attach()
	u := b.plan().relayTo(far.uplink).establish()
	far.downlinkFAR().Tunnel = u.response.Created(downlinkRule)
	far.update()
	u.phone(1500).iperf(dn, routerAddr)
}

// The UPF runs in a container, and the gNB can only reach it at another address.
func TestAdvertisedAddress(t *testing.T) {
	public, public9 := addr("198.51.100.3"), addr("198.51.100.9")
	b := wireBed(t)
	shell(t, b.ran, `ip route add 198.51.100.3 via 10.3.0.1
		nft 'add table ip nat; add chain ip nat out { type nat hook output priority -100; }; add rule ip nat out ip daddr 198.51.100.3 dnat to 10.3.0.1'`)
	b.start("--n3-advertise", public.String(), "--n9-advertise", public9.String())
	u, given, relay := b.attach(), b.plan(), b.plan().relayTo(b.gnb.tunnel(1)).establish()
	equal(t, "the F-TEIDs' addresses", []netip.Addr{u.uplink.Addr, relay.response.Created(downlinkRule).Addr}, []netip.Addr{public, public9})
	given.PDRs[0].Tunnel = smfclient.Tunnel{Addr: public, TEID: 77}
	given.establish()

	// A gNB that has sent nothing sees the real source.
	direct := b.plan().behind(newEndpoint(t, b.ran, otherGNBAddr))
	b.n6.send(direct.establish().down())
	equal(t, "the source of GTP-U", direct.gnb.receive().from, gtpuAt(n3Addr))
	direct.gnb.send(smfclient.Tunnel{Addr: n3Addr, TEID: 78}, u.up())
	_, named, err := direct.gnb.receive().UnknownTunnel()
	check(t, err)
	equal(t, "the address in an Error Indication", named, public)

	given.passUp(given.up())
	u.send(u.to(public, 2152).up())
	b.expectDrops(drops{"unknown_teid": 1, "local_destination": 1})
	b.serve()
	u.phone(1500).iperf(b.dn, server)
}

func TestIperfWithAServerOnTheUPFsHost(t *testing.T) {
	for _, mode := range []string{"xdp", "kernel"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			hostServers(t, b.host)
			shell(t, b.host, "sysctl -qw net.ipv4.conf.all.rp_filter=1")
			b.start("--n6-mode", mode, "--allow-local", server.String(), "--allow-local", server6.String())
			b.attach().phone(1500).iperf(b.host, server, server6)
		})
	}
}
