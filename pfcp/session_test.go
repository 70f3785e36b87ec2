package pfcp

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
)

// richRules use every IE that ends up in the datapath's rules.
func richRules() []*ie.IE {
	return []*ie.IE{
		createPDR(3, 3, ie.NewPrecedence(7), ie.NewOuterHeaderRemoval(6, 1),
			ie.NewQERID(3), ie.NewQERID(4), ie.NewQERID(3), ie.NewURRID(3), ie.NewURRID(4),
			pdi(access, ie.NewFTEID(3, 0xdead, n3v4.AsSlice(), n3v6.AsSlice(), 0), ie.NewNetworkInstanceFQDN("access.example"),
				ie.NewUEIPAddress(3, "10.9.9.9", "2001:db8:9::1", 0, 0), ie.NewQFI(5), ie.NewQFI(63), ie.NewTGPPInterfaceType(11),
				ie.NewFramedRoute("198.51.100.9/24 0.0.0.0 1"), ie.NewFramedIPv6Route("2001:db8:aa::/48 :: 1"), ie.NewFramedRouting(0),
				ie.NewSDFFilter("permit out 6 from 203.0.113.0/24 443 to assigned", "\xb9\xfc", "\x00\x00\x01\x00", "\xf1\x23\x45", 9))),
		createFAR(3, forw, ie.NewBARID(1), forwarding(core, ie.NewTransportLevelMarking(0xb8fc), ie.NewTGPPInterfaceType(21),
			ie.NewOuterHeaderCreation(0x0300, 77, "192.0.2.7", "2001:db8::7", 0, 0, 0))),
		group(ie.CreateQER, nil, []*ie.IE{
			ie.NewQERID(3), ie.NewGateStatus(1, 0), ie.NewMBR(400_000_000, 1<<40-1), ie.NewGBR(64, 128), ie.NewQFI(5), ie.NewRQI(1),
			ie.NewPagingPolicyIndicator(6), ie.NewPacketRate(3, 1, 10, 4, 20), ie.NewAveragingWindow(2000),
		}),
		createQER(4, ie.NewQFI(0)),
		createURR(3, volth|volqu|droth, ie.NewMeasurementInformation(0x11), ie.NewVolumeThreshold(6, 0, 100, 200),
			totalQuota(1000), ie.NewFARID(1), ie.NewDroppedDLTrafficThreshold(true, true, 5, 500)),
		createURR(4, timth|timqu|quhti|quvti|liusa|stopt, ie.NewTimeThreshold(2*time.Second), ie.NewTimeQuota(5*time.Second),
			ie.NewQuotaHoldingTime(9*time.Second), ie.NewQuotaValidityTime(11*time.Second), ie.NewInactivityDetectionTime(3),
			ie.NewLinkedURRID(3), ie.NewMonitoringTime(time.Date(2000, 1, 1, 0, 0, 4, 0, time.UTC)), ie.NewSubsequentTimeQuota(time.Second)),
		ie.NewCreateBAR(ie.NewBARID(1), ie.NewSuggestedBufferingPacketsCount(30)),
		ie.NewUserPlaneInactivityTimer(8 * time.Second),
	}
}

