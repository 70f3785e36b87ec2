package pfcp

import (
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
)

// These tests hold the habits of Open5GS, free5GC, SD-Core and OAI in session requests.

func asking(id uint16, source uint8, fteid ...byte) *ie.IE {
	return createPDR(id, 1, pdi(source, ie.New(ie.FTEID, fteid)))
}

func created(m reply) (fteids []session.FTEID) {
	for _, i := range all(m.IEs, ie.CreatedPDR) {
		f := must(i.FTEID())
		fteid := session.FTEID{TEID: f.TEID}
		if f.HasIPv4() {
			fteid.V4 = addr(f.IPv4Address.String())
		}
		if f.HasIPv6() {
			fteid.V6 = addr(f.IPv6Address.String())
		}
		fteids = append(fteids, fteid)
	}
	return fteids
}

func TestOpen5GSChooseIDLastsAsLongAsTheSession(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.establish(asking(1, access, 0x0f, 5), asking(2, ie.SrcInterfaceCPFunction, 0x07), asking(3, access, 0x0f, 5), createFAR(1, drop))
		shared, own := session.FTEID{TEID: 0x7000_0001, V4: n3v4, V6: n3v6}, session.FTEID{TEID: 0x7000_0002, V4: n3v4, V6: n3v6}
		equal(t, "F-TEIDs", created(p.response), []session.FTEID{shared, own, shared})
		p.modify(ie.NewRemovePDR(ie.NewPDRID(1)), ie.NewRemovePDR(ie.NewPDRID(3)))
		r.dp.ipv4Only = true
		equal(t, "a later flow, and indirect forwarding", created(p.modify(asking(4, access, 0x0f, 5), asking(5, access, 0x0f, 10))),
			[]session.FTEID{shared, {TEID: 0x7000_0003, V4: n3v4}})
	})
}

func TestSDCoreGetsOneTEIDForCHAlone(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.establish(asking(1, access, 4), asking(2, access, 4), asking(3, core, 4), createFAR(1, drop))
		one := session.FTEID{TEID: 0x7000_0001, V4: n3v4}
		equal(t, "F-TEIDs", created(p.response), []session.FTEID{one, one, {TEID: 0x7000_0002, V4: n3v4}})
		again := p.modify(asking(1, access, 4), updatePDR(2, pdi(access, ie.New(ie.FTEID, []byte{4}))))
		equal(t, "PDRs sent again", created(again), []session.FTEID{one, one})
	})
}

func TestOAIGetsATEIDForEachPDRWithoutChooseID(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.establish(asking(1, access, 5), asking(2, access, 5), createFAR(1, drop))
		want := []session.FTEID{{TEID: 0x7000_0001, V4: n3v4}, {TEID: 0x7000_0002, V4: n3v4}}
		equal(t, "F-TEIDs", created(p.response), want)
		equal(t, "a PDR sent again", created(p.modify(asking(2, access, 5))), want[1:])
	})
}

func TestSDCoreGetsOneUEAddressForTheSession(t *testing.T) {
	simulate(t, func(r *rig) {
		chv4 := ie.New(ie.UEIPAddress, []byte{0x10})
		p := r.establish(createPDR(1, 1, pdi(access, chv4)), createPDR(2, 1, pdi(core, chv4)), createFAR(1, drop))
		want := session.UEAddress{V4: addr("10.200.0.1")}
		equal(t, "addresses", []session.UEAddress{p.rules().Allocated, p.rules().PDR(1).UE, p.rules().PDR(2).UE}, []session.UEAddress{want, want, want})
		equal(t, "told", p.response.value(ie.CreatedPDR, ie.UEIPAddress), ueIP("10.200.0.1").Payload)
		both := p.modify(createPDR(3, 1, pdi(core, ie.New(ie.UEIPAddress, []byte{0x33}))))
		equal(t, "with IPv6 added", both.value(ie.CreatedPDR, ie.UEIPAddress), ie.NewUEIPAddress(3, "10.200.0.1", "2001:db8:200:2::1", 0, 0).Payload)
		equal(t, "told of the SMF's own choice", r.plain().response.value(ie.CreatedPDR, ie.UEIPAddress), nil)
	})
}

