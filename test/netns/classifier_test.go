package netns_test

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

func TestClassifierSteersEachFlowByPrecedence(t *testing.T) {
	b := newBed(t)
	const toAnchor, toSMF, toNowhere, anchorTEID, smfTEID = 11, 12, 13, 0x900, 0x400
	anchor, control := newEndpoint(t, b.ran, otherGNBAddr), newEndpoint(t, b.cp, smfAddr)
	u := b.plan()
	u.FARs = append(u.FARs,
		smfclient.FAR{ID: toAnchor, Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: anchor.tunnel(anchorTEID)},
		smfclient.FAR{ID: toSMF, Action: smfclient.Forward, Destination: smfclient.CPFunction, Tunnel: control.tunnel(smfTEID)},
		smfclient.FAR{ID: toNowhere, Action: smfclient.Drop})
	// The widest comes first in the request, and last in precedence.
	up, _ := u.addFlow(40, "permit out ip from 198.51.100.0/24 to assigned")
	up.FAR = toAnchor
	up, down := u.addFlow(30, "permit out 17 from 198.51.100.0/25 7000-7009,7020 to assigned")
	up.FAR, down.FAR = toNowhere, toNowhere
	u.addFlow(20, "permit out 17 from 198.51.100.5 7005 to assigned 40000")
	up, _ = u.addFlow(10, "permit out 17 from 2001:db8:e::/48 to assigned")
	up.FAR = toSMF
	u.establish()

	edge := addr("198.51.100.5")
	for _, port := range []uint16{7000, 7009, 7020} {
		u.send(u.to(edge, port).up())
		b.n6.send(u.to(edge, port).down())
	}
	b.expectDrops(drops{"far_drop": 6})
	for _, f := range []flow{u.to(edge, 6999), u.to(edge, 7010), u.to(addr("198.51.100.128"), 7000)} {
		p := f.up()
		u.send(p)
		anchor.expect(anchorTEID, p, gtpu.Container(true, defaultQFI))
		u.passDown(f.down())
	}
	p := flowOf(u.v6).to(addr("2001:db8:e::1"), discardPort).up()
	u.send(p)
	control.expect(smfTEID, p)
	for _, f := range []flow{u.to(edge, 7005), u.to(addr("198.51.101.5"), 7000), flowOf(u.v6)} {
		u.passUp(f.up())
		u.passDown(f.down())
	}
}

func TestUplinkIsMatchedOnItsQFI(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	barred := u.PDRs[0]
	barred.ID, barred.Precedence, barred.QFI, barred.FAR = 3, 1, 5, 3
	u.PDRs[0].QFI = defaultQFI
	u.PDRs, u.FARs = append(u.PDRs, barred), append(u.FARs, smfclient.FAR{ID: 3, Action: smfclient.Drop})
	b.gnb.send(u.establish().uplink, u.up(), gtpu.Container(true, 5))
	u.passUp(u.up())
	b.expectDrops(drops{"far_drop": 1})
}

func TestSessionOf32PDRsAnd128Filters(t *testing.T) {
	b := newBed(t)
	const flows, filtersEach, firstPort = 15, 5, 7000
	u := b.plan()
	for n := range uint16(flows) {
		u.QERs = append(u.QERs, smfclient.QER{ID: uint32(20 + n), QFI: uint8(20 + n)})
		up, down := u.addFlow(10+2*n, "", uint32(20+n))
		up.Filters = nil
		for k := range uint16(filtersEach) {
			up.Filters = append(up.Filters, fmt.Sprintf("permit out 17 from any %d to assigned", firstPort+n*filtersEach+k))
		}
		down.Filters = up.Filters
	}
	u.establish()
	for n := range uint16(flows * filtersEach) {
		p := u.to(server, firstPort+n).down()
		b.n6.send(p)
		b.gnb.expect(u.teid, p.routed(), gtpu.Container(false, uint8(20+n/filtersEach)))
	}
	u.exchange(1, 1)
}

// A PDR added mid-session has an SDF filter but no F-TEID or UE address. Other UPFs list it, yet drop its flow.
func TestAddedPDRWithOnlyAFilterMatchesWithinItsSession(t *testing.T) {
	b := newBed(t)
	u, neighbour := b.attach(), b.attach()
	const added, qfi, port = 3, 5, 7000
	other := newEndpoint(t, b.ran, otherGNBAddr)
	filter := []string{"permit out 17 from any 7000 to assigned"}
	u.PDRs = append(u.PDRs,
		smfclient.PDR{ID: added, Precedence: 10, Source: smfclient.Core, Filters: filter, FAR: added, QERs: []uint32{added}},
		smfclient.PDR{ID: added + 1, Precedence: 10, Source: smfclient.Access, Filters: filter, FAR: uplinkRule, QERs: []uint32{added}})
	u.FARs = append(u.FARs, smfclient.FAR{ID: added, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: other.tunnel(7)})
	u.QERs = append(u.QERs, smfclient.QER{ID: added, QFI: qfi, UplinkClosed: true})
	u.update()

	p := u.to(server, port).down()
	b.n6.send(p)
	other.expect(7, p.routed(), gtpu.Container(false, qfi))
	u.send(u.to(server, port).up())
	b.expectDrops(drops{"gate_closed": 1})
	u.exchange(1, 1)
	neighbour.flow = neighbour.to(server, port)
	neighbour.exchange(1, 1)
}

func TestFramedRoutesCarryTheNetworksBehindAUE(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	u.establishAs(insert(u.Create(), []uint16{ie.CreatePDR, ie.PDI},
		ie.NewFramedRoute("172.20.0.0/22 0.0.0.0 1"), ie.NewFramedIPv6Route("2001:db8:f0::/56 :: 1")))
	for _, behind := range []netip.Addr{addr("172.20.0.1"), addr("172.20.3.254"), addr("2001:db8:f0:ff::1"), u.v4} {
		u.flow = flowOf(behind)
		u.exchange(1, 1)
	}
	for _, beyond := range []string{"172.20.4.1", "2001:db8:f0:100::1"} {
		u.send(flowOf(addr(beyond)).up())
		b.n6.send(flowOf(addr(beyond)).down())
	}
	u.exchange(1, 1)
	b.expectDrops(drops{"wrong_ue_address": 2})
}
