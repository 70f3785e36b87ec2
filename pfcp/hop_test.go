package pfcp

import (
	"encoding/binary"
	"encoding/hex"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
)

func vendorIE(kind uint16, parts ...[]byte) *ie.IE {
	return ie.NewVendorSpecificIE(kind, 32473, slices.Concat(parts...))
}

func candidateID(id uint16) []byte {
	return must(vendorIE(32771, binary.BigEndian.AppendUint16(nil, id)).Marshal())
}

// createCandidate gives candidate n the downlink TEID 100+n.
func createCandidate(id uint16, more ...[]byte) *ie.IE {
	return vendorIE(32770, candidateID(id), must(tunnel(100+uint32(id)).Marshal()), slices.Concat(more...))
}

func removeCandidate(id uint16) *ie.IE { return vendorIE(32772, candidateID(id)) }
func serviceType(kind byte) *ie.IE     { return vendorIE(32779, []byte{kind}) }
func join(seid uint64) *ie.IE          { return vendorIE(32780, binary.BigEndian.AppendUint64(nil, seid)) }

func nameTunnel(teid uint32) *ie.IE {
	return updateFAR(2, ie.NewGroupedIE(ie.UpdateForwardingParameters, tunnel(teid)))
}

func candidates(first, last uint16) (ies []*ie.IE) {
	for id := first; id <= last; id++ {
		ies = append(ies, createCandidate(id))
	}
	return ies
}

func TestCreatedCandidate(t *testing.T) {
	simulate(t, func(r *rig) {
		equal(t, "features", r.associate().value(32769), []byte{7})
		p := r.plain(createCandidate(1))
		const id1 = "800300047ed90001"
		equal(t, "chosen", hex.EncodeToString(p.response.value(32773)), id1+"0015000901"+"70000002"+"c0000203")
		given := must(ie.NewFTEID(1, 9, n3v4.AsSlice(), nil, 0).Marshal())
		equal(t, "given", hex.EncodeToString(p.modify(createCandidate(1, given)).value(32773)), id1+hex.EncodeToString(given))
		equal(t, "candidates", p.rules().HopOn.Candidates, []session.Candidate{
			{ID: 1, Remote: session.FTEID{TEID: 101, V4: gnb}, Local: session.FTEID{TEID: 9, V4: n3v4}},
		})
	})
}

func TestAnotherEnterpriseIsSkipped(t *testing.T) {
	simulate(t, func(r *rig) {
		equal(t, "Enterprise ID", all(r.associate().IEs, 32769)[0].EnterpriseID, 99)
		p := r.plain(createCandidate(1), serviceType(1))
		equal(t, "hop-on", p.rules().HopOn, nil)
	}, func(r *rig) { r.cfg.EnterpriseID = 99 })
}

func TestWhenTheSMFNamesATunnel(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(candidates(1, 2)...)
		for _, step := range []struct {
			name       string
			ie         *ie.IE
			activate   *uint16
			own, named uint32
		}{
			{"the FAR's own", nameTunnel(50), nil, 50, 50},
			{"a candidate's", nameTunnel(102), new(uint16(2)), 50, 102},
			{"the same again", nameTunnel(102), nil, 50, 102},
			{"candidate 0's", nameTunnel(50), new(uint16(0)), 50, 50},
			{"another", nameTunnel(60), new(uint16(0)), 60, 60},
			{"a candidate's", nameTunnel(101), new(uint16(1)), 60, 101},
			{"that one removed", removeCandidate(1), nil, 60, 60},
			{"the last one's", nameTunnel(102), new(uint16(2)), 60, 102},
			{"the last one removed", removeCandidate(2), nil, 60, 60},
			{"with no candidates", nameTunnel(70), nil, 60, 70},
			{"a new candidate", createCandidate(3), nil, 70, 70},
		} {
			p.modify(step.ie)
			equal(t, step.name+": activated", r.dp.last.Activate, step.activate)
			equal(t, step.name+": TEIDs", []uint32{p.rules().HopOn.Own.TEID, p.rules().FAR(2).Tunnel.TEID}, []uint32{step.own, step.named})
		}
	})
}

func TestHopOnRefusals(t *testing.T) {
	bearer := ie.New(ie.FTEID, []byte{0x0d, 2})
	for name, c := range map[string]struct {
		cause int
		ies   []*ie.IE
	}{
		"nine candidates":           {75, candidates(2, 9)},
		"candidate 0":               {69, []*ie.IE{createCandidate(0)}},
		"no Candidate ID":           {66, []*ie.IE{vendorIE(32770, must(tunnel(7).Marshal()))}},
		"no tunnel":                 {66, []*ie.IE{vendorIE(32770, candidateID(2))}},
		"another candidate's":       {73, []*ie.IE{vendorIE(32770, candidateID(2), must(tunnel(101).Marshal()))}},
		"removing an unknown one":   {73, []*ie.IE{removeCandidate(2)}},
		"a second uplink tunnel":    {73, []*ie.IE{createPDR(3, 1, pdi(access, bearer))}},
		"a second downlink tunnel":  {73, []*ie.IE{createPDR(3, 3, pdi(core)), createFAR(3, forw, forwarding(access, tunnel(51)))}},
		"no uplink":                 {73, []*ie.IE{ie.NewRemovePDR(ie.NewPDRID(1))}},
		"no UE address":             {73, []*ie.IE{createPDR(1, 1, pdi(access, choose)), createPDR(2, 2, pdi(core))}},
		"becoming a service":        {73, []*ie.IE{serviceType(2)}},
		"a lifetime":                {69, []*ie.IE{vendorIE(32781, []byte{0, 0, 0, 9})}},
		"joining beside candidates": {73, []*ie.IE{join(5)}},
		"joining nothing":           {73, []*ie.IE{removeCandidate(1), join(5)}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain(createCandidate(1))
				want := p.rules().Clone()
				equal(t, "cause", p.try(c.ies...).cause(), c.cause)
				p.modify(candidates(2, 8)...)
				p.modify(slices.Concat([]*ie.IE{removeCandidate(2), removeCandidate(3), removeCandidate(4), removeCandidate(5)},
					[]*ie.IE{removeCandidate(6), removeCandidate(7), removeCandidate(8)})...)
				equal(t, "session", p.rules().Session, want)
			})
		})
	}
}