func TestOpen5GSRestoresSessionsWithTheirOldFTEIDs(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.establish(asking(1, access, 1, 0x70, 0, 0, 9, 192, 0, 2, 3), createFAR(1, drop), ie.NewPFCPSEReqFlags(1))
		equal(t, "tunnel", p.rules().PDR(1).Local, session.FTEID{TEID: 0x7000_0009, V4: n3v4})
		equal(t, "Created PDRs", created(p.response), nil)
	})
}

func TestOpen5GSOf2020PutsItsUEsInOnePrefix(t *testing.T) {
	simulate(t, func(r *rig) {
		with := func(v4, v6 string) []*ie.IE {
			return []*ie.IE{createPDR(1, 1, pdi(core, ie.NewUEIPAddress(3, v4, v6, 0, 0))), createFAR(1, drop)}
		}
		has := func(p *pdu) string { return p.rules().PDR(1).UE.V6.String() }
		other := r.newSMF("192.0.2.11:8805")
		other.associate()
		first := r.establish(with("10.0.0.2", "cafe::2")...)
		equal(t, "cause for another SMF", other.exchange(other.establishment(with("10.0.0.3", "cafe::3")...)).cause(), 73)
		// Each of these claims what the one before has, and is no second UE in its /64.
		for _, ue := range [][2]string{{"10.0.0.3", "cafe::2"}, {"10.0.0.4", "cafe::"}, {"10.0.0.4", "cafe::3"}, {"10.0.0.4", "cafe::2"}, {"10.0.0.2", "cafe::2"}} {
			older := first
			first = r.establish(with(ue[0], ue[1])...)
			equal(t, "the older session", older.exists(), false)
		}
		equal(t, "alone", has(first), "cafe::2/64")
		second, third := r.establish(with("10.0.0.3", "cafe::3")...), r.establish(with("10.0.0.4", "cafe::4")...)
		first.modify(with("10.0.0.2", "cafe::2")...)
		apart := r.establish(with("10.0.0.5", "cafe:1::5")...)
		equal(t, "addresses", []string{has(first), has(second), has(third), has(apart)},
			[]string{"cafe::2/128", "cafe::3/128", "cafe::4/128", "cafe:1::5/64"})
	})
}

func TestOpen5GSBidirectionalFilterHasTextOnOnePDROnly(t *testing.T) {
	simulate(t, func(r *rig) {
		byID := pdi(access, ie.NewSDFFilter("", "", "", "", 7))
		described := func(text string) *ie.IE { return pdi(core, ie.NewSDFFilter(text, "", "", "", 7)) }
		p := r.plain(createPDR(3, 1, byID), createPDR(4, 2, described("permit out 17 from any to assigned")))
		p.modify(createPDR(5, 1, byID))
		check := func(s *session.Session, protocol uint8) {
			for id := uint16(3); id <= 5; id++ {
				equal(t, "filters", s.PDR(id).Filters, []session.Filter{{ID: 7, HasID: true, Protocol: protocol, HasProtocol: true}})
			}
		}
		before := p.rules().Session
		p.modify(updatePDR(4, described("permit out 6 from any to assigned")))
		check(before, 17)
		check(p.rules().Session, 6)
	})
}