func TestRulesReachTheDatapath(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.establish(append(richRules(), createFAR(1, drop))...)
		equal(t, "session", p.rules().Session, &session.Session{
			SEID: p.seid, Owner: r.plain().rules().Owner,
			PDRs: []session.PDR{{
				ID: 3, Source: session.Access, Reference: session.N3, Precedence: 7, FAR: 3,
				Local: session.FTEID{TEID: 0xdead, V4: n3v4, V6: n3v6}, NetworkInstance: "access.example",
				UE:           session.UEAddress{V4: addr("10.9.9.9"), V6: prefix("2001:db8:9::1/64")},
				FramedRoutes: []netip.Prefix{prefix("198.51.100.0/24"), prefix("2001:db8:aa::/48")},
				QFIs:         1<<5 | 1<<63, DeleteContainer: true, QERs: []uint32{3, 4}, URRs: []uint32{3, 4},
				Filters: []session.Filter{{
					Remote: session.Endpoint{Prefix: prefix("203.0.113.0/24"), Ports: []session.PortRange{{Low: 443, High: 443}}},
					ID:     9, SPI: 256, FlowLabel: 0x12345, Protocol: 6, ToS: 0xb8, ToSMask: 0xfc,
					HasID: true, HasSPI: true, HasFlowLabel: true, HasProtocol: true,
				}},
			}},
			FARs: []session.FAR{{
				ID: 3, Action: session.Forward, Destination: session.Core, Reference: session.N9, ToS: 0xb8, ToSMask: 0xfc,
				Tunnel: session.FTEID{TEID: 77, V4: addr("192.0.2.7"), V6: addr("2001:db8::7")},
			}, {ID: 1}},
			QERs: []session.QER{{
				ID: 3, QFI: 5, HasQFI: true, PPI: 6, HasPPI: true, RQI: true,
				Uplink:   session.Enforcement{MBR: 400_000_000, GBR: 64, Period: 6 * time.Minute, Packets: 10, Closed: true},
				Downlink: session.Enforcement{MBR: 1<<40 - 1, GBR: 128, Period: 7 * 24 * time.Hour, Packets: 20},
			}, {ID: 4}},
			URRs: []session.URR{{ID: 3, BeforeQoS: true, HasQuotaFAR: true, QuotaFAR: 1, Limits: session.Limits{
				EventAt: session.Volume{Total: 1000, Uplink: 100, Downlink: 200}, Quota: session.Volume{Total: 1000},
				EventAtDropped: session.Count{Packets: 5, Bytes: 500},
			}}, {ID: 4, Limits: session.Limits{EventAt: session.Volume{Total: 1}}}},
			BAR: &session.BAR{ID: 1, Packets: 30},
		})
	})
}

func TestResponsesHaveNodeIDCauseAndTheSMFsSEID(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		equal(t, "IEs", p.response.types(), []uint16{ie.NodeID, ie.Cause, ie.FSEID, ie.CreatedPDR})
		equal(t, "F-SEID", p.response.value(ie.FSEID), ie.NewFSEID(p.seid, []byte{192, 0, 2, 1}, nil).Payload)
		refused := r.exchange(r.establishment(createPDR(1, 1, pdi(core))))
		equal(t, "IEs of a refusal", refused.types(), []uint16{ie.NodeID, ie.Cause, ie.OffendingIE})
		equal(t, "SEIDs", []uint64{p.response.SEID(), refused.SEID(), p.modify().SEID()}, []uint64{1, 2, 1})
		moved := ie.NewFSEID(9, gnb.AsSlice(), nil)
		equal(t, "SEID of a refused change of F-SEID", p.try(moved, updateFAR(9)).SEID(), 1)
		equal(t, "SEIDs after a change of F-SEID", []uint64{p.modify(moved).SEID(), p.delete().SEID()}, []uint64{9, 9})
		gone := p.try()
		equal(t, "cause and SEID for a session that is gone", []int{gone.cause(), int(gone.SEID())}, []int{65, 0})
		r.plain()
		equal(t, "cause once its slot is used again", p.try().cause(), 65)
	})
}

// many returns n IEs, made from the numbers from 10 up.
func many(n int, one func(id int) *ie.IE) (ies []*ie.IE) {
	for i := range n {
		ies = append(ies, one(10+i))
	}
	return ies
}

