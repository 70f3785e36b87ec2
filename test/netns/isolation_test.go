package netns_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// within returns a UE's packet that is itself GTP-U for a tunnel.
func (u *ue) within(to smfclient.Tunnel, inner packet) packet {
	gtp := gtpu.Message{Type: gtpu.GPDU, TEID: to.TEID, Payload: inner}.Append(nil)
	p := datagram(gtpuAt(u.v4), gtpuAt(to.Addr), 28+len(gtp))
	clear(p[26:28]) // no checksum
	copy(p[28:], gtp)
	return p
}

func TestIsolationInEachMode(t *testing.T) {
	for _, flags := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--n6-mode=kernel"} {
		t.Run(flags, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, forwarding+"; ip route add local 10.200.0.0/24 dev lo")
			b.start(flags)
			u, victim := b.attach(), b.attach()
			u.exchange(1, 1)
			dropped := b.dropByDrop()
			for _, own := range []netip.Addr{n4Addr, n3Addr, n6Addr} {
				u.send(u.to(own, smfclient.Port).up())
				dropped("local_destination")
			}
			u.send(flowOf(u.v6).to(n4Addr6, smfclient.Port).up())
			dropped("local_destination")
			u.send(u.within(victim.uplink, victim.up()))
			dropped("local_destination")
			for _, own := range []string{"10.6.0.255", "255.255.255.255", "224.0.0.1", "127.0.0.7", "10.200.0.9"} {
				u.send(u.to(addr(own), discardPort).up())
				dropped("no_route")
			}
			u.send(u.to(smfAddr, smfclient.Port).up())
			dropped("wrong_interface")

			// GTP-U is not taken from N6 or N4, whole or in fragments.
			shell(t, b.dn, "ip route add 10.3.0.1 via 10.6.0.1")
			shell(t, b.cp, "ip route add default via 10.4.0.1")
			fromN4 := newEndpoint(t, b.cp, smfAddr)
			for _, e := range []*endpoint{newEndpoint(t, b.dn, routerAddr), fromN4} {
				for _, size := range []int{100, 1500} {
					e.send(victim.uplink, victim.sized(size).up())
					dropped("wrong_interface")
				}
			}
			// Nor is downlink from N4, although the host has a route to the UEs.
			fromN4.write(u.v4, []byte("by the back door"))
			if !strings.Contains(flags, "kernel") {
				dropped("wrong_interface")
			}
			u.exchange(1, 1)
		})
	}
}

func TestAnAddressAddedLaterIsClosedToo(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	u.passUp(u.up())
	hostServers(t, b.host)
	b.awaitDrop("local_destination", func() { u.send(u.up()) })
}

func TestKernelModeClosesWhatDNATLeadsToTheHost(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, forwarding+`
		nft 'add table ip t; add chain ip t pre { type nat hook prerouting priority -100; }; add rule ip t pre udp dport 8805 dnat to 10.4.0.1'`)
	b.start("--n6-mode", "kernel")
	u := b.attach()
	u.send(u.to(server, smfclient.Port).up())
	u.exchange(1, 1)
	if rules := shell(t, b.host, "nft list ruleset"); !strings.Contains(rules, "counter packets 1 bytes 100 drop") {
		t.Errorf("the packet was not stopped:\n%s", rules)
	}
}

func TestAnOpenAddressStillTakesNoTunnelFromAUE(t *testing.T) {
	b := newBed(t, "--allow-local", n3Addr.String())
	u, victim := b.attach(), b.attach()
	u.send(u.within(victim.uplink, victim.up()))
	b.expectDrops(drops{"local_destination": 1})
	u.exchange(1, 1)
}

func TestATunnelToAUEsAddressDoesNotLoop(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	u.downlinkFAR().Tunnel.Addr = u.v4
	b.n6.send(u.establish().down())
	b.expectDrops(drops{"tunnel_loop": 1})
}

func TestN4CanBeLimitedToListedSMFs(t *testing.T) {
	b := newBed(t, "--allow-smf", smfAddr.String(), "--allow-smf", "198.51.100.0/24")
	stranger, err := b.cp.ListenUDP(pfcpAt(otherSMFAddr))
	check(t, err)
	request, err := message.NewAssociationSetupRequest(1, ie.NewNodeID(otherSMFAddr.String(), "", ""), ie.NewRecoveryTimeStamp(time.Now())).Marshal()
	check(t, err)
	_, err = stranger.WriteToUDPAddrPort(request, pfcpAt(n4Addr))
	check(t, err)
	b.awaitMetric(`hopon_pfcp_discarded_total{reason="not_allowed"}`, 1)
	b.attach().exchange(1, 1)
	equal(t, "the count of associations", b.metrics()["hopon_associations"], 1)
}
