package netns_test

import (
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

// A rule fails to install, and other UPFs tell the SMF that all went well.
func TestFailedRuleIsNamedAndLeavesNoState(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	u.PDRs[0].Tunnel = smfclient.Tunnel{Addr: n3Addr, TEID: 1}
	u.PDRs[1].FAR = 77
	expectFailedRule(t, u.tryToEstablish(u.Create()), ie.RuleIDTypePDR, downlinkRule)
	b.expectGone(0, u)
	u.PDRs[1].FAR = downlinkRule
	u.establish().exchange(1, 1)

	// This one only the datapath can know to be wrong.
	thief := b.plan()
	thief.smf = b.newSMF(otherSMFAddr)
	thief.smf.associate(n4Addr)
	thief.PDRs[0].Tunnel = u.uplink
	expectFailedRule(t, thief.tryToEstablish(thief.Create()), ie.RuleIDTypePDR, uplinkRule)

	u.downlinkFAR().Tunnel.TEID, u.QERs[0].UplinkClosed = 0xbad, true
	u.addFlow(10, "permit out 17 from nowhere to assigned")
	_, err := u.session.Modify(t.Context(), u.Since(u.sent)...)
	expectFailedRule(t, err, ie.RuleIDTypePDR, 10)
	u.exchange(1, 1)
	equal(t, "the count of sessions", len(b.sessions()), 1)
}

func TestUnsupportedFeaturesAreRefusedByRule(t *testing.T) {
	b := newBed(t)
	const duplicate = 0x10
	pdi, forwarding := []uint16{ie.CreatePDR, ie.PDI}, []uint16{ie.CreateFAR, ie.ForwardingParameters}
	u := b.plan()
	for _, feature := range []struct {
		name string
		ies  []*ie.IE
		rule uint8
	}{
		{"Ethernet", insert(u.Create(), pdi, ie.NewEthernetPDUSessionInformation(1)), ie.RuleIDTypePDR},
		{"application detection", insert(u.Create(), pdi, ie.NewApplicationID("video")), ie.RuleIDTypePDR},
		{"redirect", insert(u.Create(), forwarding, ie.NewRedirectInformation(ie.RedirectAddrIPv4, server.String())), ie.RuleIDTypeFAR},
		{"header enrichment", insert(u.Create(), forwarding, ie.NewHeaderEnrichment(ie.HeaderTypeHTTP, "a", "b")), ie.RuleIDTypeFAR},
		{"duplication", slices.Replace(u.Create(), 2, 3, smfclient.FAR{ID: 1, Action: smfclient.Forward | duplicate}.Create()), ie.RuleIDTypeFAR},
	} {
		t.Log(feature.name)
		expectFailedRule(t, u.tryToEstablish(feature.ies), feature.rule, 1)
		b.awaitLog(feature.name)
	}
	u.establish().exchange(1, 1)
	equal(t, "the count of sessions", len(b.sessions()), 1)
}

// Larger tables in the configuration change nothing in other UPFs: sessions fail at a compiled-in limit.
func TestCapacityIsReachedAndTheNextSessionRefused(t *testing.T) {
	t.Parallel()
	for _, capacity := range []int{3, 1500} {
		t.Run(strconv.Itoa(capacity), func(t *testing.T) {
			b := newBed(t, "--max-sessions", strconv.Itoa(capacity))
			var all []*ue
			for range capacity {
				all = append(all, b.attach())
			}
			extra := b.plan()
			refused(t, extra.tryToEstablish(extra.Create()), ie.CauseNoResourcesAvailable)
			equal(t, "the count of sessions", len(b.sessions()), capacity)
			for _, u := range all {
				u.exchange(1, 1)
			}
			all[0].release()
			extra.establish().exchange(1, 1)
		})
	}
}

func TestPoolGivesEachAddressOnceUntilItIsExhausted(t *testing.T) {
	small := prefix("10.45.0.0/29")
	b := newBed(t, "--ue-pool", small.String(), "--ue-pool", pool6.String())
	const chooseV4, chooseV6 = 0x10, 0x20
	ask := func() (*ue, error) {
		u := b.plan()
		u.PDRs[0].UE, u.PDRs[1].UE = nil, nil
		return u, u.tryToEstablish(insert(u.Create(), []uint16{ie.CreatePDR, ie.PDI}, ie.New(ie.UEIPAddress, []byte{chooseV4 | chooseV6})))
	}
	owners := map[netip.Prefix]*ue{}
	attach := func() {
		t.Helper()
		u, err := ask()
		check(t, err)
		chosen := payloadOf(u.response, ie.CreatedPDR, ie.UEIPAddress)
		equal(t, "the length of the UE IP Address", len(chosen), 1+4+16)
		v4, v6 := netip.AddrFrom4([4]byte(chosen[1:])), netip.AddrFrom16([16]byte(chosen[5:]))
		for _, own := range []netip.Prefix{netip.PrefixFrom(v4, 32), netip.PrefixFrom(v6, 64)} {
			if owners[own.Masked()] != nil || !small.Overlaps(own) && !pool6.Overlaps(own) {
				t.Fatalf("%v is taken, or in no pool", own)
			}
			owners[own.Masked()], u.flow = u, flowOf(own.Addr())
			u.exchange(1, 1)
		}
	}
	for range 6 { // all but the subnet's own address and its broadcast
		attach()
	}
	_, err := ask()
	refused(t, err, allOccupied)

	freed := prefix("10.45.0.3/32")
	owners[freed].release()
	maps.DeleteFunc(owners, func(own netip.Prefix, _ *ue) bool { return own == freed || own.Addr().Is6() })
	attach()
	equal(t, "whether the freed address was given again", owners[freed] != nil, true)
}
