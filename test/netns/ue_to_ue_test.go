package netns_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/packets"
)

// attachNeighbours returns a sender, and the addresses of other UEs: in the pools, outside them, and in framed routes.
func (b *bed) attachNeighbours() (sender *ue, owners map[netip.Addr]*ue) {
	sender = b.plan().measure(1).establish(createURR(1, 0))
	inPool, outside := b.attach(), b.plan().at(addr("100.64.0.7"), addr("2001:db8:99::7"))
	outside.establishAs(insert(outside.Create(), []uint16{ie.CreatePDR, ie.PDI}, ie.NewFramedRoute("198.18.0.0/24"), ie.NewFramedIPv6Route("2001:db8:77::/48")))
	return sender, map[netip.Addr]*ue{
		inPool.v4: inPool, inPool.v6: inPool, outside.v4: outside, outside.v6: outside, addr("198.18.0.9"): outside, addr("2001:db8:77::9"): outside,
	}
}

// upTo returns a packet for an address, from the UE's own of that family.
func (u *ue) upTo(a netip.Addr) packet {
	if a.Is6() {
		return flowOf(u.v6).to(a, discardPort).up()
	}
	return flowOf(u.v4).to(a, discardPort).up()
}

func (b *bed) verdictOf(from, to netip.Addr) packets.Verdict {
	return b.trace(from.String(), to.String()).Verdict
}

func TestTrafficBetweenUEsCanBeDropped(t *testing.T) {
	for _, mode := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--n6-mode=kernel"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, forwarding)
			b.start(mode, "--ue-to-ue", "drop")
			u, owners := b.attachNeighbours()
			u.passUp(u.upTo(server), u.upTo(server), u.upTo(server6), u.upTo(server6)) // so that there are next hops and a cache entry
			for a := range owners {
				u.send(u.upTo(a))
			}
			b.expectDrops(drops{"ue_to_ue": len(owners)})
			equal(t, "the trace", b.verdictOf(u.v4, addr("198.18.0.9")), packets.Verdict{Fate: packets.Dropped, Reason: "ue_to_ue"})
			for _, other := range owners {
				other.passDown(other.down())
			}
			equal(t, "the packets that are billed", usageIn(t, u.update(query(1)))[0].UplinkBytes, 4*packetSize)
		})
	}
}

func TestADNATRuleLeadsNoUEToAnotherWhereThatIsDropped(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, forwarding+`
		nft 'add table ip t; add chain ip t pre { type nat hook prerouting priority -100; }; add rule ip t pre udp dport 80 dnat to 10.45.0.2'`)
	b.startWithoutN6("--ue-to-ue", "drop")
	u, other := b.attach(), b.attach()
	u.send(u.to(server, 80).up())
	u.passUp(u.up())
	other.passDown(other.down())
}

func TestTrafficBetweenUEsCanBeRoutedByN6(t *testing.T) {
	for name, c := range map[string]struct{ script, mode string }{
		"native":   {"true", "--xdp-mode=native"},
		"fallback": {"true", "--xdp-mode=fallback"},
		// What another UPF has left, and a route that a routing daemon announces, do not lead to N6.
		"other routes to the pools": {`ip tuntap add name ogstun mode tun; ip address add 10.45.0.200/16 dev ogstun; ip link set ogstun up
			ip route add blackhole 2001:db8:44::/47`, "--xdp-mode=native"},
		"IPv6 on the slow path": {"ip -6 route replace default via fd00:6::2 proto ra", "--xdp-mode=native"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			b.wireNetwork("second", "7")
			shell(t, b.host, c.script)
			before := b.footprint(t)
			b.start(c.mode, "--ue-to-ue", "route", "--n6", "second", "--n6", "n6")
			u, owners := b.attachNeighbours()
			for a, other := range owners {
				p := u.upTo(a)
				u.passUp(p)
				other.passDown(p.routed().routed()) // The router sends it back.
			}
			equal(t, "the trace", b.verdictOf(u.v4, addr("10.45.0.2")), packets.Verdict{Fate: packets.Forwarded, Interface: "n6"})
			b.expectDrops(nil)
			b.unload()
			equal(t, "the host's routes and rules", b.footprint(t)[1:6], before[1:6])
		})
	}
}

func TestRoutingBetweenUEsFollowsTheHostsRoutes(t *testing.T) {
	b := wireBed(t)
	second := newNetwork(t, b.wireNetwork("second", "7"), b.host, "second")
	b.start("--ue-to-ue", "route", "--n6", "n6", "--n6", "second")
	u, other := b.attach(), b.attach()
	u.passUp(u.upTo(other.v4))
	u.send(u.upTo(addr("10.7.0.2"))) // A trace names the port only of a neighbour that is resolved.
	shell(t, b.host, "ip route add 10.0.0.0/8 via 10.7.0.2")
	await(t, "the way to another UE", func() string { return b.verdictOf(u.v4, other.v4).Interface }, "second")
	p := u.upTo(other.v4)
	u.send(p)
	second.expect(p)
	shell(t, b.host, "ip route del 10.0.0.0/8; ip route del default")
	b.awaitLog("no route by N6 that covers 10.45.0.0/16")
}

func TestTrafficBetweenUEsCanMeetTheHostsFirewall(t *testing.T) {
	for _, mode := range []string{"--n6-mode=kernel", "--nat"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			_, _, flags := b.wireInstances()
			shell(t, b.host, forwarding+` net.ipv4.conf.all.rp_filter=1
				nft 'add table inet t; add chain inet t f { type filter hook forward priority 0; }; add rule inet t f udp dport 23 drop'`)
			b.start(append(flags, mode, "--ue-to-ue", "route")...)
			u, owners := b.attachNeighbours()
			pass := func(from, to *ue, a netip.Addr) {
				p := from.upTo(a)
				source, _ := p.ends()
				from.send(flowOf(source).to(a, 23).up(), p)
				to.expect(p)
			}
			for a, other := range owners {
				pass(u, other, a)
			}
			pass(owners[addr("10.45.0.2")], u, u.v4) // So the sender has got no ICMP Redirect.
			equal(t, "the trace", b.verdictOf(u.v4, addr("10.45.0.2")).Fate, packets.Routed)

			for _, network := range []string{"red", "blue"} {
				from, to := b.plan(), b.plan()
				from.FARs[0].Network, to.FARs[0].Network = network, network
				pass(from.establish(), to.establish(), to.v4)
				pass(from, to, to.v6)
			}
			b.expectDrops(nil)
		})
	}
}

func TestARestartChangesTheWayBetweenUEs(t *testing.T) {
	b := newBed(t)
	u, owners := b.attachNeighbours()
	for _, way := range []string{"direct", "drop", "route", "direct"} {
		b.kill()
		b.takeOver(3, "--ue-to-ue", way)
		u.exchange(2, 2)
		for a, other := range owners {
			p := u.upTo(a)
			u.send(p)
			switch way {
			case "direct":
				other.expect(p)
			case "route":
				b.n6.expect(p)
			}
		}
		if way == "drop" {
			b.expectDrops(drops{"ue_to_ue": len(owners)})
		}
		rules := shell(t, b.host, "ip rule; ip -6 rule")
		equal(t, "whether the UPF has rules", strings.Contains(rules, "hopon"), way == "route")
	}
}
