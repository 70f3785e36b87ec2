package interop_test

import "net/netip"

// setUp gives two UEs a session each, and ends one without harm to the other.
func setUp(b *bed) {
	first, second := b.attach(), b.attach()
	if first.addr == second.addr || first.uplink == second.uplink {
		b.t.Fatalf("both UEs have %v or the tunnel %+v", first.addr, first.uplink)
	}
	for _, size := range []int{64, 700, 1400} {
		for _, u := range []*ue{first, second} {
			u.talk().up(size)
			u.talk().down(size)
		}
	}
	first.release()
	b.upfs[0].awaitSessions(1)
	first.talk().sendDown(100)
	b.upfs[0].awaitMetric("hopon_dropped_packets_total", 1)
	second.talk().exchange()
}

func dualStack(b *bed) {
	u := b.attach()
	overIPv6 := u.talk()
	overIPv6.local = netip.AddrPortFrom(u.solicitPrefix(), uePort)
	overIPv6.server = defaultServer6
	overIPv6.exchange()
	u.talk().exchange()
}

// addDedicatedFlow shows by the QFIs that a new PCC rule takes its server's packets, and no others.
func addDedicatedFlow(b *bed) {
	u := b.attach()
	f := dedicatedFlow(1)
	before := u.talk()
	before.server = f.server
	before.exchange()
	u.addFlow(f)
	u.talkOn(f).exchange()
	u.talk().exchange()
	otherPort := u.talk()
	otherPort.server = netip.AddrPortFrom(f.server.Addr(), f.server.Port()+1)
	otherPort.exchange()
}
