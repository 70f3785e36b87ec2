package netns_test

import (
	"encoding/binary"
	"net/netip"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/lab/labtest"
)

const natWarning = "bypasses a NAT rule"

// The data network has no route to the UEs, and the host is no router.
func TestNATIsOneFlag(t *testing.T) {
	b := wireBed(t)
	hostServers(t, b.dn)
	shell(t, b.host, "sysctl -qw net.ipv4.conf.all.rp_filter=1")
	before := b.footprint(t)
	b.run(strings.Fields("--n4 10.4.0.1 --n3 n3 --ue-pool 10.45.0.0/16 --ue-pool 2001:db8:45::/48 --nat")...)
	b.associateFrom(smfAddr, n4Addr)
	outside := b.plan().at(addr("100.64.0.7"), addr("2001:db8:99::7")).behind(newEndpoint(t, b.ran, otherGNBAddr))
	for _, u := range []*ue{b.attach(), outside.establish()} {
		p := u.phone(1500)
		p.ping(server)
		equal(t, "where the server saw the UE", p.iperf(b.dn, server, server6), []netip.Addr{n6Addr, n6Addr6})
	}
	outside.release()
	equal(t, "the routes to a UE that has gone", shell(t, b.host, "ip route show 100.64.0.7; ip -6 route show 2001:db8:99::/64"), "")

	shell(t, b.host, "nft flush ruleset")
	await(t, "the UPF's table", func() bool { return strings.Contains(shell(t, b.host, "nft list ruleset"), "masquerade") }, true)

	// Forwarding was turned on for the UEs alone.
	shell(t, b.cp, "ip route add default via 10.4.0.1")
	smf := newEndpoint(t, b.cp, smfAddr)
	smf.write(server, []byte("through the host"))
	await(t, "what the firewall has stopped", func() bool {
		return strings.Contains(shell(t, b.host, "nft list ruleset"), `meta nfproto ipv4 iifname "n4" counter packets 1 `)
	}, true)

	b.unload()
	equal(t, "the host", b.footprint(t), before)
}

// Two UEs with one address and port, in two instances, are two connections.
func TestNATKeepsInstancesApart(t *testing.T) {
	b := wireBed(t)
	redHost, _, flags := b.wireInstances()
	red := newNetwork(t, redHost, b.host, "red")
	shell(t, b.host, "sysctl -qw net.ipv4.conf.all.rp_filter=1")
	b.start(append(flags, "--nat")...)
	u := b.attach()
	twin := u.twin("red", "10.3.0.7").establish()
	for _, c := range []struct {
		*ue
		network *network
		public  netip.Addr
	}{{u, b.n6, n6Addr}, {twin, red, addr("10.7.0.1")}} {
		c.send(c.up())
		from, _ := c.network.receive().ends()
		equal(t, "the source", from, c.public)
		c.network.send(flowOf(c.public).down())
		_, to := packet(c.gnb.receive().Payload).ends()
		equal(t, "the reply's destination", to, c.v4)
	}
}

// Open5GS's guide: everything on loopback addresses, ogstun with the pool's first address, and a masquerade rule.
func TestSwappingInForOpen5GS(t *testing.T) {
	b := wireBed(t)
	labtest.Need(t, "iptables")
	hostServers(t, b.dn)
	shell(t, b.host, `ip tuntap add name ogstun mode tun; ip address add 10.45.0.1/16 dev ogstun; ip link set ogstun up
		sysctl -qw net.ipv4.ip_forward=1
		iptables -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE`)
	before := b.footprint(t)
	b.run(strings.Fields("--n4 127.0.0.7 --n3 127.0.0.7 --ue-pool 10.45.0.0/16")...)
	b.cp, b.gnb, b.ues = b.host, newEndpoint(t, b.host, addr("127.0.0.1")), 1
	b.associateFrom(addr("127.0.0.4"), addr("127.0.0.7"))
	p := b.attach().phone(1400)
	p.ping(server)
	equal(t, "where the server saw the UE", p.iperf(b.dn, server), []netip.Addr{n6Addr})
	b.unload()
	equal(t, "the host's routes", b.footprint(t)[1], before[1])
}