func TestRefusalsNameTheFaultAndChangeNothing(t *testing.T) {
	pdr9, far9, qer9, urr9 := []byte{0, 0, 9}, []byte{1, 0, 0, 0, 9}, []byte{2, 0, 0, 0, 9}, []byte{3, 0, 0, 0, 9}
	raw := func(kind uint16, value ...byte) *ie.IE { return ie.New(kind, value) }
	inPDI := func(ies ...*ie.IE) *ie.IE { return createPDR(9, 1, pdi(access, ies...)) }
	inForwarding := func(i *ie.IE) *ie.IE { return createFAR(9, forw, forwarding(core, i)) }
	for _, c := range []struct {
		name      string
		ie        *ie.IE
		cause     int
		offending uint16
		rule      []byte
	}{
		{"missing FAR", createPDR(9, 99, pdi(core)), 73, 0, pdr9},
		{"missing QER", createPDR(9, 1, pdi(core), ie.NewQERID(99)), 73, 0, pdr9},
		{"missing quota FAR", createURR(9, 0, ie.NewFARID(99)), 73, 0, urr9},
		{"removing a FAR in use", ie.NewRemoveFAR(ie.NewFARID(1)), 73, 0, []byte{0, 0, 1}},
		{"updating an unknown PDR", updatePDR(9), 73, 0, pdr9},
		{"updating an unknown FAR", updateFAR(9), 73, 0, far9},
		{"updating an unknown URR", updateURR(9), 73, 0, urr9},
		{"no PDR ID", ie.NewCreatePDR(pdi(core)), 66, ie.PDRID, nil},
		{"no PDI", createPDR(9, 1), 66, ie.PDI, nil},
		{"no FAR ID", ie.NewCreatePDR(ie.NewPDRID(9), pdi(core)), 67, ie.FARID, nil},
		{"no Source Interface", createPDR(9, 1, ie.NewPDI(choose)), 66, ie.SourceInterface, nil},
		{"no Apply Action", ie.NewCreateFAR(ie.NewFARID(9)), 66, ie.ApplyAction, nil},
		{"no action in a new FAR", createFAR(9, 0), 69, ie.ApplyAction, nil},
		{"named pool", createPDR(9, 1, pdi(core, raw(ie.UEIPAddress, 0x10)), ie.NewUEIPAddressPoolIdentity("p")), 73, ie.UEIPAddressPoolIdentity, pdr9},
		{"two actions", createFAR(9, forw|drop), 69, ie.ApplyAction, nil},
		{"F-TEID with no address", inPDI(raw(ie.FTEID, 0, 0, 0, 0, 1)), 69, ie.FTEID, nil},
		{"short F-TEID", inPDI(raw(ie.FTEID, 1, 0, 0, 0, 1, 10)), 68, ie.FTEID, nil},
		{"description beyond its IE", inPDI(raw(ie.SDFFilter, 1, 0, 0, 9, 'p'), ueIP("10.0.0.1")), 68, ie.SDFFilter, nil},
		{"bad filter", inPDI(filter("deny out ip from any to any")), 73, ie.SDFFilter, pdr9},
		{"filter ID that nothing describes", inPDI(ie.NewSDFFilter("", "", "", "", 5)), 73, 0, pdr9},
		{"bad framed route", inPDI(ie.NewFramedRoute("2001:db8::/32")), 73, ie.FramedRoute, pdr9},
		{"two IPv4 addresses", inPDI(ueIP("10.1.1.1"), ueIP("10.1.1.2")), 73, ie.UEIPAddress, pdr9},
		{"prefix longer than 128", inPDI(ie.NewUEIPAddress(0x41, "", "2001:db8::", 0, 129)), 69, ie.UEIPAddress, nil},
		{"too many QERs", createPDR(9, 1, append(many(9, func(i int) *ie.IE { return ie.NewQERID(uint32(i)) }), pdi(core))...), 73, ie.QERID, pdr9},
		{"too many filters", inPDI(many(257, func(int) *ie.IE { return filter("permit out ip from any to any") })...), 73, ie.SDFFilter, pdr9},
		{"Ethernet session", ie.NewPDNType(ie.PDNTypeEthernet), 73, ie.PDNType, []byte{0, 0, 1}},
		{"Ethernet filter", inPDI(ie.NewEthernetPacketFilter(ie.NewEthertype(0x88f7))), 73, ie.EthernetPacketFilter, pdr9},
		{"application detection", inPDI(ie.NewApplicationID("video")), 73, ie.ApplicationID, pdr9},
		{"predefined rule", ie.NewCreatePDR(ie.NewPDRID(9), pdi(core), ie.NewActivatePredefinedRules("x")), 73, ie.ActivatePredefinedRules, pdr9},
		{"5G VN interface", createPDR(9, 1, pdi(4)), 73, ie.SourceInterface, pdr9},
		{"removing a UDP header", createPDR(9, 1, pdi(core), ie.NewOuterHeaderRemoval(2, 0)), 73, ie.OuterHeaderRemoval, pdr9},
		{"redirect", inForwarding(ie.NewRedirectInformation(2, "http://example.com")), 73, ie.RedirectInformation, far9},
		{"header enrichment", inForwarding(ie.NewHeaderEnrichment(0, "a", "b")), 73, ie.HeaderEnrichment, far9},
		{"forwarding policy", inForwarding(ie.NewForwardingPolicy("p")), 70, ie.ForwardingPolicy, far9},
		{"C-TAG", inForwarding(raw(ie.OuterHeaderCreation, 0x40, 0, 1, 2, 3)), 73, ie.OuterHeaderCreation, far9},
		{"core tunnel to nowhere", inForwarding(ie.NewOuterHeaderCreation(0x100, 1, "0.0.0.0", "", 0, 0, 0)), 69, ie.OuterHeaderCreation, nil},
		{"duplication", createFAR(9, forw|0x10), 73, ie.ApplyAction, far9},
		{"shared rate", createQER(9, ie.NewQERCorrelationID(1)), 73, ie.QERCorrelationID, qer9},
		{"envelope trigger", createURR(9, 1<<10), 73, ie.ReportingTriggers, urr9},
		{"event quota", createURR(9, 0, ie.NewEventQuota(1)), 73, ie.EventQuota, urr9},
		{"traffic endpoint", ie.NewCreateTrafficEndpoint(ie.NewTrafficEndpointID(1)), 76, ie.CreateTrafficEndpoint, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain(createURR(1, volth, totalThreshold(100)))
				want := p.rules().Clone()
				m := p.try(updateFAR(2, ie.NewApplyAction(drop)), updateURR(1, totalThreshold(5)), c.ie)
				equal(t, "cause", m.cause(), c.cause)
				equal(t, "Offending IE", uint16(number(m.value(ie.OffendingIE))), c.offending)
				equal(t, "Failed Rule ID", m.value(ie.FailedRuleID), c.rule)
				equal(t, "changes", r.dp.applies, 1)
				p.modify()
				equal(t, "session", p.rules().Session, want)
				equal(t, "usage event", p.rules().urrs[1].limits.EventAt.Total, 100)
			})
		})
	}
}

