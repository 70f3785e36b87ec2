package interop_test

import (
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"

	"hopon/internal/gtpu"
)

// A ue is a subscriber with one PDU session. The stand-ins' handlers may read only its SUPI, its DNN,
// and the fields that are atomic or channels.
type ue struct {
	bed       *bed
	supi, dnn string

	transfers chan message // each N1N2MessageTransfer from the SMF
	idle      atomic.Bool
	released  atomic.Bool // the SMF has told the AMF that the session has ended

	contextURL       string
	addr, linkLocal  netip.Addr
	gnb              *gnb
	uplink, downlink tunnel
	flows            []radioFlow
}

// newUE returns a subscriber at the first gNB, with no session yet.
func (b *bed) newUE() *ue {
	u := &ue{bed: b, dnn: defaultDNN, gnb: b.gnbs[0], transfers: make(chan message, queueLength)}
	for number := 1; ; number++ {
		u.supi = fmt.Sprintf("imsi-00101%010d", number)
		if _, taken := b.ues.LoadOrStore(u.supi, u); !taken {
			return u
		}
	}
}

// attach returns a new subscriber with a session.
func (b *bed) attach() *ue {
	b.t.Helper()
	u := b.newUE()
	u.establish()
	return u
}

// ue returns the subscriber with that SUPI, or nil.
func (b *bed) ue(supi string) *ue {
	found, _ := b.ues.Load(supi)
	u, _ := found.(*ue)
	return u
}

// upf returns the UPF at which the UE's N3 tunnel ends.
func (u *ue) upf() *upf {
	u.bed.t.Helper()
	i := slices.IndexFunc(u.bed.upfs, func(candidate *upf) bool { return candidate.n3Addr == u.uplink.addr })
	if i < 0 {
		u.bed.t.Fatalf("the gNB was given %v, which is no UPF's N3 address", u.uplink.addr)
	}
	return u.bed.upfs[i]
}

func (u *ue) learnFlows(flows []radioFlow) {
	for _, f := range flows {
		if !slices.ContainsFunc(u.flows, func(known radioFlow) bool { return known.qfi == f.qfi }) {
			u.flows = append(u.flows, f)
		}
	}
}

// qfi returns the QFI that the SMF gave to the QoS flow with that 5QI.
func (u *ue) qfi(fiveQI int) uint8 {
	u.bed.t.Helper()
	i := slices.IndexFunc(u.flows, func(f radioFlow) bool { return f.fiveQI == fiveQI })
	if i < 0 {
		u.bed.t.Fatalf("the gNB was told of the QoS flows %+v, of which none has 5QI %d", u.flows, fiveQI)
	}
	return u.flows[i].qfi
}

// addFlow has the PCF add a QoS flow to the session of a UE that is not idle.
func (u *ue) addFlow(f qosFlow) {
	u.bed.t.Helper()
	u.bed.driver.addFlow(u, f)
	u.acceptModification(u.awaitModification())
}

// solicitPrefix returns the UE's global IPv6 address, from a Router Advertisement (TS 23.501 clause 5.8.2.2.3).
func (u *ue) solicitPrefix() netip.Addr {
	t := u.bed.t
	t.Helper()
	if !u.linkLocal.IsValid() {
		t.Fatal("the session has no IPv6")
	}
	u.gnb.sendPDU(u.uplink, true, u.qfi(defaultFiveQI), routerSolicitation(u.linkLocal))
	m := u.gnb.next(gtpu.GPDU, u.downlink)
	global, found := packet(m.Payload).advertisedPrefix()
	if qfi, _ := m.QFI(); !found || qfi != u.qfi(defaultFiveQI) {
		t.Fatalf("got %s, want a Router Advertisement with a prefix, on the default QoS flow", describe(m))
	}
	copy(global[8:], u.linkLocal.AsSlice()[8:])
	return netip.AddrFrom16(global)
}

// A conversation is UDP between a UE and a server, on one QoS flow.
type conversation struct {
	ue            *ue
	local, server netip.AddrPort
	fiveQI        int
	anchor        *upf // whose N6 it crosses
}

// talk returns a conversation on the default QoS flow.
func (u *ue) talk() conversation {
	u.bed.t.Helper()
	return conversation{u, netip.AddrPortFrom(u.addr, uePort), defaultServer, defaultFiveQI, u.upf()}
}

// talkOn returns a conversation that a PCC rule matches.
func (u *ue) talkOn(f qosFlow) conversation {
	u.bed.t.Helper()
	c := u.talk()
	c.server = f.server
	c.fiveQI = f.fiveQI
	return c
}

// sendUp sends an uplink packet of that size, whose fate the caller checks.
func (c conversation) sendUp(size int) packet {
	c.ue.bed.t.Helper()
	p := datagram(c.local, c.server, size)
	c.ue.gnb.sendPDU(c.ue.uplink, true, c.ue.qfi(c.fiveQI), p)
	return p
}

// sendDown sends a downlink packet of that size, whose fate the caller checks.
func (c conversation) sendDown(size int) packet {
	c.ue.bed.t.Helper()
	p := datagram(c.server, c.local, size)
	c.ue.bed.network.send(c.anchor, p)
	return p
}

// expectDown checks that the next packets at the UE's gNB are those that the server sent.
func (c conversation) expectDown(sent ...packet) {
	c.ue.bed.t.Helper()
	for _, p := range sent {
		c.ue.gnb.expectPDU(c.ue.downlink, c.ue.qfi(c.fiveQI), p.routed())
	}
}

// up carries one uplink packet of that size.
func (c conversation) up(size int) {
	c.ue.bed.t.Helper()
	c.ue.bed.network.expect(c.anchor, c.sendUp(size))
}

// down carries one downlink packet of that size.
func (c conversation) down(size int) {
	c.ue.bed.t.Helper()
	c.expectDown(c.sendDown(size))
}

// exchange carries one packet each way.
func (c conversation) exchange() {
	c.ue.bed.t.Helper()
	c.up(100)
	c.down(200)
}
