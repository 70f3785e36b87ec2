package netns_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

func TestIperfInNetworkInstancesWithTheSameAddresses(t *testing.T) {
	for _, mode := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--nat"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			red, blue, flags := b.wireInstances()
			b.serve()
			for h, n := range map[*lab.Host]string{red: "7", blue: "8"} {
				hostServers(t, h)
				routeToUEs(t, h, addr("10."+n+".0.1"), addr("fd00:"+n+"::1"))
			}
			b.start(append(flags, mode)...)
			u := b.attach()
			inRed, inBlue := u.twin("red", "10.3.0.7").establish(), u.twin("blue", "10.3.0.8").establish()
			u.phone(1500).iperf(b.dn, server)
			inRed.phone(1500).iperf(red, server, server6)
			inBlue.phone(1500).iperf(blue, server)
		})
	}
}

func TestNetworkInstancesStayApart(t *testing.T) {
	b := wireBed(t)
	redHost, _, flags := b.wireInstances()
	red := newNetwork(t, redHost, b.host, "red")
	b.start(flags...)
	for i, plan := range []*ue{b.plan(), b.plan().at(addr("100.64.0.7"), addr("2001:db8:99::7"))} {
		plain := plan.establish()
		twin := plain.twin("red", []string{"10.3.0.7", "10.3.0.8"}[i])
		twin.downlinkFAR().Action = idle
		twin.establish()

		// What was buffered comes back into its own instance.
		held := twin.down()
		red.send(held)
		twin.report(reportDLDR)
		twin.setDownlink(smfclient.Forward)
		twin.expect(held)
		for _, f := range []flow{flowOf(twin.v4), flowOf(twin.v6)} {
			up, down := f.up(), f.down()
			twin.send(up)
			red.expect(up)
			red.send(down)
			twin.expect(down)
			plain.passUp(f.up())
			plain.passDown(f.down())
		}

		// So do traffic between UEs, and ICMP errors.
		toSelf := twin.to(twin.v4, discardPort).up()
		twin.send(toSelf)
		twin.expect(toSelf)
		twin.send(twin.up().withTTL(1))
		from, _ := packet(twin.gnb.next(gtpu.GPDU, twin.teid).Payload).ends()
		red.send(twin.down().withTTL(1))
		fromToo, _ := red.receive().ends()
		equal(t, "the sources of ICMP errors", []netip.Addr{from, fromToo}, []netip.Addr{addr("10.7.0.1"), addr("10.7.0.1")})

		again := b.plan().at(twin.v4, twin.v6)
		again.FARs[0].Network, again.smf = "red", b.newSMFOn(netip.AddrPortFrom(otherSMFAddr, uint16(8805+i)))
		again.smf.associate(n4Addr)
		refused(t, again.tryToEstablish(again.Create()), ie.CauseRuleCreationModificationFailure)
	}

	// An instance without a route does not borrow the host's, and follows its interface's.
	u := b.plan()
	u.FARs[0].Network = "red"
	u.establish()
	red.send(b.attach().down())
	b.expectDrops(drops{"ttl_expired": 4, "no_session": 1})
	shell(t, b.host, "ip route del default via 10.7.0.2")
	b.awaitDrop("no_route", func() { u.send(u.up()) })
	b.attach().exchange(1, 1)
}

func TestInstancesMayShareAPort(t *testing.T) {
	for _, mode := range []string{"xdp", "kernel"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, forwarding+"; ip route add 203.0.113.0/24 via 10.6.0.2 table 100")
			b.start("--n6-mode", mode, "--network-instance", "ims=table:100")
			plain, ims := b.attach(), b.plan()
			ims.FARs[0].Network, ims.flow = "ims", ims.to(addr("203.0.113.1"), discardPort)
			ims.establish().exchange(2, 2)
			plain.exchange(2, 2)
			twin := b.plan().at(plain.v4, plain.v6)
			twin.FARs[0].Network = "ims"
			refused(t, twin.tryToEstablish(twin.Create()), ie.CauseRuleCreationModificationFailure)
			ims.send(flowOf(ims.v4).up())
			b.expectDrops(drops{"no_route": 1})
		})
	}
}

func TestAnInstanceThatLeadsNowhereIsRefused(t *testing.T) {
	b := wireBed(t)
	b.run(strings.Fields("--n4 10.4.0.1 --n3 n3 --network-instance internet=n6")...)
	b.associateFrom(smfAddr, n4Addr)
	b.attach().exchange(1, 1)
	u := b.plan()
	u.FARs[0].Network = "ims"
	refused(t, u.tryToEstablish(u.Create()), ie.CauseRuleCreationModificationFailure)
	b.awaitLog("has no --network-instance")
}