func TestDatapathErrorsBecomeCauses(t *testing.T) {
	simulate(t, func(r *rig) {
		refusal := func(ies ...*ie.IE) reply { return r.exchange(r.establishment(ies...)) }
		p := r.establish(plainRules("10.0.0.1")...)
		other := r.newSMF("192.0.2.11:8805")
		other.associate()
		m := other.exchange(other.establishment(createPDR(7, 1, pdi(core, ueIP("10.0.0.1"))), createFAR(1, drop)))
		equal(t, "an address in use", append(m.value(ie.Cause), m.value(ie.FailedRuleID)...), []byte{73, 0, 0, 7})
		r.dp.poolEmpty, r.dp.ipv4Only = true, true
		equal(t, "empty pool", refusal(createPDR(1, 1, pdi(core, ie.New(ie.UEIPAddress, []byte{0x10}))), createFAR(1, drop)).cause(), 79)
		equal(t, "no IPv6 on N3", refusal(createPDR(1, 1, pdi(access, ie.New(ie.FTEID, []byte{6}))), createFAR(1, drop)).cause(), 73)
		r.dp.capacity = 1
		equal(t, "full table", refusal(plainRules("10.0.0.2")...).cause(), 75)
		r.dp.onApply = func() error { return errors.New("a map cannot be written") }
		equal(t, "fault of the system", p.try().cause(), 77)
		equal(t, "sessions", len(r.list(0, 10)), 1)
	})
}