func TestTolerated(t *testing.T) {
	rs := session.Filter{Remote: session.Endpoint{Prefix: prefix("ff02::2/128")}, Protocol: 58, HasProtocol: true}
	tunnel50 := session.FTEID{TEID: 50, V4: gnb}
	v6 := func(flags ...byte) *ie.IE {
		return ie.New(ie.UEIPAddress, append(append(flags[:1:1], addr("2001:db8:1::").AsSlice()...), flags[1:]...))
	}
	for name, c := range map[string]struct {
		ie   *ie.IE
		want any
	}{
		"FORW with no tunnel yet":       {createFAR(2, forw, forwarding(access)), session.FAR{ID: 2, Action: session.Forward}},
		"FORW with no parameters":       {createFAR(2, forw), session.FAR{ID: 2, Action: session.Forward}},
		"a tunnel of zeros":             {createFAR(2, drop, forwarding(access, ie.NewOuterHeaderCreation(0x100, 0, "0.0.0.0", "", 0, 0, 0))), session.FAR{ID: 2}},
		"OAI idle with NOCP alone":      {updateFAR(2, ie.NewApplyAction(nocp)), session.FAR{ID: 2, Action: session.Buffer, NotifyCP: true, Tunnel: tunnel50}},
		"BUFF with a BAR that is not":   {createFAR(2, buff, ie.NewBARID(9)), session.FAR{ID: 2, Action: session.Buffer}},
		"SD-Core N6-LAN":                {createFAR(2, forw, forwarding(2)), session.FAR{ID: 2, Action: session.Forward, Destination: session.N6LAN}},
		"free5GC large IDs":             {createFAR(1<<32-1, drop), session.FAR{ID: 1<<32 - 1}},
		"an empty unsupported IE":       {createFAR(2, drop, forwarding(access, ie.New(ie.RedirectInformation, nil))), session.FAR{ID: 2}},
		"unknown and vendor IEs":        {createFAR(2, drop, ie.New(999, []byte{1}), ie.New(40000, nil)), session.FAR{ID: 2}},
		"4G tunnel":                     {createFAR(2, drop, forwarding(access, ie.NewTGPPInterfaceType(0))), session.FAR{ID: 2, Reference: session.S1U}},
		"Sxa with no Precedence":        {createPDR(2, 2, pdi(access)), session.PDR{ID: 2, FAR: 2}},
		"OAI URR IDs that name nothing": {createPDR(2, 2, pdi(access), ie.NewURRID(3)), session.PDR{ID: 2, FAR: 2, URRs: []uint32{3}}},
		"one-octet header removal":      {createPDR(2, 2, pdi(access), ie.New(ie.OuterHeaderRemoval, []byte{6})), session.PDR{ID: 2, FAR: 2}},
		"router solicitation": {
			createPDR(2, 2, pdi(access, filter("permit out 58 from ff02::2/128 to assigned"))),
			session.PDR{ID: 2, FAR: 2, Filters: []session.Filter{rs}},
		},
		"downlink with S/D clear": {
			createPDR(2, 2, pdi(core, ueIP("10.7.7.7"))),
			session.PDR{ID: 2, FAR: 2, Source: session.Core, UE: session.UEAddress{V4: addr("10.7.7.7")}},
		},
		"delegated prefix":      {createPDR(2, 2, pdi(access, v6(0x09, 8))), session.PDR{ID: 2, FAR: 2, UE: session.UEAddress{V6: prefix("2001:db8:1::/56")}}},
		"delegation and length": {createPDR(2, 2, pdi(access, v6(0x49, 8, 128))), session.PDR{ID: 2, FAR: 2, UE: session.UEAddress{V6: prefix("2001:db8:1::/128")}}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain()
				p.modify(c.ie)
				switch want := c.want.(type) {
				case session.FAR:
					equal(t, "FAR", *p.rules().FAR(want.ID), want)
				case session.PDR:
					equal(t, "PDR", *p.rules().PDR(want.ID), want)
				}
			})
		})
	}
}

func TestOAISessionWithARuleTwiceAndThenNone(t *testing.T) {
	simulate(t, func(r *rig) {
		request := r.establishment(createPDR(1, 1, pdi(access)), createFAR(1, drop), createFAR(1, forw), createURR(0, 0))
		request.SetSEID(1234)
		p := &pdu{smf: r.smf, seid: number(r.exchange(request).value(ie.FSEID)[1:9])}
		equal(t, "FARs", p.rules().FARs, []session.FAR{{ID: 1, Action: session.Forward, Destination: session.Core}})
		p.up(10)
		idle := p.modify(ie.NewRemovePDR(ie.NewPDRID(1)), ie.NewRemoveFAR(ie.NewFARID(1)))
		equal(t, "IEs, among which OAI can read no usage", idle.types(), []uint16{ie.Cause})
		equal(t, "final usage", usageIn(p.delete()), []used{{Trigger: termr, Up: 10}})
	})
}

