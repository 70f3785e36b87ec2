package interop_test

import (
	"net/netip"

	"hopon/internal/gtpu"
)

var sdCoreScenarios = []scenario{
	{"flow-from-the-start", plan{flows: []qosFlow{dedicatedFlow(1)}}, sdCoreFlowFromTheStart},
	{"flow-added-later", plan{}, sdCoreFlowAddedLater},
	{"denied-port", plan{own: sdCoreOptions{deniesPort: true}}, sdCoreDeniedPort},
	{"denied-port-with-the-charts-default", plan{own: sdCoreOptions{deniesPort: true, chartsSDF: true}}, sdCoreDeniedPortPasses},
	{"two-dnns", plan{own: sdCoreOptions{twoDNNs: true}}, sdCoreTwoDNNs},
	{"addresses-from-the-smf", plan{own: sdCoreOptions{addressesFromSMF: true}}, sdCoreAddressFromTheSMF},
	{"error-indication-unanswered", plan{}, sdCoreUnansweredErrorIndication},
	{"drain-by-slice", plan{upfs: 2, spareUPFs: 1, flags: []string{"--drain-period", "10s"}}, sdCoreDrain},
}

var deniedServer = netip.MustParseAddrPort("192.0.2.2:5060")

// sdCoreFlowFromTheStart is how SD-Core's application filters give a server its own QoS flow.
// The gNB is told of only one F-TEID, so both flows' uplink must be taken there.
func sdCoreFlowFromTheStart(b *bed) {
	u := b.attach()
	u.talkOn(b.plan.flows[0]).exchange()
	u.talk().exchange()
	b.gnbs[0].next(gtpu.EndMarker, u.switchPath(b.gnbs[1]))
	u.talkOn(b.plan.flows[0]).exchange()
	u.talk().exchange()
}

// sdCoreFlowAddedLater shows as much of a new PCC rule as this SMF sets up. Its downlink FAR
// buffers, and is told to forward only when the session's radio resources are next set up.
func sdCoreFlowAddedLater(b *bed) {
	u := b.attach()
	f := dedicatedFlow(1)
	u.addFlow(f)
	u.flows[1].fiveQI = f.fiveQI // The SMF tells the gNB the default flow's.
	c := u.talkOn(f)
	c.up(100)
	held := c.sendDown(200)
	await(b, "the number of buffered packets", func() int { return u.upf().sessions()[0].Traffic.Buffered }, 1)
	u.talk().exchange()
	u.goIdle()
	u.requestService()
	c.expectDown(held)
	c.exchange()
	u.talk().exchange()
}

func sdCoreDeniedPort(b *bed) {
	u := b.attach()
	denied := u.talk()
	denied.server = deniedServer
	denied.sendDown(100)
	u.upf().awaitDrops("gate_closed", 1)
	// A UE that heeds its QoS rules uses the filter's QFI, and one that does not uses the default flow's.
	for i, fiveQI := range []int{8, defaultFiveQI} {
		denied.fiveQI = fiveQI
		denied.sendUp(100)
		u.upf().awaitDrops("gate_closed", 2+i)
	}
	otherPort := u.talk()
	otherPort.server = netip.AddrPortFrom(deniedServer.Addr(), deniedServer.Port()+1)
	otherPort.exchange()
}

// sdCoreDeniedPortPasses shows what the guide warns of: the filter names the UE's port, and not the server's.
func sdCoreDeniedPortPasses(b *bed) {
	u := b.attach()
	c := u.talk()
	c.server = deniedServer
	c.exchange()
	c.local = netip.AddrPortFrom(u.addr, deniedServer.Port())
	c.server = netip.AddrPortFrom(deniedServer.Addr(), deniedServer.Port()+1)
	c.sendDown(100)
	u.upf().awaitDrops("gate_closed", 1)
}

// sdCoreTwoDNNs has the UPF choose each address from the pool of the session's DNN.
func sdCoreTwoDNNs(b *bed) {
	d := b.driver.(*sdCoreDriver)
	dnns, pools := d.values("dnn: ims", "dnn"), d.values("dnn: ims", "ue-ip-pool")
	for _, i := range []int{1, 0, 1, 0} {
		u := b.newUE()
		u.dnn = dnns[i]
		u.establish()
		if !netip.MustParsePrefix(pools[i]).Contains(u.addr) {
			b.t.Fatalf("a UE of %s got %v, want an address in %s", u.dnn, u.addr, pools[i])
		}
		u.talk().exchange()
	}
}

func sdCoreAddressFromTheSMF(b *bed) {
	for range 2 {
		b.attach().talk().exchange()
	}
}

// sdCoreUnansweredErrorIndication checks that a report which the SMF ignores does not hold up paging.
func sdCoreUnansweredErrorIndication(b *bed) {
	u := b.attach()
	u.talk().exchange()
	u.gnb.send(u.uplink.addr, gtpu.NewErrorIndication(u.downlink.teid, u.gnb.addr, gtpu.Port))
	b.awaitSMFLog("handle PFCP Session Report Request")
	u.expectControl()
}

// sdCoreDrain takes a UPF out of service as the guide says to. No attach may fail, and the SMF
// keeps control of the old UPF's sessions for as long as they last. The slice keeps its ue-ip-pool.
func sdCoreDrain(b *bed) {
	leaving, staying := b.upfs[0], b.upfs[1]
	ending, lasting := b.attach(), b.attach()
	d := b.driver.(*sdCoreDriver)
	slicesPool := netip.MustParsePrefix(d.values("omec-user-plane", "ue-ip-pool")[0])
	d.moveSlice(leaving, staying)
	wait := leaving.drain()
	expectOnTheNewUPF := func(u *ue) {
		if u.upf() != staying {
			b.t.Fatalf("%s got a session on the UPF that is leaving", u.supi)
		}
		if slicesPool.Contains(u.addr) {
			b.t.Fatalf("%s got %v, want an address of the new UPF's own pool", u.supi, u.addr)
		}
		u.talk().exchange()
	}
	for range 6 {
		expectOnTheNewUPF(b.attach())
	}
	lasting.expectControl()
	ending.release()
	leaving.awaitSessions(1)
	wait()
	for _, u := range []*ue{ending, lasting} {
		u.establish()
		expectOnTheNewUPF(u)
	}
}
