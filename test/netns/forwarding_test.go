package netns_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

func TestEachIPVersionInsideEach(t *testing.T) {
	b := newBed(t)
	outer6 := b.plan().behind(newEndpoint(t, b.ran, gnbAddr6))
	outer6.PDRs[0].Choose = smfclient.IPv6
	for n3, u := range map[netip.Addr]*ue{n3Addr: b.attach(), n3Addr6: outer6.establish()} {
		equal(t, "the F-TEID's address", u.uplink.Addr, n3)
		for _, f := range []flow{flowOf(u.v4), flowOf(u.v6)} {
			for _, size := range []int{52, 53, 511, 1400} {
				u.passUp(f.sized(size).up())
				down := f.sized(size).down()
				b.n6.send(down)
				got := u.gnb.expect(u.teid, down.routed(), gtpu.Container(false, defaultQFI))
				equal(t, "the sender", got.from, gtpuAt(n3))
			}
		}
	}
	b.expectDrops(nil)
}

func TestSMFChoosesTEIDAndAddressOutsideThePools(t *testing.T) {
	b := newBed(t)
	u := b.plan().at(addr("100.64.0.7"), addr("2001:db8:99::7"))
	u.PDRs[0].Tunnel = smfclient.Tunnel{Addr: n3Addr, TEID: 0xfffffffe}
	u.establish().exchange(1, 1)
	u.flow = flowOf(u.v6)
	u.exchange(1, 1)
}

// An eNB or SGW-U knows no PDU Session Container, even where a QER gives a QFI.
func TestTunnelsOf4GHaveNoContainer(t *testing.T) {
	b := newBed(t)
	withoutQFI := b.plan()
	withoutQFI.QERs[0].QFI = 0
	ues := []*ue{withoutQFI.establish()}
	for _, kind := range []uint8{ie.TGPPInterfaceTypeS1U, ie.TGPPInterfaceTypeS5S8U} {
		u := b.plan()
		ies := u.Create()
		copy(ies[3:4], insert(ies[3:4], []uint16{ie.CreateFAR, ie.ForwardingParameters}, ie.NewTGPPInterfaceType(kind)))
		ues = append(ues, u.establishAs(ies))
	}
	for _, u := range ues {
		up, down := u.up(), u.down()
		b.gnb.send(u.uplink, up)
		b.n6.expect(up)
		b.n6.send(down)
		b.gnb.expect(u.teid, down.routed())
	}
}

func TestN3AndN6OnOneInterface(t *testing.T) {
	b := wireBed(t)
	check(t, b.host.AddRoute(lab.Route{To: netip.PrefixFrom(server, 24), Via: otherGNBAddr}))
	check(t, b.host.AddRoute(lab.Route{To: netip.PrefixFrom(server6, 64), Via: gnbAddr6}))
	b.n6 = newNetwork(t, b.ran, b.host, "n3")
	b.start("--n6", "n3")
	u := b.attach()
	u.exchange(20, 20)
	u.flow = flowOf(u.v6)
	u.exchange(20, 20)
	b.expectDrops(nil)
}

func TestUEToUEMeetsTheRulesOfBoth(t *testing.T) {
	b := newBed(t)
	caller, called := b.attach(), b.plan().at(addr("100.64.0.7"), addr("2001:db8:99::7")).establish()
	for _, pair := range [][2]*ue{{caller, called}, {called, caller}} {
		from, to := pair[0], pair[1]
		packets := []packet{flowOf(from.v4).to(to.v4, discardPort).up(), flowOf(from.v6).to(to.v6, discardPort).up()}
		from.send(packets...)
		to.expect(packets...)
	}
	called.QERs[0].DownlinkClosed = true
	called.update()
	caller.send(caller.to(called.v4, discardPort).up())
	b.expectDrops(drops{"gate_closed": 1})
	caller.exchange(1, 1)
}

// Operators see traffic start only after someone pings the gateway from the UPF's host.
func TestFirstPacketsCrossEmptyNeighbourTablesInOrder(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	for _, f := range []flow{flowOf(u.v4), flowOf(u.v6)} {
		u.flow = f
		b.forgetNeighbours()
		u.exchange(0, 50)
		b.forgetNeighbours()
		u.exchange(50, 0)
	}
	b.expectDrops(nil)
}

