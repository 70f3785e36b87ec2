package interop_test

import (
	"net/netip"
	"testing"
	"time"
)

// free5GCSlowCHF checks the guide's --pfcp-t1. The SMF answers a report only when its CHF has, and
// would charge a retransmission that came meanwhile as new usage.
func free5GCSlowCHF(b *bed) {
	b.driver.(*free5GCDriver).slowDown(4 * time.Second)
	u := b.attach()
	due := bill{}
	for range free5GCThreshold / 1000 {
		due.carry(u.talk(), defaultRatingGroup, 100, 1000)
	}
	b.expectCharged(u, due)
	b.eventually("an answer to every report", func() bool {
		return u.upf().metric(answeredReports) == u.upf().metric(sentReports)
	})
	due.carry(u.talk(), defaultRatingGroup, 100, 200)
	u.release()
	b.expectCharged(u, due)
}

// free5GCReleasedSessionsEnd has the SMF release a session during an outage, of a UE that does not come
// back. The SMF never deletes it, so the UPF must end it when the SMF disowns its report.
func free5GCReleasedSessionsEnd(b *bed) {
	u := b.attach()
	u.talk().exchange()
	b.cutN4()
	u.acceptRelease()
	b.upfs[0].awaitSessions(1)
	b.mendN4()
	b.awaitAssociations(2)
	b.upfs[0].awaitSessions(0)
}

// free5GCEmptyStart has the UPF lose its sessions. The SMF must have the UE set up a new one.
func free5GCEmptyStart(b *bed) {
	u := b.attach()
	u.talk().exchange()
	// The SMF takes the UPF's Recovery Time Stamp from its first heartbeat, and not from the association.
	b.eventually("the SMF's second heartbeat", func() bool {
		return b.upfs[0].metric(`hopon_pfcp_messages_total{direction="received",type="heartbeat_request"}`) >= 2
	})
	b.upfs[0].unload()
	b.upfs[0].start()
	b.awaitAssociations(2)
	u.expectRecovery()
}

// free5GCDrainChargesUsage drains a UPF that the SMF still has in its topology, so that the last
// usage is charged. Then a UPF at the same addresses takes its place.
func free5GCDrainChargesUsage(b *bed) {
	u := b.attach()
	due := bill{}
	due.carry(u.talk(), defaultRatingGroup, 101, 201)
	wait := u.upf().drain()
	due.carry(u.talk(), defaultRatingGroup, 102, 202)
	wait()
	b.expectCharged(u, due)
	b.upfs[0].start()
	b.awaitAssociations(2)
	u.expectRecovery()
}

// free5GCUplinkClassifier has the first UPF send one server's traffic by the third, and all else by the second.
func free5GCUplinkClassifier(b *bed) {
	u := b.attach()
	if u.upf() != b.upfs[0] {
		b.t.Fatalf("the UE's tunnel ends at %s, want the classifier", u.upf().host.Name)
	}
	central, local := u.talk(), u.talk()
	central.anchor = b.upfs[1]
	local.anchor = b.upfs[2]
	local.server = dedicatedFlow(1).server
	central.exchange()
	local.exchange()
	u.goIdle()
	held := local.sendDown(100)
	u.answerPaging(u.awaitPaging())
	local.expectDown(held)
	central.exchange()
	local.exchange()
	u.release()
	for _, each := range b.upfs {
		each.awaitSessions(0)
	}
}

// TestFree5GCOnOneMachine runs the guide's command for loopback. The server has no route to the UEs,
// and is reached by --nat.
func TestFree5GCOnOneMachine(t *testing.T) {
	b := wireOneMachine(t, free5GC, plan{own: free5GCOptions{oneMachine: true}}, free5GCLoopbackUPF)
	b.driver = newFree5GCDriver(b)
	b.smfArguments = b.driver.configure()
	b.upfs[0].run(b.guide.flags(free5GCLoopbackUPF))
	b.startSMF()
	u := b.attach()
	server, err := b.dn.ListenUDP(netip.AddrPortFrom(routerAddr, defaultServer.Port()))
	check(t, err)
	seen := u.sendTo(server, netip.AddrPortFrom(u.addr, uePort))
	if want := addr("10.6.0.1"); seen.Addr() != want {
		t.Errorf("the server saw the UE at %v, want %v", seen, want)
	}
	_, err = server.WriteToUDPAddrPort([]byte(greeting), seen)
	check(t, err)
	u.expectGreeting(routerAddr)
	b.gnbs[0].expectNoStrays()
	b.expectNoRefusals()
}