// The operator adds the usual masquerade rule, and UEs still cannot reach the outside.
func TestABypassedNATRuleGetsAWarning(t *testing.T) {
	const others = `-t nat -A POSTROUTING -s 172.17.0.0/16 ! -o docker0 -j MASQUERADE; $tool -t nat -A POSTROUTING -o n4 -j MASQUERADE`
	for name, c := range map[string]struct {
		script string
		warns  bool
	}{
		"iptables":        {"iptables-nft -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE", true},
		"iptables-legacy": {"iptables-legacy -t nat -A POSTROUTING -o n+ -j SNAT --to 10.6.0.1", true},
		"nftables": {`nft 'add table inet t; add chain inet t post { type nat hook postrouting priority 100; }; add chain inet t ues
			add rule inet t post oifname n6 jump ues; add rule inet t ues ip6 saddr 2001:db8:45::/52 masquerade'`, true},
		"rules for others": {"for tool in iptables-nft iptables-legacy; do $tool " + others + "; done", false},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			labtest.Need(t, "iptables")
			shell(t, b.host, c.script)
			b.start()
			equal(t, "whether there is a warning", strings.Contains(b.process.Output(), natWarning), c.warns)
		})
	}
}

func TestKernelModeMeetsTheHostsFirewall(t *testing.T) {
	b := wireBed(t)
	b.start("--n6-mode", "kernel")
	b.awaitLog("sysctl -w net.ipv4.ip_forward=1")
	shell(t, b.host, forwarding+`
		nft 'add table inet t; add chain inet t f { type filter hook forward priority 0; }; add rule inet t f udp dport 23 drop'`)
	u, other := b.attach(), b.attach()
	for _, f := range []flow{flowOf(u.v4), flowOf(u.v6)} {
		u.flow = f
		u.send(f.to(f.server.Addr(), 23).up())
		u.exchange(1, 1) // each way the TTL falls by one, as with XDP alone
	}
	between := flowOf(u.v4).to(other.v4, discardPort).up()
	u.send(between)
	other.expect(between)
	b.expectDrops(nil)
}

func TestEveryModeLeavesTheHostAsItWasEvenAfterACrash(t *testing.T) {
	for _, mode := range []string{"--xdp-mode=fallback", "--nat"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			_, _, flags := b.wireInstances()
			before := b.footprint(t)
			b.start(append(flags, mode)...)
			b.kill()
			if mode != "--nat" {
				expectComplaint(t, newUPF(t, b.lab, b.host).launch(bedFlags()...), "of another UPF is already on")
			}
			b.run(bedFlags(append(flags, mode)...)...)
			b.unload()
			equal(t, "the host", b.footprint(t), before)
		})
	}
}

// The cluster network filters UE traffic, or has no route back: NAT behind the pod's address needs neither.
func TestNATPassesANetworkThatFiltersOtherSources(t *testing.T) {
	b := wireBed(t)
	hostServers(t, b.dn)
	shell(t, b.dn, `nft 'add table ip cni; add chain ip cni in { type filter hook prerouting priority 0; }; add rule ip cni in iifname n6 ip saddr != 10.6.0.1 drop'`)
	b.onEachEnd(defaultOffloads, defaultOffloads)
	b.start("--nat")
	b.expectModes("n3=fallback n6=kernel")
	b.attach().phone(1500).iperf(b.dn, server)
}

func TestNATOnOnePortKeepsUEsFromPosingAsTheUPF(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, "ip route add 192.0.2.0/24 via 10.3.0.3; ip route add default via 10.3.0.3 table 100")
	b.run(strings.Fields("--n4 10.4.0.1 --n3 n3 --ue-pool 10.45.0.0/16 --nat --network-instance ims=table:100")...)
	b.associateFrom(smfAddr, n4Addr)
	outside, u := newNetwork(t, b.ran, b.host, "n3"), b.attach()
	u.send(datagram(u.ue, gtpuAt(server), packetSize), datagram(gtpuAt(u.v4), u.server, packetSize), u.up())
	got := outside.receive()
	if from, to := binary.BigEndian.Uint16(got[20:]), binary.BigEndian.Uint16(got[22:]); from != uePort || to != discardPort {
		t.Errorf("the first packet to leave is from port %d to port %d", from, to)
	}

	thief := b.plan().at(smfAddr, addr("2001:db8:99::7"))
	refused(t, thief.tryToEstablish(thief.Create()), ie.CauseRuleCreationModificationFailure)

	// The host may become a router, and stop being one.
	const guard = `meta nfproto ipv4 iifname "n4" counter`
	for _, value := range []string{"1", "0"} {
		shell(t, b.host, "sysctl -qw net.ipv4.ip_forward="+value)
		await(t, "whether N4 is guarded", func() bool { return strings.Contains(shell(t, b.host, "nft list ruleset"), guard) }, value == "0")
	}
	u.send(u.up())
	outside.receive()
}
