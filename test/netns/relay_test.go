package netns_test

import (
	"net/netip"
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

var (
	n9Addr, n9Addr6         = addr("10.9.0.1"), addr("fd00:9::1")
	anchorAddr, anchorAddr6 = addr("10.9.0.2"), addr("fd00:9::2")
)

// An intermediate UPF joins two separate networks. Others relay with the wrong source address or a
// bad UDP checksum; here a kernel would discard that.
func TestRelayBetweenSeparateN3AndN9(t *testing.T) {
	b := wireBed(t)
	host := b.wireAnchor()
	b.start("--n9", "n9")
	for n9, at := range map[netip.Addr]netip.Addr{n9Addr: anchorAddr, n9Addr6: anchorAddr6} {
		const anchorTEID, qfi = 0x900, 5
		anchor := newEndpoint(t, host, at)
		u := b.plan().relayTo(anchor.tunnel(anchorTEID)).establish()
		fromAnchor := u.response.Created(downlinkRule)
		equal(t, "the F-TEIDs' addresses", []netip.Addr{u.uplink.Addr, fromAnchor.Addr}, []netip.Addr{n3Addr, n9})
		for _, f := range []flow{flowOf(u.v4), flowOf(u.v6), flowOf(u.v4).sized(1301)} {
			up, down := f.up(), f.down()
			b.gnb.send(u.uplink, up, gtpu.Container(true, qfi))
			equal(t, "the sender on N9", anchor.expect(anchorTEID, up, gtpu.Container(true, qfi)).from, gtpuAt(n9))
			anchor.send(fromAnchor, down, gtpu.Container(false, qfi))
			equal(t, "the sender on N3", b.gnb.expect(u.teid, down, gtpu.Container(false, qfi)).from, gtpuAt(n3Addr))
		}

		last := several(20, u.down)
		for _, p := range last {
			anchor.send(fromAnchor, p)
		}
		anchor.signal(fromAnchor.Addr, gtpu.Message{Type: gtpu.EndMarker, TEID: fromAnchor.TEID})
		for _, p := range last {
			b.gnb.expect(u.teid, p)
		}
		equal(t, "the End Marker's sender", b.gnb.next(gtpu.EndMarker, u.teid).from, gtpuAt(n3Addr))
	}
	b.expectDrops(nil)
}

func TestClassifierAndAnchorAreTwoRealUPFs(t *testing.T) {
	b := wireBed(t)
	host := b.wireAnchor()
	central := labtest.Host(t, b.lab, "central")
	b.link(labtest.Port(host, "n4", "10.5.0.1/24"), labtest.Port(b.cp, "n4b", "10.5.0.2/24"))
	check(t, lab.Link(labtest.Port(host, "n6", "10.7.0.1/24"), labtest.Port(central, "n6", "10.7.0.2/24")))
	check(t, host.AddRoute(lab.Route{To: prefix("0.0.0.0/0"), Via: addr("10.7.0.2")}))
	internet, anchor := newNetwork(t, central, host, "n6"), newUPF(t, b.lab, host)
	b.start("--n9", "n9")
	anchor.run("--n4", "10.5.0.1", "--n3", "n9", "--n6", "n6", "--ue-pool", pool.String())

	// The classifier lets 198.51.100.0/24 out locally, and sends the rest to the anchor.
	u, anchored := b.plan(), b.plan()
	anchored.at(u.v4, u.v6).smf = b.newSMF(addr("10.5.0.2"))
	anchored.smf.associate(addr("10.5.0.1"))
	anchored.downlinkFAR().Tunnel = smfclient.Tunnel{}
	anchored.establish()
	local, _ := u.addFlow(10, "permit out ip from 198.51.100.0/24 to assigned")
	local.FAR = 10
	u.FARs = append(u.FARs, smfclient.FAR{ID: 10, Action: smfclient.Forward, Destination: smfclient.Core})
	u.FARs[0].Tunnel, u.PDRs[1].Choose = anchored.uplink, smfclient.IPv4
	anchored.downlinkFAR().Tunnel = u.establish().response.Created(downlinkRule)
	anchored.update()

	up, down := several(10, u.up), several(10, u.down)
	u.send(up...)
	internet.expect(up...)
	internet.send(down...)
	u.expect(down...)
	u.flow = u.to(addr("198.51.100.1"), discardPort)
	u.exchange(3, 3)

	const uplinkPackets = `hopon_forwarded_packets_total{direction="uplink"}`
	b.awaitMetric(uplinkPackets, 13)
	anchor.awaitMetric(uplinkPackets, 10)
	b.expectDrops(nil)
	anchor.expectDrops(nil)
}

func TestIndirectForwardingKeepsQFIAndPDCPNumber(t *testing.T) {
	b := newBed(t)
	const forwarding, targetTEID = 3, 0x777
	u, target := b.attach(), newEndpoint(t, b.ran, otherGNBAddr)
	u.PDRs = append(u.PDRs, smfclient.PDR{ID: forwarding, Source: smfclient.Access, Choose: smfclient.IPv4, ChooseID: 10, FAR: forwarding})
	u.FARs = append(u.FARs, smfclient.FAR{ID: forwarding, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: target.tunnel(targetTEID)})
	tunnel := u.update().Created(forwarding)

	pdcp := gtpu.Extension{Type: gtpu.ExtPDCP, Content: []byte{0x0a, 0xbc}}
	for _, extensions := range [][]gtpu.Extension{{gtpu.Container(false, 5), pdcp}, {pdcp, gtpu.Container(false, 7)}, {gtpu.Container(false, 6)}} {
		p := u.down()
		b.gnb.send(tunnel, p, extensions...)
		target.expect(targetTEID, p, extensions...)
	}
	b.gnb.signal(n3Addr, gtpu.Message{Type: gtpu.EndMarker, TEID: tunnel.TEID})
	target.next(gtpu.EndMarker, targetTEID)
	u.exchange(1, 1)

	u.PDRs, u.FARs = u.PDRs[:2], u.FARs[:2]
	u.update()
	b.gnb.send(tunnel, u.down())
	b.expectDrops(drops{"no_pdr": 1}) // a CHOOSE ID keeps its F-TEID for the life of the session
}