func TestLimitsOfASession(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		pdrs := func(n int, flags byte) []*ie.IE {
			return many(n, func(id int) *ie.IE { return createPDR(uint16(id), 1, pdi(access, ie.New(ie.FTEID, []byte{flags}))) })
		}
		equal(t, "too many Created PDRs for a response", p.try(pdrs(session.MaxPDRs-2, 7)...).cause(), 75)
		equal(t, "one PDR too many", p.try(pdrs(session.MaxPDRs-1, 5)...).value(ie.FailedRuleID), []byte{0, 0, 72})
		equal(t, "Created PDRs", len(all(p.modify(pdrs(session.MaxPDRs-2, 5)...).IEs, ie.CreatedPDR)), session.MaxPDRs-2)
	})
}

func TestUpdatesKeepWhatTheyLeaveOut(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(richRules()...)
		want := p.rules().Clone()
		p.modify(
			updatePDR(3, pdi(access, filter("permit out 17 from any to assigned"))),
			updatePDR(1, ie.NewPrecedence(5), ie.NewQERID(4)),
			updateFAR(3, ie.NewApplyAction(buff|nocp, 0)),
			updateFAR(2, ie.NewUpdateForwardingParameters(tunnel(51))),
			ie.NewUpdateQER(ie.NewQERID(3), ie.NewMBR(1, 2)),
			updateURR(3, totalQuota(2000)),
			ie.NewUpdateBARWithinSessionModificationRequest(ie.NewBARID(1), ie.NewDownlinkDataNotificationDelay(time.Second)),
		)
		want.PDR(3).Filters = []session.Filter{{Protocol: 17, HasProtocol: true}}
		want.PDR(1).Precedence, want.PDR(1).QERs = 5, []uint32{4}
		want.FAR(3).Action, want.FAR(3).NotifyCP = session.Buffer, true
		want.FAR(2).Tunnel.TEID = 51
		want.QER(3).Uplink.MBR, want.QER(3).Downlink.MBR = 1, 2
		want.URR(3).Limits.Quota.Total, want.URR(3).Limits.EventAt.Total = 2000, 2000
		equal(t, "session", p.rules().Session, want)

		p.modify(updateFAR(3, ie.NewUpdateForwardingParameters(ie.NewTGPPInterfaceType(17))))
		equal(t, "a FAR that is moved to N6", p.rules().FAR(3).ToN6(), true)
	})
}

func TestRemovalsComeFirstWhateverTheOrder(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(richRules()...)
		before := p.rules().Session
		p.modify(createFAR(2, drop), ie.NewRemoveFAR(ie.NewFARID(2)), ie.NewRemoveQER(ie.NewQERID(3)), ie.NewRemoveBAR(ie.NewBARID(1)))
		equal(t, "FAR", *p.rules().FAR(2), session.FAR{ID: 2})
		equal(t, "QERs of the PDR", p.rules().PDR(3).QERs, []uint32{4})
		equal(t, "QERs in the rules that packets may still meet", before.PDR(3).QERs, []uint32{3, 4})
		equal(t, "BAR", p.rules().BAR, nil)
	})
}

func TestListing(t *testing.T) {
	simulate(t, func(r *rig) {
		r.plain()
		gone := r.plain()
		r.plain(ie.NewAPNDNN("ims"))
		r.plain().delete()
		gone.delete()
		r.pass(time.Second)
		reused := r.plain()
		var seids []uint64
		var dnns []string
		for page := r.list(0, 2); len(page) > 0; page = r.list(seids[len(seids)-1], 2) {
			for _, l := range page {
				seids, dnns = append(seids, l.Session.SEID), append(dnns, l.DNN)
			}
		}
		equal(t, "DNNs", dnns, []string{"internet", "internet", "ims"})
		equal(t, "in SEID order", slices.IsSorted(seids), true)
		equal(t, "listing", r.list(seids[0], 1), []session.Listing{
			{Session: reused.rules().Session, SMF: "192.0.2.10", RemoteSEID: 5, DNN: "internet", Established: time.Now()},
		})
		equal(t, "past the end", r.list(1<<64-1, 1), nil)
		equal(t, "SEID zero", r.ask(message.MsgTypeSessionDeletionRequest, 0).cause(), 65)
	})
}
