package netns_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/api"
	"hopon/internal/smfclient"
)

// expectWhy repeats a round of traffic until `upf why` has exactly those outcomes, each followed by its
// direction if it has one, and says those words. On a busy machine a short watch may see no round.
func (u *ue) expectWhy(round func(), outcomes string, words ...string) {
	u.t.Helper()
	u.expectWhyOf(u.v4, round, outcomes, words...)
}

// expectWhyOf is expectWhy for one of the UE's addresses. It returns all that was said.
func (u *ue) expectWhyOf(a netip.Addr, round func(), outcomes string, words ...string) string {
	u.t.Helper()
	var got, said string
	settle(func() bool {
		var found []string
		said = ""
		for _, f := range decoded[api.Diagnosis](u.t, u.bed.during(round, "why", a.String(), "--for", "200ms", "--json")).Findings {
			found, said = append(found, strings.TrimSpace(f.Outcome+" "+f.Direction)), said+f.Detail+"\n"+f.Remedy+"\n"
		}
		got = strings.Join(found, ", ")
		return got == outcomes && !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(said, w) })
	})
	equal(u.t, "the outcomes, with\n"+said, got, outcomes)
	mentions(u.t, said, words...)
	return said
}

func (u *ue) sendUp()   { u.send(u.up()) }
func (u *ue) sendDown() { u.bed.n6.send(u.down()) }
func (u *ue) sendBoth() { u.sendUp(); u.sendDown() }

// With other UPFs a UE loses every ping, and the operator is left to guess between tunnel, rules, routes and NAT.
func TestWhyNamesTheRuleThatStopsPackets(t *testing.T) {
	b := newBed(t)
	fine := b.attach()
	fine.expectWhy(fine.sendBoth, "forwarded")
	fine.expectWhy(func() { fine.send(flowOf(addr("10.45.9.9")).up()) }, "wrong_ue_address uplink", "it has 10.45.0.1/32")

	u := b.plan()
	u.QERs[0].UplinkClosed = true
	u.establish().expectWhy(u.sendUp, "gate_closed uplink", "at PDR 1", "QER 1: gate closed")
	u.expectWhy(func() {}, "none_arriving", "ago, as gate_closed")
	gated := u
	fine.expectWhy(func() { fine.sendBoth(); gated.sendUp() }, "forwarded") // Another's drops are not its own.

	u = b.plan()
	u.QERs[0].DownlinkKbps = 8
	u.establish().expectWhy(u.sendBoth, "rate_limit downlink", "QER 1: gate open, at most 8 kbit/s", "raise the MBR")

	u = b.plan().measure(1).establish(createURR(1, volqu, quotaOf(3)))
	u.expectWhy(u.sendBoth, "quota uplink, quota downlink", "URR 1", "quota used up")

	u = b.plan()
	u.PDRs[0].URRs = []uint32{1}
	u.FARs = append(u.FARs, smfclient.FAR{ID: 3, Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: b.gnb.tunnel(0x900)})
	u.establish(createURR(1, volqu, quotaOf(1), ie.NewFARID(3))).expectWhy(u.sendUp, "quota uplink", "FAR 3 forwards to the Core side, in tunnel 0x900@10.3.0.2")

	u = b.plan()
	u.FARs[0].Action, u.downlinkFAR().Tunnel = smfclient.Drop, smfclient.Tunnel{}
	u.establish().expectWhy(u.sendBoth, "far_drop uplink, no_tunnel downlink", "(FAR 1)", "the gNB has answered")

	u = b.plan()
	u.PDRs = u.PDRs[:1]
	u.establish().expectWhy(u.sendBoth, "no_pdr downlink", "no PDR for this direction")

	u = b.attachIdle()
	u.sendDown()
	u.expectWhy(func() {}, "buffered downlink", "holds 1 of", "pages the UE")
}

func TestWhyFindsWhatStopsPacketsOutsideTheRules(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	u.expectWhy(func() {}, "no_session", "the SMF chose another UPF")
	tunnel := fmt.Sprintf("2152 of 10.3.0.1 and sends with TEID %#x", u.establish().uplink.TEID)
	u.expectWhy(func() {}, "none_arriving", tunnel)
	u.expectWhy(func() { b.gnb.send(smfclient.Tunnel{Addr: n3Addr, TEID: 7}, u.up()) }, "none_arriving", "as unknown_teid")
	u.expectWhy(u.sendDown, "none_arriving uplink", tunnel)
	// The cluster's network filters the UEs' traffic, as their pool is not of pods' addresses.
	u.expectWhy(u.sendUp, "no_replies downlink", "must route 10.45.0.0/16 to this host's N6 address and allow it as a source")
	u.expectWhy(func() { u.send(u.up(), flowOf(addr("10.45.9.9")).up()) }, "wrong_ue_address uplink, no_replies downlink")

	output(t, b.host, "ip", "route", "add", "unreachable", "198.51.100.0/24")
	u.expectWhy(func() { u.send(u.to(addr("198.51.100.1"), discardPort).up()) }, "no_route uplink", "ip route get")
	output(t, b.host, "ip", "route", "add", "203.0.113.0/24", "via", "10.6.0.99")
	u.expectWhy(func() { u.send(u.to(addr("203.0.113.1"), discardPort).up()) }, "no_neighbour uplink", `10.6.0.99 on "n6" does not answer`)

	towards := func(gnb netip.Addr) *ue {
		u := b.plan()
		u.downlinkFAR().Tunnel.Addr = gnb
		return u.establish()
	}
	u = towards(addr("198.51.100.9"))
	u.expectWhy(u.sendDown, "no_route downlink", "the peer is 198.51.100.9")
	mentions(t, strings.Join(b.lines("peers"), "\n"), "198.51.100.9 N3 no_route 1 - -")
	u = towards(addr("10.3.0.99"))
	u.expectWhy(u.sendDown, "no_neighbour downlink", `10.3.0.99 on "n3" does not answer`)

	u = b.attach()
	equal(t, "what people see", b.lines("why", "10.46.0.1"), []string{
		"no_session: no session has this address, and it is in no --ue-pool",
		"What to do: see whether the SMF chose another UPF, or this one's log has a refusal",
	})
	mentions(t, strings.Join(b.lines("why", u.v6.String(), "--for", "200ms"), "\n"),
		fmt.Sprintf("Session %#x", u.session.RemoteSEID()), "uplink 0 0\ndownlink 0 0\n\nnone_arriving: no packet", "What to do: ask again")
}

func TestWhyAndTheMetricsTellOfASilentPeer(t *testing.T) {
	b := newBed(t, "--echo-interval", "100ms")
	u := b.attach()
	u.expectWhy(u.sendDown, "peer_silent downlink", "10.3.0.2, which answers no Echo Request")
	b.awaitMetric("hopon_gtpu_silent_peers", 1)
	mentions(t, b.command("status"), "see `upf peers`")
	mentions(t, b.lines("peers")[1], "10.3.0.2 N3 silent")
}
