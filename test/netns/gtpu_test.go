package netns_test

import (
	"net/netip"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// A gNB uses a header of another length than expected, and other UPFs lose its uplink.
func TestEveryHeaderFormIsDecapsulated(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	container := gtpu.Container(true, defaultQFI)
	pdcp, port := gtpu.Extension{Type: gtpu.ExtPDCP, Content: []byte{1, 2}}, gtpu.Extension{Type: gtpu.ExtUDPPort, Content: []byte{8, 0x68}}
	ignorable := gtpu.Extension{Type: 0x3f, Content: make([]byte, 22)}
	for _, m := range []gtpu.Message{
		{},
		{HasSequence: true, Sequence: 7},
		{Extensions: []gtpu.Extension{container}},
		{HasSequence: true, Extensions: []gtpu.Extension{container, pdcp}},
		{Extensions: []gtpu.Extension{port, ignorable, pdcp, container}},
	} {
		for _, p := range []packet{u.up(), flowOf(u.v6).up()} {
			m.Type, m.TEID, m.Payload = gtpu.GPDU, u.uplink.TEID, p
			b.gnb.signal(n3Addr, m)
			b.n6.expect(p)
		}
	}
	b.expectDrops(nil)

	b.gnb.send(u.uplink, u.up(), gtpu.Extension{Type: 0xfe, Content: []byte{0, 0}})
	b.gnb.next(gtpu.ExtensionsKnown, 0)
	b.expectDrops(drops{"unsupported_extension": 1})
}

// The SMF asks for Outer Header Removal 6. Other UPFs accept the session, and uplink goes nowhere.
func TestOuterHeaderRemovalOfEitherIPVersion(t *testing.T) {
	b := newBed(t)
	const eitherVersion, udpIPv4 = 6, 2
	asking := func(u *ue, removal byte) []*ie.IE {
		ies := u.Create()
		others := slices.DeleteFunc(ies[0].ChildIEs, func(i *ie.IE) bool { return i.Type == ie.OuterHeaderRemoval })
		ies[0] = ie.NewCreatePDR(append(others, ie.New(ie.OuterHeaderRemoval, []byte{removal}))...)
		return ies
	}
	u := b.plan()
	expectFailedRule(t, u.tryToEstablish(asking(u, udpIPv4)), ie.RuleIDTypePDR, uplinkRule)
	u.establishAs(asking(u, eitherVersion)).exchange(1, 1)
}

// A gNB throws away downlink that lacks a PDU Session Container.
func TestDownlinkContainerHasTheQFIOfTheQER(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	for _, qfi := range []uint8{defaultQFI, 1, 63} {
		u.QERs[0].QFI = qfi
		u.update()
		p := u.down()
		b.n6.send(p)
		b.gnb.expect(u.teid, p.routed(), gtpu.Extension{Type: gtpu.ExtContainer, Content: []byte{0, qfi}})
	}
}

func TestEchoIsAnsweredToThePortThatAsked(t *testing.T) {
	b := newBed(t)
	for n3, gnb := range map[netip.Addr]netip.Addr{n3Addr: gnbAddr, n3Addr6: gnbAddr6} {
		conn, err := b.ran.ListenUDP(netip.AddrPortFrom(gnb, 0))
		check(t, err)
		asker := &endpoint{t, gnb, conn, make([]byte, 100)}
		withExtension := gtpu.NewEchoRequest(0xbeef)
		withExtension.Extensions = []gtpu.Extension{{Type: gtpu.ExtUDPPort, Content: []byte{8, 0x68}}}
		for _, request := range []gtpu.Message{gtpu.NewEchoRequest(7), withExtension} {
			asker.signal(n3, request)
			const recoveryIE = 14
			got := asker.receive()
			equal(t, "the sender", got.from, gtpuAt(n3))
			equal(t, "the response", got.Message,
				gtpu.Message{Type: gtpu.EchoResponse, HasSequence: true, Sequence: request.Sequence, Payload: []byte{recoveryIE, 0}})
		}
	}
}

func TestErrorIndicationsAreSentAndRateLimited(t *testing.T) {
	b := newBed(t)
	const flood, allowedASecond = 64 * window, 200 // on each CPU
	u, gone := b.attach(), b.attach()
	gone.release()
	start := time.Now()
	gone.send(gone.up())
	teid, peer, err := b.gnb.next(gtpu.ErrorIndication, 0).UnknownTunnel()
	check(t, err)
	equal(t, "the unknown tunnel", smfclient.Tunnel{Addr: peer, TEID: teid}, gone.uplink)

	stray := slices.Repeat([]packet{gone.up()}, window)
	for range flood / window {
		gone.send(stray...)
		u.passUp(u.up())
	}
	b.expectDrops(drops{"unknown_teid": 1 + flood})
	limit := allowedASecond * runtime.NumCPU() * (2 + int(time.Since(start)/time.Second))
	// The answer to this leaves the slow path after every Error Indication.
	u.send(u.up().withTTL(1))
	indications := 1
	for b.gnb.receive().Type == gtpu.ErrorIndication {
		indications++
	}
	if indications < allowedASecond || indications > limit {
		t.Errorf("%d stray packets got %d Error Indications, want %d to %d", 1+flood, indications, allowedASecond, limit)
	}
}

func TestErrorIndicationIsReportedToTheSMF(t *testing.T) {
	b := newBed(t)
	bystander, u := b.attach(), b.attach()
	// Neither a tunnel that nobody uses nor a third party's word is reported.
	b.gnb.signal(n3Addr, gtpu.NewErrorIndication(0xdead, gnbAddr, gtpu.Port))
	newEndpoint(t, b.ran, otherGNBAddr).signal(n3Addr, gtpu.NewErrorIndication(bystander.teid, gnbAddr, gtpu.Port))
	b.gnb.signal(n3Addr, gtpu.NewErrorIndication(u.teid, gnbAddr, gtpu.Port))
	equal(t, "the remote F-TEID", payloadOf(u.report(reportERIR), ie.ErrorIndicationReport, ie.FTEID),
		ie.NewFTEID(uint8(smfclient.IPv4), u.teid, gnbAddr.AsSlice(), nil, 0).Payload)
	b.expectNoReport()
}

func TestPathFailureAndRecoveryAreReported(t *testing.T) {
	b := newBed(t, "--echo-interval", "500ms")
	b.attach()
	const upfr, uprr, hasIPv4 = 1, 2, 2
	expectNodeReport := func(kind uint64, group uint16) {
		t.Helper()
		r := b.smf.report()
		equal(t, "the message and its Node Report Type", []uint64{uint64(r.Type), r.Number(ie.NodeReportType)},
			[]uint64{uint64(message.MsgTypeNodeReportRequest), kind})
		equal(t, "the Remote GTP-U Peer", payloadOf(r.Message, group, ie.RemoteGTPUPeer), append([]byte{hasIPv4}, gnbAddr.AsSlice()...))
	}
	expectNodeReport(upfr, ie.UserPlanePathFailureReport)
	for len(b.smf.Reports()) == 0 {
		request := b.gnb.next(gtpu.EchoRequest, 0)
		equal(t, "the Echo Request's sender", request.from.Addr(), n3Addr)
		b.gnb.signal(n3Addr, gtpu.NewEchoResponse(request.Message))
	}
	expectNodeReport(uprr, ie.UserPlanePathRecoveryReport)
	expectNodeReport(upfr, ie.UserPlanePathFailureReport)
}
