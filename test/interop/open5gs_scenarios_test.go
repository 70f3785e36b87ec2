package interop_test

import (
	"net/netip"
	"regexp"
	"strings"
	"syscall"
	"time"

	"hopon/internal/gtpu"
)

// open5gsRestores has the SMF send its sessions again after an empty start. The gNB is not told, so
// each must come back with its old F-TEIDs, and with the flows and the state that it had.
func open5gsRestores(b *bed) {
	active, idle := b.attach(), b.attach()
	f := dedicatedFlow(1)
	active.addFlow(f)
	global := active.solicitPrefix()
	idle.goIdle()

	b.upfs[0].unload()
	b.upfs[0].start()
	b.upfs[0].awaitSessions(2)

	active.talk().exchange()
	active.talkOn(f).exchange()
	if again := active.solicitPrefix(); again != global {
		b.t.Errorf("the UE's address is %v, and was %v", again, global)
	}
	held := idle.talk().sendDown(100)
	idle.answerPaging(idle.awaitPaging())
	idle.talk().expectDown(held)

	// A restored session's tunnel is in no new session's way, and is that of a flow that is added later.
	b.attach().talk().exchange()
	active.addFlow(dedicatedFlow(2))
	active.talkOn(dedicatedFlow(2)).exchange()
	active.talk().exchange()
}

// open5gsRestoresAfterGivingUp starts an empty UPF that sets up the association itself, while the SMF
// is still resending a Setup Request of its own. That request must not end the restored session.
func open5gsRestoresAfterGivingUp(b *bed) {
	const resending = 10 * time.Second // the SMF's default for time.message.duration
	u := b.attach()
	b.upfs[0].unload()
	b.awaitSMFLog(b.core.pathFailureLine)
	gaveUp := time.Now()
	b.upfs[0].start()
	b.upfs[0].awaitSessions(1)
	b.awaitTime(gaveUp.Add(resending))
	u.talk().exchange()
	u.expectControl()
}

// open5gsMovesUEs has the SMF give up on one of two UPFs. It moves the UE to the other, and never deletes
// the old session. That must not lock out a UE with a fixed address when it comes back to the first UPF.
func open5gsMovesUEs(b *bed) {
	u := b.newUE()
	b.driver.(*open5gsDriver).staticAddrs.Store(u.supi, addr("10.45.9.9"))
	u.establish()
	first := u.upf()
	u.talk().exchange()

	first.stop(syscall.SIGTERM)
	u.acceptRelease()
	u.establish()
	if u.upf() == first {
		b.t.Fatal("the SMF chose the UPF that it has given up on")
	}
	u.talk().exchange()

	before := b.associations()
	first.start()
	b.awaitAssociations(before + 1)
	u.release()
	u.establish()
	if u.upf() != first || u.addr != addr("10.45.9.9") {
		b.t.Fatalf("the UE has %v on %s, want its fixed address on the UPF whose turn it is", u.addr, u.upf().host.Name)
	}
	u.talk().exchange()
	first.awaitSessions(1)
}

// open5gsErrorIndication has a gNB disown the tunnel of a UE that is not idle. The SMF has the downlink
// buffered and the RAN's resources released, and later downlink reaches the UE in a new tunnel.
func open5gsErrorIndication(b *bed) {
	u := b.attach()
	c := u.talk()
	c.exchange()
	u.gnb.send(u.uplink.addr, gtpu.NewErrorIndication(u.downlink.teid, u.gnb.addr, gtpu.Port))
	command := u.nextTransfer("the PDU Session Resource Release Command")
	if kind := command.text("n2InfoContainer", "smInfo", "n2InfoContent", "ngapIeType"); kind != "PDU_RES_REL_CMD" {
		b.t.Fatalf("the gNB got %q, want PDU_RES_REL_CMD", kind)
	}
	held := c.sendDown(100)
	b.upfs[0].awaitBuffered(1)
	u.requestService()
	c.expectDown(held)
	c.exchange()
}

// open5gsTwoDNNs gives each of the guide's DNNs an address from its own pool.
func open5gsTwoDNNs(b *bed) {
	for dnn, pool := range map[string]string{defaultDNN: "10.45.0.0/16", "ims": "10.46.0.0/16"} {
		u := b.newUE()
		u.dnn = dnn
		u.establish()
		if !netip.MustParsePrefix(pool).Contains(u.addr) {
			b.t.Errorf("the UE of %s has %v, want an address in %s", dnn, u.addr, pool)
		}
		u.talk().exchange()
	}
}

// open5gsAMBR sends more uplink at once than the subscriber's AMBR passes in a minute.
func open5gsAMBR(b *bed) {
	const (
		packets  = 50
		overRate = `hopon_dropped_packets_total{reason="rate_limit"}`
	)
	c := b.attach().talk()
	for range packets {
		c.sendUp(1400)
		c.down(1400)
	}
	await(b, "the uplink that passed or was dropped for its rate", func() int { return len(b.network.received) + b.upfs[0].metric(overRate) }, packets)
	passed := len(b.network.received)
	if passed == 0 || passed == packets {
		b.t.Errorf("%d of %d uplink packets passed, want some and not all", passed, packets)
	}
	for range passed {
		<-b.network.received
	}
}

// open5gsComplaint finds the words of a warning or an error in the SMF's log. They follow the level, its
// colour and perhaps a sequence number, and end at a peer's address or the place in the source.
var open5gsComplaint = regexp.MustCompile(`(?:WARNING|ERROR|FATAL)\S*: (?:\[\d+\] )?(.*?)(?: \[\S+\]:8805)? \(\S+\)\n`)

// open5gsHarmlessErrors loses a gNB, for which the UPF sends a Node Report. The guide must explain all
// that the SMF then has in its log, and the association and the session must last.
func open5gsHarmlessErrors(b *bed) {
	u := b.attach()
	u.talk().exchange()
	check(b.t, u.gnb.socket.Close())
	b.awaitSMFLog("Unexpected type 12")
	b.upfs[0].awaitMetric("hopon_pfcp_timeouts_total", 1)

	// The first two are of the lab's configuration, which has no 4G.
	explained := b.guide.text + "No diameter configuration\nNo GTP-C configuration"
	for _, complaint := range open5gsComplaint.FindAllStringSubmatch(b.smf.Output(), -1) {
		if !strings.Contains(explained, complaint[1]) {
			b.t.Errorf("the guide does not explain %q", complaint[1])
		}
	}
	u.switchPath(b.gnbs[1])
	u.talk().exchange()
	if count := b.associations(); count != 1 {
		b.t.Errorf("the SMF has associated %d times, want once", count)
	}
}