func TestFree5GCPriorityAndRepeatedFSEID(t *testing.T) {
	simulate(t, func(r *rig) {
		p, fseid := r.plain(), ie.NewFSEID(1, r.addr.Addr().AsSlice(), nil)
		// SD-Core's deletion has an F-SEID too.
		for _, kind := range []uint8{message.MsgTypeSessionModificationRequest, message.MsgTypeSessionDeletionRequest} {
			request := r.request(kind, p.seid, fseid, ie.NewVendorSpecificIE(32770, 18681, []byte{1}))
			request.SetMP(12)
			equal(t, "cause", r.exchange(request).cause(), 1)
		}
	})
}

func TestSNDEMIsReadInsideUpdateForwardingParameters(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		p.modify(updateFAR(2, ie.NewUpdateForwardingParameters(tunnel(51), ie.NewPFCPSMReqFlags(2))))
		equal(t, "End Markers", r.dp.last.EndMarkers, []uint32{2})
		p.modify(updateFAR(2, ie.NewUpdateForwardingParameters(tunnel(52), ie.NewPFCPSMReqFlags(0))))
		equal(t, "End Markers without SNDEM", r.dp.last.EndMarkers, nil)
	})
}

func TestFree5GCUpdatesAFARWithNoActionFlag(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		p.modify(goIdle)
		p.modify(updateFAR(2, ie.NewApplyAction(0), ie.NewUpdateForwardingParameters(tunnel(51))))
		equal(t, "FAR", *p.rules().FAR(2), session.FAR{ID: 2, Action: session.Buffer, NotifyCP: true, Tunnel: session.FTEID{TEID: 51, V4: gnb}})
	})
}

func TestFree5GCGetsAllUsageInResponsesThatItReads(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(manyURRs(session.MaxURRs)...)
		m := p.modify(ie.NewPFCPSMReqFlags(4))
		equal(t, "Additional Usage Reports Information", m.value(ie.AdditionalUsageReportsInformation), nil)
		equal(t, "reports", len(usageIn(m))+len(usageIn(r.reports()...)), session.MaxURRs)

		const busy = 30
		for i := range uint32(busy) {
			p.rules().urrs[10+2*i].usage.Uplink = session.Count{Packets: 1, Bytes: 100}
		}
		r.onReport = lose // it handles them only after the response
		m = p.delete()
		equal(t, "Additional Usage Reports Information", m.value(ie.AdditionalUsageReportsInformation), nil)
		var charged uint64
		for _, report := range usageIn(m) {
			charged += report.Up
		}
		equal(t, "usage in the response", charged, busy*100)
	})
}

func TestOpen5GSRenewsAGrantWithItsVolumeQuotaAlone(t *testing.T) {
	for name, c := range map[string]struct {
		triggers uint32
		ie       *ie.IE
		report   uint32
	}{
		"Time Quota":          {timqu, ie.NewTimeQuota(time.Minute), timqu},
		"Quota Validity Time": {quvti, ie.New(ie.QuotaValidityTime, []byte{0, 0, 0, 60}), lapsed},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain(createURR(1, volqu|c.triggers, totalQuota(1000), c.ie))
				for grant := range uint32(3) {
					equal(t, "passes with a grant", p.up(1), true)
					r.pass(time.Minute - time.Second)
					r.expect()
					r.pass(time.Second)
					r.expect(used{URR: 1, Sequence: grant, Trigger: c.report, Up: 1, Seconds: 60})
					p.modify(updateURR(1, totalThreshold(500)))
					equal(t, "passes after an update that grants nothing", p.up(1), false)
					r.restart(0)
					p.modify(updateURR(1, totalQuota(1000)))
				}
			})
		})
	}
}

func TestOpen5GSPagesAgainOnlyOnANewReport(t *testing.T) {
	for interval, want := range map[time.Duration]int{10 * time.Second: 1, 0: 0} {
		simulate(t, func(r *rig) {
			p := r.idle()
			p.buffer(2)
			r.pass(time.Hour)
			equal(t, "reports while no more comes", len(r.reports()), 1)
			p.buffer(2)
			equal(t, "reports of a packet much later", len(r.reports()), want)
			p.buffer(2)
			p.buffer(3)
			r.pass(9 * time.Second)
			equal(t, "reports within the interval", len(r.reports()), 0)
			r.pass(time.Second)
			equal(t, "reports after it", len(r.reports()), want)
			p.buffer(2)
			p.modify(wake)
			r.pass(time.Hour)
			equal(t, "reports once the UE is awake", len(r.reports()), 0)
		}, func(r *rig) { r.cfg.Renotify = interval })
	}
}