func TestForwardingInAHandoverIsNoCandidate(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createCandidate(1))
		p.modify(createPDR(3, 3, pdi(access, ie.New(ie.FTEID, []byte{0x0d, 10}))), createFAR(3, forw, forwarding(access, tunnel(77))))
		equal(t, "follows", []bool{p.rules().Follows(p.rules().FAR(2)), p.rules().Follows(p.rules().FAR(3))}, []bool{true, false})
	})
}

func TestOnlyItsOwnSMFJoinsAService(t *testing.T) {
	simulate(t, func(r *rig) {
		service := r.establish(append(candidates(1, 32), serviceType(1))...)
		equal(t, "Created Candidates", len(all(service.response.IEs, 32773)), 32)
		equal(t, "rules in a service", service.try(createFAR(1, drop)).cause(), 73)

		member, stranger := r.plain(join(service.seid)), r.newSMF("192.0.2.11:8805")
		member.modify(nameTunnel(120))
		equal(t, "activated", r.dp.last.Activate, new(uint16(20)))
		stranger.associate()
		equal(t, "another SMF", stranger.plain().try(join(service.seid)).cause(), 73)
		equal(t, "no service", r.plain().try(join(member.seid)).cause(), 73)

		service.delete()
		member.modify()
		equal(t, "the member's tunnel", member.rules().FAR(2).Tunnel.TEID, 50)
		equal(t, "hops", member.rules().Hops(), false)
	})
}

func TestSessionlessService(t *testing.T) {
	service := func(routes ...string) []*ie.IE {
		var framed []*ie.IE
		for _, route := range routes {
			framed = append(framed, ie.NewFramedRoute(route))
		}
		return []*ie.IE{
			serviceType(2), createCandidate(1), createFAR(1, forw, forwarding(core)), createFAR(2, forw, forwarding(access)),
			createPDR(1, 1, pdi(access, append(framed, choose)...)), createPDR(2, 2, pdi(core, framed...)),
		}
	}
	simulate(t, func(r *rig) {
		equal(t, "too wide", r.exchange(r.establishment(service("10.0.0.0/11")...)).cause(), 73)
		equal(t, "two prefixes", r.exchange(r.establishment(service("10.0.0.0/16", "10.1.0.0/16")...)).cause(), 73)
		equal(t, "unknown type", r.exchange(r.establishment(serviceType(3))).cause(), 76)
		p := r.establish(service("10.0.0.0/12")...)
		equal(t, "lifetime", p.rules().HopOn.Lifetime, time.Hour)
		p.modify(vendorIE(32781, []byte{0, 0, 0, 9}))
		equal(t, "lifetime", p.rules().HopOn.Lifetime, 9*time.Second)
		equal(t, "prefix", p.rules().Prefixes(), []netip.Prefix{netip.MustParsePrefix("10.0.0.0/12")})
	})
}

func TestHopReport(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.establish(plainRules("10.0.0.1", createCandidate(1))...)
		r.raise(session.Hop{SEID: p.seid, Sequence: 1, Candidate: 1, Dummy: true})
		r.raise(session.Hop{SEID: p.seid, Sequence: 2, Previous: 1, HasPrevious: true})
		const ue = "005d0005020a000001"
		reports := r.reports()
		equal(t, "Report Type", reports[0].value(ie.ReportType), []byte{0x40})
		equal(t, "first", hex.EncodeToString(reports[0].value(32774)), "800a00067ed900000001"+"800300047ed90001"+"800800037ed902"+ue)
		equal(t, "second", hex.EncodeToString(reports[1].value(32774)), "800a00067ed900000002"+"800300047ed90000"+"800700047ed90001"+"800800037ed901"+ue)
	})
}

func TestTheLatestHopIsReportedHoweverLongTheSMFIsAway(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createCandidate(1))
		r.onReport = lose
		for sequence := range uint32(20) {
			r.raise(session.Hop{SEID: p.seid, Sequence: sequence + 1, Candidate: 1})
		}
		r.pass(10 * round)
		r.take(message.MsgTypeSessionReportRequest)
		r.onReport = nil
		r.pass(10 * round)
		reports := r.reports()
		equal(t, "reports", len(reports), 1)
		equal(t, "Hop Sequence", number(reports[0].value(32774)[6:10]), 20)
	})
}