// A raw socket would number such packets anew, and the fragments of one datagram differently.
func TestSlowPathLeavesIdentificationZeroAlone(t *testing.T) {
	u := newBed(t).attach()
	first := u.up()
	first[4], first[5] = 0, 0
	u.passUp(first.withTTL(64))
}

func TestExpiredTTLIsAnsweredWithICMP(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	for _, f := range []flow{flowOf(u.v4), flowOf(u.v6)} {
		up, down := f.up().withTTL(1), f.down().withTTL(1)
		u.send(up)
		expectTimeExceeded(t, b.gnb.next(gtpu.GPDU, u.teid).Payload, up)
		b.n6.send(down)
		expectTimeExceeded(t, b.n6.receive(), down)
		u.passUp(f.up().withTTL(2))
		u.passDown(f.down().withTTL(2))
	}
	b.expectDrops(drops{"ttl_expired": 4})
}

func expectTimeExceeded(t *testing.T, got, expired packet) {
	t.Helper()
	router, headerSize, typeAndCode := n6Addr, 20, packet{layers.ICMPv4TypeTimeExceeded, 0}
	if expired.is6() {
		router, headerSize, typeAndCode = n6Addr6, 40, packet{layers.ICMPv6TypeTimeExceeded, 0}
	}
	from, to := got.ends()
	sender, _ := expired.ends()
	equal(t, "the ICMP error's addresses", []netip.Addr{from, to}, []netip.Addr{router, sender})
	equal(t, "its type and code", got[headerSize:headerSize+2], typeAndCode)
	samePacket(t, "its quotation", got[headerSize+8:], expired)
	summed := got[headerSize:]
	if got.is6() {
		summed = slices.Concat(got[8:40], got[4:6], packet{0, got[6]}, summed)
	}
	equal(t, "the error in its checksum", gopacket.FoldChecksum(gopacket.ComputeChecksum(summed, 0)), 0)
}

func TestEachDropHasItsReason(t *testing.T) {
	b := newBed(t)
	u, dropped := b.attach(), b.dropByDrop()
	u.send(flowOf(addr("10.45.9.9")).up())
	dropped("wrong_ue_address")
	u.send(u.to(n6Addr, discardPort).up())
	dropped("local_destination")
	u.send(u.to(smfAddr, discardPort).up())
	dropped("wrong_interface")
	check(t, b.host.DeleteRoute(lab.Route{To: prefix("::/0"), Via: routerAddr6}))
	u.send(flowOf(u.v6).up())
	dropped("no_route")
	u.send(u.up()[:packetSize-1])
	dropped("malformed")
	b.n6.send(flowOf(addr("10.45.9.9")).down())
	dropped("no_session")
	u.setDownlink(smfclient.Drop)
	b.n6.send(u.down())
	dropped("far_drop")

	// free5GC forwards the downlink before the gNB has a tunnel.
	early := b.plan()
	early.downlinkFAR().Tunnel = smfclient.Tunnel{}
	early.PDRs[0].Filters = []string{"permit out 6 from any to assigned"}
	b.n6.send(early.establish().down())
	dropped("no_tunnel")
	early.send(early.up())
	dropped("no_pdr")

	u.setDownlink(smfclient.Forward)
	u.exchange(1, 1)
}

func TestTransportLevelMarking(t *testing.T) {
	b := newBed(t)
	const expedited, dscpMask = 0xb8, 0xfc
	sent, u := b.recordLink(b.ran, "n3"), b.plan()
	ies := u.Create()
	copy(ies[3:4], insert(ies[3:4], []uint16{ie.CreateFAR, ie.ForwardingParameters}, ie.NewTransportLevelMarking(expedited<<8|dscpMask)))
	u.establishAs(ies).exchange(0, 1)
	u.exchange(1, 1)
	var marks []byte
	for _, frame := range sent() {
		if outer := packet(frame[ethernetSize:]); outer[0] == 0x45 {
			marks = append(marks, outer[1])
		}
	}
	equal(t, "the outer ToS of each G-PDU", marks, []byte{expedited, expedited})
}
