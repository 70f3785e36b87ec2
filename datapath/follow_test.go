package datapath

import (
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// gatewayOf returns the MAC address that uplink leaves for, or why it does not.
func (r *rig) gatewayOf(from, to string) string {
	return r.nextMAC("n3", up(sized(from, to, 1300).with(func(p *ipPacket) { p.dontFragment = true })))
}

func (r *rig) nextMAC(link string, frame []byte) string {
	o, drop := r.fate(link, frame)
	if o.verdict != xdpRedirect {
		return drop
	}
	return net.HardwareAddr(o.frame[:6]).String()
}

func ipNet(text string) *net.IPNet {
	_, n, err := net.ParseCIDR(text)
	must(err)
	return n
}

func TestUplinkFollowsTheHostsRoutes(t *testing.T) {
	const second4, second6, otherUE = "10.6.0.9", "fd06::9", "192.0.2.1"
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.PDR(1).FramedRoutes = append(s.PDR(1).FramedRoutes, prefix(otherUE+"/32")) }))
	r.setNeighbour("n6", second4, macOf(second4))
	r.setNeighbour("n6", second6, macOf(second6))
	expect := func(from, to, want string) {
		t.Helper()
		labtest.Eventually(t, "packets for "+to+" to take "+want, func() bool { return r.gatewayOf(from, to) == want })
	}
	expect(ue4, far4, macOf(dn4).String())
	expect(ue6, far6, macOf(dn6).String())

	check(t, r.upf.AddRoute(lab.Route{To: prefix(far4 + "/32"), Via: addr(second4)}))
	check(t, r.upf.AddRoute(lab.Route{To: prefix(far6 + "/128"), Via: addr(second6)}))
	check(t, r.upf.Netlink.RouteAdd(&netlink.Route{Dst: ipNet("203.0.113.0/25"), Type: unix.RTN_BLACKHOLE}))
	check(t, r.upf.Netlink.RouteAdd(&netlink.Route{Dst: ipNet("203.0.113.128/25"), Gw: net.ParseIP(dn4), MTU: 1280, MTULock: true}))
	expect(ue4, "203.0.113.200", "too_big")
	for to, want := range map[string]string{
		far4: macOf(second4).String(), "198.51.100.8": macOf(dn4).String(), "8.8.8.8": macOf(dn4).String(), "203.0.113.1": "no_route",
	} {
		expect(ue4, to, want)
	}
	expect(ue6, far6, macOf(second6).String())
	expect(ue6, "2001:db8::8", macOf(dn6).String())

	rule := netlink.NewRule()
	rule.Src, rule.Table = ipNet("192.0.2.0/24"), 100
	check(t, r.upf.Netlink.RouteAdd(&netlink.Route{Dst: ipNet("0.0.0.0/0"), Gw: net.ParseIP(second4), Table: 100}))
	check(t, r.upf.Netlink.RuleAdd(rule))
	labtest.Eventually(t, "each source to take its own table", func() bool {
		return r.gatewayOf(otherUE, "8.8.8.8") == macOf(second4).String() && r.gatewayOf(ue4, "8.8.8.8") == macOf(dn4).String()
	})

	r.setNeighbour("n6", dn4, macOf("1.2.3.4"))
	expect(ue4, "8.8.8.8", macOf("1.2.3.4").String())
	check(t, r.upf.DeleteRoute(lab.Route{To: prefix("0.0.0.0/0"), Via: addr(dn4)}))
	expect(ue4, "8.8.8.8", "no_route")
}

func TestTunnelsFollowTheHostsRoutes(t *testing.T) {
	const distant = "172.20.0.1"
	r := newRig(t)
	check(t, r.upf.AddRoute(lab.Route{To: prefix("172.20.0.0/16"), Via: addr(gnb4)}))
	r.apply(plain(func(s *session.Session) { s.FAR(2).Tunnel = remote(dlTEID, distant) }))
	expect := func(frame []byte, want string) {
		t.Helper()
		labtest.Eventually(t, "downlink to take "+want, func() bool { return r.nextMAC("n6", frame) == want })
	}
	expect(down1000, macOf(gnb4).String())
	check(t, r.upf.AddRoute(lab.Route{To: prefix(distant + "/32"), Via: addr(gnb2)}))
	expect(down1000, macOf(gnb2).String())
	r.setNeighbour("n3", gnb2, macOf("1.2.3.4"))
	expect(down1000, macOf("1.2.3.4").String())

	large := down(sized(far4, ue4, 1500))
	if r.passes("n6", large) {
		t.Error("XDP sent a packet larger than the MTU")
	}
	check(t, r.upf.SetMTU("n3", 1544))
	expect(large, macOf("1.2.3.4").String())
}

