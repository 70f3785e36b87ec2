package interop_test

import "hopon/internal/gtpu"

// xnHandover moves a UE there and back. Each time the old tunnel gets an End Marker.
func xnHandover(b *bed) {
	u := b.attach()
	u.talk().exchange()
	for _, target := range []*gnb{b.gnbs[1], b.gnbs[0]} {
		source := u.gnb
		source.next(gtpu.EndMarker, u.switchPath(target))
		u.talk().exchange()
	}
}

// xnHandoverAfterNewRule moves both QoS flows. They share a tunnel, which gets one End Marker.
func xnHandoverAfterNewRule(b *bed) {
	u := b.attach()
	f := dedicatedFlow(1)
	u.addFlow(f)
	u.talkOn(f).exchange()
	b.gnbs[0].next(gtpu.EndMarker, u.switchPath(b.gnbs[1]))
	u.talkOn(f).exchange()
	u.talk().exchange()
}

// n2HandoverWithIndirectForwarding forwards more downlink than the uplink's AMBR would pass in a minute.
func n2HandoverWithIndirectForwarding(b *bed) {
	u := b.attach()
	c := u.talk()
	c.exchange()
	source, target := b.gnbs[0], b.gnbs[1]
	h := u.prepareHandover(target)
	if !h.forwardingAtUPF.addr.IsValid() {
		b.t.Fatal("the Handover Command has no tunnel for forwarding")
	}
	qfi := u.qfi(defaultFiveQI)
	for range 50 {
		p := datagram(c.server, c.local, 1400)
		source.sendPDU(h.forwardingAtUPF, false, qfi, p)
		target.expectPDU(h.forwardingAtTarget, qfi, p)
	}
	source.send(h.forwardingAtUPF.addr, gtpu.Message{Type: gtpu.EndMarker, TEID: h.forwardingAtUPF.teid})
	target.next(gtpu.EndMarker, h.forwardingAtTarget)
	source.next(gtpu.EndMarker, u.completeHandover(h))
	c.exchange()
}