func TestThePoolIsChosenByTheDNN(t *testing.T) {
	chv4 := ie.New(ie.UEIPAddress, []byte{0x10})
	up := createPDR(1, 1, pdi(access, chv4, ie.NewNetworkInstance("ran")))
	simulate(t, func(r *rig) {
		r.establish(up, createFAR(1, drop))
		r.establish(up, createPDR(2, 1, pdi(core, chv4, ie.NewNetworkInstance("internet"))), createFAR(1, drop))
		r.establish(up, createFAR(1, drop), ie.NewAPNDNN("ims"))
		equal(t, "pools", r.dp.poolsAsked, []string{"ran", "internet", "ims"})
	})
}

// None of these changes what becomes of a packet, so none may fail the request that it is in.
func TestOdditiesDoNotFailARequest(t *testing.T) {
	for name, oddity := range map[string]*ie.IE{
		"removing an unknown PDR":        ie.NewRemovePDR(ie.NewPDRID(9)),
		"removing an unknown FAR":        ie.NewRemoveFAR(ie.NewFARID(9)),
		"removing an unknown QER":        ie.NewRemoveQER(ie.NewQERID(9)),
		"removing an unknown URR":        ie.NewRemoveURR(ie.NewURRID(9)),
		"removing an unknown BAR":        ie.NewRemoveBAR(ie.NewBARID(9)),
		"removing a traffic endpoint":    ie.NewRemoveTrafficEndpoint(ie.NewTrafficEndpointID(1)),
		"deactivating a predefined rule": updatePDR(1, ie.NewDeactivatePredefinedRules("x")),
		"querying an unknown URR":        query(9),
		"updating a BAR that is not":     ie.NewUpdateBARWithinSessionModificationRequest(ie.NewBARID(1)),
		"no Gate Status":                 ie.NewCreateQER(ie.NewQERID(9)),
		"no Reporting Triggers":          ie.NewCreateURR(ie.NewURRID(9), ie.NewMeasurementMethod(0, 1, 0)),
		"an empty SDF filter":            createPDR(9, 2, pdi(core, ie.New(ie.SDFFilter, nil))),
		"an empty flow description":      createPDR(9, 2, pdi(core, ie.New(ie.SDFFilter, []byte{1, 0, 0, 0}))),
		"capitals and a final NUL":       createPDR(9, 2, pdi(core, filter("PERMIT out UDP from any to assigned\x00"))),
		"one UE address twice":           createPDR(9, 2, pdi(core, ueIP("10.1.1.1"), ueIP("10.1.1.1"))),
		"a pool that nothing draws on":   createPDR(9, 2, pdi(core), ie.NewUEIPAddressPoolIdentity("p")),
		"a short S-NSSAI":                ie.New(ie.SNSSAI, []byte{1, 0}),
		"an empty PDN Type":              ie.New(ie.PDNType, nil),
		"Trace Information":              ie.New(ie.TraceInformation, []byte{1}),
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain()
				p.modify(oddity, updateFAR(2, ie.NewUpdateForwardingParameters(tunnel(51))))
				equal(t, "the rest of the request", p.rules().FAR(2).Tunnel.TEID, 51)
			})
		})
	}
}

func TestAnEmptyFilterDoesNotWidenOthers(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createPDR(9, 2, pdi(core, ie.New(ie.SDFFilter, nil), filter("permit out 17 from any to assigned"))))
		equal(t, "filters", p.rules().PDR(9).Filters, []session.Filter{{Protocol: 17, HasProtocol: true}})
	})
}

func TestOpen5GSGetsAtMostEightReportsInAResponse(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(10)))
		r.onReport = lose
		for range maxUnanswered + 1 {
			p.up(10)
		}
		r.pass(round)
		got := usageIn(p.delete())
		equal(t, "reports, and the last one's sequence number", []int{len(got), int(got[len(got)-1].Sequence)}, []int{8, maxUnanswered})
	})
}