func TestStaleNeighboursAreChecked(t *testing.T) {
	r := newRig(t)
	index, gateway := r.link("n6").Index, addr(dn4).AsSlice()
	check(t, r.upf.Netlink.NeighSet(&netlink.Neigh{LinkIndex: index, IP: gateway, HardwareAddr: macOf(dn4), State: netlink.NUD_STALE}))
	labtest.Eventually(t, "the kernel to check the gateway", func() bool {
		neighbours, err := r.upf.Netlink.NeighList(index, netlink.FAMILY_V4)
		check(t, err)
		return len(neighbours) == 1 && neighbours[0].State != netlink.NUD_STALE
	})
}

func TestForwardingNeedsNoAgent(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withMBR(1_000_000), withLimits(session.Limits{Quota: session.Volume{Total: 200_000}})))
	r.stop()
	if passed := r.count(150, "n3", up1000) + r.count(150, "n6", down1000); passed != 200 {
		t.Errorf("%d packets passed a quota of 200", passed)
	}
}

func TestFirstIPv6PacketNeedsNoLinkLocalAddress(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	link, err := r.upf.Netlink.LinkByName("n6")
	check(t, err)
	addresses, err := r.upf.Netlink.AddrList(link, netlink.FAMILY_V6)
	check(t, err)
	for _, a := range addresses {
		if a.IP.IsLinkLocalUnicast() {
			check(t, r.upf.Netlink.AddrDel(link, &a))
		}
	}
	server := r.listen(r.dn, dn6, 7000)
	r.forget("n6", dn6)
	labtest.Eventually(t, "the agent to see the address go", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.unlinked[link.Attrs().Index].IsValid()
	})
	packet := sized(ue6, dn6, 100)
	r.runOn("n3", up(packet))
	if got := r.receive(server); string(got) != string(packet.payload) {
		t.Errorf("got %x", got)
	}
}

func TestPacketsForAnAbsentNeighbourAreCounted(t *testing.T) {
	const packets = 300 // more than may wait
	r := newRig(t)
	r.apply(plain())
	r.count(packets, "n3", up(sized(ue4, "10.6.0.77", 1000)))
	labtest.Eventually(t, "the packets to be given up", func() bool { return r.drops()["no_neighbour"] == packets })
	r.wantFate("n3", up1000, "")
}

func TestAFailedPeerIsSeenToRecoverAfterItsLastSession(t *testing.T) {
	r := newRig(t, func(c *Config) { c.EchoInterval = 200 * time.Millisecond })
	r.apply(plain())
	if got := r.nextEvent(); got != (session.PathChange{Peer: addr(gnb4)}) {
		t.Fatalf("got %+v", got)
	}
	r.remove(1)
	node := r.node(gnb4)
	go func() {
		datagram := make([]byte, 100)
		for n, from, err := node.ReadFromUDPAddrPort(datagram); err == nil; n, from, err = node.ReadFromUDPAddrPort(datagram) {
			request, _ := gtpu.Parse(datagram[:n])
			_, _ = node.WriteToUDPAddrPort(gtpu.NewEchoResponse(request).Append(nil), from) // a lost one is asked for again
		}
	}()
	if got := r.nextEvent(); got != (session.PathChange{Peer: addr(gnb4), Up: true}) {
		t.Errorf("got %+v", got)
	}
}

func TestOneUECannotTakeEveryPlaceForNeighbours(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	server := r.listen(r.dn, dn4, 7000)
	other := r.numbered(2)
	r.apply(other)
	r.forget("n6", dn4)
	for i := range 2 * maxAwaited {
		r.runOn("n3", up(sized(ue6, fmt.Sprintf("fd06::1:%x", i), 100)))
	}
	r.runOn("n3", fromGNB(gpdu(other.PDR(1).Local.TEID, sized(other.Allocated.V4.String(), dn4, 100).bytes())))
	r.receive(server)
}
