package netns_test

import (
	"net/netip"
	"slices"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/api"
	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

const (
	defaultQFI = 9
	// The IDs of a plain session's PDRs, and of their FARs.
	uplinkRule, downlinkRule = 1, 2
)

// A ue is a PDU session as its SMF and its gNB know it.
type ue struct {
	flow
	smfclient.Rules // a test edits these, and then calls establish or update

	t        testing.TB
	bed      *bed
	smf      *smf
	gnb      *endpoint
	v4, v6   netip.Addr
	teid     uint32           // of the downlink, at the gNB
	uplink   smfclient.Tunnel // at the UPF
	session  *smfclient.Session
	response smfclient.Message // to the establishment
	sent     smfclient.Rules
}

// plan returns a plain IPv4v6 session with addresses of its own, not yet established.
func (b *bed) plan() *ue {
	b.ues++
	n := b.ues
	u := &ue{t: b.t, bed: b, smf: b.smf, gnb: b.gnb, teid: 0x1000 + uint32(n)}
	u.Rules = smfclient.Rules{
		PDRs: []smfclient.PDR{
			{ID: uplinkRule, Precedence: 255, Source: smfclient.Access, Choose: smfclient.IPv4, ChooseID: 1, FAR: uplinkRule, QERs: []uint32{1}},
			{ID: downlinkRule, Precedence: 255, Source: smfclient.Core, FAR: downlinkRule, QERs: []uint32{1}},
		},
		FARs: []smfclient.FAR{
			{ID: uplinkRule, Action: smfclient.Forward, Destination: smfclient.Core, Network: "internet"},
			{ID: downlinkRule, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: b.gnb.tunnel(u.teid)},
		},
		QERs: []smfclient.QER{{ID: 1, QFI: defaultQFI}},
	}
	v4, v6 := pool.Addr().As4(), pool6.Addr().As16()
	v4[2], v4[3], v6[6], v6[7], v6[15] = byte(n>>8), byte(n), byte(n>>8), byte(n), 1
	return u.at(netip.AddrFrom4(v4), netip.AddrFrom16(v6))
}

// attach returns a plain session that is established.
func (b *bed) attach() *ue {
	b.t.Helper()
	return b.plan().establish()
}

// at gives a planned session other addresses.
func (u *ue) at(v4, v6 netip.Addr) *ue {
	u.v4, u.v6, u.flow = v4, v6, flowOf(v4)
	for i := range u.PDRs {
		u.PDRs[i].UE = []netip.Addr{v4, v6}
	}
	return u
}

// behind gives a planned session another gNB.
func (u *ue) behind(gnb *endpoint) *ue {
	u.gnb, u.downlinkFAR().Tunnel = gnb, gnb.tunnel(u.teid)
	return u
}

// addFlow adds PDRs id and id+1, for the uplink and downlink that a filter matches. They are
// like the plain ones but for their precedence and, if any are given, their QERs.
func (u *ue) addFlow(id uint16, filter string, qers ...uint32) (up, down *smfclient.PDR) {
	for i, p := range slices.Clone(u.PDRs[:2]) {
		p.ID, p.Precedence, p.Filters = id+uint16(i), uint32(id), []string{filter}
		if qers != nil {
			p.QERs = qers
		}
		u.PDRs = append(u.PDRs, p)
	}
	return &u.PDRs[len(u.PDRs)-2], &u.PDRs[len(u.PDRs)-1]
}

// measure has every PDR so far name the URRs.
func (u *ue) measure(urrs ...uint32) *ue {
	for i := range u.PDRs {
		u.PDRs[i].URRs = urrs
	}
	return u
}

func (u *ue) downlinkFAR() *smfclient.FAR { return &u.FARs[1] }

func (u *ue) establish(more ...*ie.IE) *ue {
	u.t.Helper()
	return u.establishAs(append(u.Create(), more...))
}

// establishAs sends other IEs than the rules' own.
func (u *ue) establishAs(ies []*ie.IE) *ue {
	u.t.Helper()
	check(u.t, u.tryToEstablish(ies))
	return u
}

func (u *ue) tryToEstablish(ies []*ie.IE) (err error) {
	u.session, u.response, err = u.smf.association.Establish(u.t.Context(), ies...)
	u.uplink = u.PDRs[0].Tunnel
	if !u.uplink.IsValid() {
		u.uplink = u.response.Created(uplinkRule)
	}
	u.remember()
	return err
}

func (u *ue) remember() { u.sent = cloneRules(u.Rules) }

// update sends what has changed in the rules, and any further IEs.
func (u *ue) update(more ...*ie.IE) smfclient.Message {
	u.t.Helper()
	response, err := u.session.Modify(u.t.Context(), append(u.Since(u.sent), more...)...)
	check(u.t, err)
	u.remember()
	return response
}

// setDownlink changes the downlink FAR's Apply Action.
func (u *ue) setDownlink(action smfclient.Action) {
	u.t.Helper()
	u.downlinkFAR().Action = action
	u.update()
}

func (u *ue) release() smfclient.Message {
	u.t.Helper()
	response, err := u.session.Delete(u.t.Context())
	check(u.t, err)
	return response
}

// send has the gNB send uplink packets on the default QoS flow.
func (u *ue) send(packets ...packet) {
	u.t.Helper()
	for _, p := range packets {
		u.gnb.send(u.uplink, p, gtpu.Container(true, defaultQFI))
	}
}

// expect checks that the gNB's next packets are those, one router later, on the default QoS flow.
func (u *ue) expect(sent ...packet) {
	u.t.Helper()
	for _, p := range sent {
		u.gnb.expect(u.teid, p.routed(), gtpu.Container(false, defaultQFI))
	}
}

// passUp checks that the packets are the next to reach N6. So it also shows that no earlier one did.
func (u *ue) passUp(packets ...packet) {
	u.t.Helper()
	// Each family has its own next hop, and one may be resolved before the other.
	for len(packets) > 0 {
		n := 1
		for n < len(packets) && packets[n].is6() == packets[0].is6() {
			n++
		}
		u.send(packets[:n]...)
		u.bed.n6.expect(packets[:n]...)
		packets = packets[n:]
	}
}

// passDown is passUp for the downlink.
func (u *ue) passDown(packets ...packet) {
	u.t.Helper()
	u.bed.n6.send(packets...)
	u.expect(packets...)
}

// exchange passes that many packets each way.
func (u *ue) exchange(up, down int) {
	u.t.Helper()
	u.passUp(several(up, u.up)...)
	u.passDown(several(down, u.down)...)
}

// report returns the SMF's next report, which must be of that type and for this session.
func (u *ue) report(kind uint64) smfclient.Message {
	u.t.Helper()
	r := u.smf.report()
	if r.Session != u.session || r.Number(ie.ReportType) != kind {
		u.t.Fatalf("got a %s of type %#x for SEID %d with usage %+v, want type %#x for SEID %d",
			r.Name(), r.Number(ie.ReportType), r.SEID, r.Usage(), kind, u.session.LocalSEID)
	}
	return r.Message
}

func (u *ue) traffic() api.Traffic {
	u.t.Helper()
	for _, s := range u.bed.sessions() {
		if s.SEID == u.session.RemoteSEID() {
			return s.Traffic
		}
	}
	u.t.Fatalf("the UPF does not list session %#x", u.session.RemoteSEID())
	panic("unreachable")
}

func (u *ue) awaitBuffered(packets int) {
	u.t.Helper()
	await(u.t, "the count of buffered packets", func() int { return u.traffic().Buffered }, packets)
}

const idle = smfclient.Buffer | smfclient.Notify

func bar(ies ...*ie.IE) *ie.IE { return ie.NewCreateBAR(append(ies, ie.NewBARID(1))...) }

// attachIdle returns a session that buffers its downlink and tells the SMF.
func (b *bed) attachIdle(more ...*ie.IE) *ue {
	b.t.Helper()
	u := b.plan()
	u.downlinkFAR().Action = idle
	return u.establish(more...)
}

// expectNoReport has a new session cause a report, which must be the SMF's next.
func (b *bed) expectNoReport() {
	b.t.Helper()
	marker := b.attachIdle()
	b.n6.send(marker.down())
	marker.report(reportDLDR)
}

func cloneRules(r smfclient.Rules) smfclient.Rules {
	return smfclient.Rules{PDRs: slices.Clone(r.PDRs), FARs: slices.Clone(r.FARs), QERs: slices.Clone(r.QERs), URRs: slices.Clone(r.URRs)}
}

// expectGone checks that the UPF carries neither direction of sessions that have ended, in a test with no other drops.
func (b *bed) expectGone(left int, gone ...*ue) {
	b.t.Helper()
	await(b.t, "the count of sessions", func() int { return len(b.sessions()) }, left)
	b.awaitMetric("hopon_sessions", left)
	for _, u := range gone {
		u.send(u.up())
		b.n6.send(u.down())
		b.gnb.next(gtpu.ErrorIndication, 0)
	}
	b.expectDrops(drops{"unknown_teid": len(gone), "no_session": len(gone)})
}

// wake resumes the downlink, and checks that exactly those packets were held.
func (u *ue) wake(held ...packet) {
	u.t.Helper()
	u.setDownlink(smfclient.Forward)
	marker := u.down()
	u.bed.n6.send(marker)
	u.expect(append(slices.Clone(held), marker)...)
}

// twin plans a session with another's addresses, in a Network Instance and at a gNB of its own.
func (u *ue) twin(network, gnb string) *ue {
	b := u.bed
	check(b.t, b.ran.AddAddr("n3", prefix(gnb+"/24")))
	twin := b.plan().at(u.v4, u.v6).behind(newEndpoint(b.t, b.ran, addr(gnb)))
	twin.FARs[0].Network = network
	return twin
}

// relayTo makes a planned session that of an intermediate UPF, which has no QER and knows no UE address.
func (u *ue) relayTo(anchor smfclient.Tunnel) *ue {
	u.QERs, u.FARs[0].Tunnel, u.PDRs[1].Choose = nil, anchor, smfclient.IPv4
	if anchor.Addr.Is6() {
		u.PDRs[1].Choose = smfclient.IPv6
	}
	for i := range u.PDRs {
		u.PDRs[i].UE, u.PDRs[i].QERs = nil, nil
	}
	return u
}

// askForAddress has a planned session leave its IPv4 address to the UPF.
func (u *ue) askForAddress() *ue {
	for i := range u.PDRs {
		u.PDRs[i].UE, u.PDRs[i].ChooseUE = nil, smfclient.IPv4
	}
	return u
}
