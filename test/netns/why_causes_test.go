package netns_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/api"
	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// followAdvice runs each command that `upf why` has put in backquotes and that starts so.
func (b *bed) followAdvice(said, program string) {
	b.t.Helper()
	commands := regexp.MustCompile("`("+program+" [^`]*)`").FindAllStringSubmatch(said, -1)
	if commands == nil {
		b.t.Fatalf("want a command of %s in:\n%s", program, said)
	}
	for _, c := range commands {
		shell(b.t, b.host, c[1])
	}
}

func TestWhyNamesTheHostsSettingThatStopsReplies(t *testing.T) {
	for name, c := range map[string]struct{ script, cause, program string }{
		"no forwarding": {"", `does not forward IPv4 from "n6"`, "sysctl"},
		"a firewall":    {forwardAll + "iptables -P FORWARD DROP", `the policy of chain "FORWARD" in table ip "filter" drops the uplink of UEs`, "iptables"},
		"a rule for this UE": {
			forwardAll + `nft 'table ip t { chain f { type filter hook forward priority 0; ip daddr 10.45.0.2 drop; }; }'`, "drops the replies to UEs", "nft",
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			labtest.Need(t, "iptables")
			shell(t, b.host, c.script)
			b.start("--n6-mode", "kernel")
			b.ues = 1
			u := b.attach()
			said := u.expectWhyOf(u.v4, u.sendBoth, "no_replies downlink", c.cause)
			if strings.Contains(said, "--nat") || strings.Contains(said, "IPv6") {
				t.Errorf("it speaks of what is not the cause:\n%s", said)
			}
			u.expectWhy(u.sendDown, "none_arriving", c.cause)
			b.followAdvice(said, c.program)
			u.expectWhy(u.sendBoth, "forwarded")
		})
	}
}

func TestWhyKnowsWhetherTheHostsNATApplies(t *testing.T) {
	for mode, words := range map[string]string{"xdp": "the fast path bypasses the NAT", "kernel": "the uplink leaves with the host's address"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			labtest.Need(t, "iptables")
			shell(t, b.host, forwardAll+"iptables -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE")
			b.start("--n6-mode", mode)
			u := b.attach()
			u.expectWhy(u.sendUp, "no_replies downlink", words)
		})
	}
}

const gatewayRemedy = "if the UE sends to the pool's gateway address"

// expectFirstRemedy wants no_replies, with a remedy that starts so. A remedy follows its detail on a new line.
func (u *ue) expectFirstRemedy(round func(), start string, words ...string) (said string) {
	u.t.Helper()
	return u.expectWhyOf(u.v4, round, "no_replies downlink", append(words, "\n"+start)...)
}

func TestWhyIsNotMisledByAnotherUEsPingToTheGateway(t *testing.T) {
	b := wireBed(t)
	b.start("--n6-mode", "kernel")
	b.ues = 1
	u, other := b.attach(), b.attach()
	round := func() {
		u.sendUp()
		other.send(other.to(addr("10.45.0.1"), discardPort).up())
	}
	said := u.expectWhyOf(u.v4, round, "no_replies downlink", `nothing comes back; the host does not forward IPv4`, gatewayRemedy)
	beforeGateway, _, _ := strings.Cut(said, gatewayRemedy)
	b.followAdvice(beforeGateway, "sysctl")
	u.expectFirstRemedy(u.sendUp, "the data network must route")
	u.expectWhy(round, "no_replies downlink", "the data network must route")
}

func TestWhyTellsOfAPingToThePoolsGateway(t *testing.T) {
	b := newBed(t)
	b.ues = 1
	u := b.attach()
	ping := func() { u.send(u.to(addr("10.45.0.1"), discardPort).up()) }
	u.expectFirstRemedy(ping, gatewayRemedy, "as no_session", "--allow-local")
	withDownlinkForNoUE := func() {
		ping()
		for range 3 {
			b.n6.send(flowOf(addr("10.45.9.9")).down())
		}
	}
	u.expectFirstRemedy(withDownlinkForNoUE, gatewayRemedy, "as no_session", "--allow-local")
	shell(t, b.host, "ip address add 10.45.0.1/32 dev lo")
	u.expectWhy(ping, "local_destination uplink", "--allow-local")
}

func TestWhyNamesTheNetworkInstanceThatLacksARoute(t *testing.T) {
	b := wireBed(t)
	_, _, flags := b.wireInstances()
	shell(t, b.host, "ip route del default via 10.7.0.2; ip route del default table 100; ip route add 10.8.0.0/24 dev blue table 100")
	b.start(flags...)
	for instance, gateway := range map[string]string{"red": "10.7.0.2", "blue": "10.8.0.2"} {
		u := b.plan()
		u.FARs[0].Network = instance
		u.establish()
		said := u.expectWhyOf(u.v4, u.sendUp, "no_route uplink", fmt.Sprintf("Network Instance %q has no default route", instance))
		b.followAdvice(strings.ReplaceAll(said, "GATEWAY", gateway), "ip")
		u.expectWhy(u.sendUp, "no_replies downlink")
	}

	u := b.attach()
	shell(t, b.host, "ip route replace default via 10.3.0.2")
	u.expectWhy(u.sendUp, "wrong_interface uplink", `leaves by "n3", which is not an --n6 port`)
}

// The rules are Open5GS's. The UE has given up soliciting by the time that anyone asks.
func TestWhyTellsOfRouterSolicitationsThatGetNoAnswer(t *testing.T) {
	const toSMF, fromSMF, smfTEID = 3, 4, 0x400
	b := newBed(t)
	control, u := newEndpoint(t, b.cp, smfAddr), b.plan()
	u.PDRs = append(u.PDRs,
		smfclient.PDR{ID: toSMF, Precedence: 1, Source: smfclient.Access, Choose: smfclient.IPv4, ChooseID: 1, FAR: toSMF,
			Filters: []string{"permit out 58 from ff02::2/128 to assigned"}},
		smfclient.PDR{ID: fromSMF, Precedence: 255, Source: smfclient.CPFunction, Choose: smfclient.IPv4, FAR: downlinkRule})
	u.FARs = append(u.FARs, smfclient.FAR{ID: toSMF, Action: smfclient.Forward, Destination: smfclient.CPFunction, Tunnel: control.tunnel(smfTEID)})
	tunnel := u.establish().response.Created(fromSMF)
	u.expectWhyOf(u.v6, func() {}, "none_arriving")

	solicit := func() {
		u.send(discovery(addr("fe80::2"), addr("ff02::2"), layers.ICMPv6TypeRouterSolicitation, &layers.ICMPv6RouterSolicitation{}))
	}
	advertise := func() {
		control.send(tunnel, discovery(addr("fe80::1"), addr("fe80::2"), layers.ICMPv6TypeRouterAdvertisement, &layers.ICMPv6RouterAdvertisement{}))
	}
	solicit()
	control.next(gtpu.GPDU, smfTEID)
	u.expectWhyOf(u.v6, func() {}, "no_advertisement downlink", "open UDP port 2152 between 10.4.0.2 and 10.4.0.1")
	u.expectWhy(solicit, "no_advertisement downlink")
	u.expectWhy(u.sendBoth, "no_advertisement downlink, forwarded")

	shell(t, b.host, `nft 'table ip t { chain in { type filter hook input priority 0; iif n4 udp dport 2152 drop; }; }'`)
	said := u.expectWhyOf(u.v6, advertise, "no_advertisement downlink", `drops the SMF's GTP-U for IPv6 router discovery on "n4", to UDP port 2152`)
	b.followAdvice(said, "nft")
	advertise()
	u.expectWhyOf(u.v6, func() {}, "none_arriving")
}

func TestWhyTellsOfAnFTEIDWhoseAddressHasGone(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	shell(t, b.host, "ip address add 10.33.0.1/24 dev n3; ip address del 10.3.0.1/24 dev n3")
	u.expectWhy(func() {}, "none_arriving", "has the address 10.3.0.1, which the UPF no longer has")
}

func TestWhySumsUpTheHostsOfASweep(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	sweep := func() {
		for n := range 20 {
			u.send(u.to(addr(fmt.Sprint("10.6.0.", 100+n)), discardPort).up())
		}
	}
	u.expectWhy(sweep, "no_neighbour uplink", `10.6.0.100 on "n6" does not answer, nor do 19 others`)
}

func TestStatusCountsThePacketsThatWaitForANextHop(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	expectQueued := func(round func(), want bool) {
		t.Helper()
		var got bool
		settle(func() bool {
			got = decoded[api.Status](t, b.during(round, "status", "--json")).Queued > 0
			return got == want
		})
		equal(t, "whether packets are queued", got, want)
	}
	expectQueued(func() { u.send(u.to(addr("10.6.0.100"), discardPort).up()) }, true)
	shell(t, b.host, "ip neighbour replace 10.6.0.100 lladdr 02:00:00:00:00:64 dev n6")
	expectQueued(func() {}, false)
}

func TestWhySaysWhenAndWhyASessionEnded(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	seid := u.session.RemoteSEID()
	u.release()
	for _, key := range []string{u.v4.String(), u.v6.String(), "10.45.0.0/24", fmt.Sprintf("%#x", seid), fmt.Sprint("--teid=", u.uplink.TEID)} {
		d := decoded[api.Diagnosis](t, b.command("why", key, "--json"))
		equal(t, "the ended sessions of "+key, len(d.Ended), 1)
		equal(t, "the session", []any{d.Ended[0].SEID, d.Ended[0].SMFSEID, d.Ended[0].Reason}, []any{seid, u.session.LocalSEID, "unstated"})
		equal(t, "the outcome", d.Findings[0].Outcome, "no_session")
		mentions(t, d.Findings[0].Detail, fmt.Sprintf("session %#x ended ", seid), "s ago, at 2", "its SMF deleted it")
	}
	mentions(t, b.command("why", "10.45.9.9"), "none with it has ended since this process started")

	// The UE comes back, and a live session is shown with the earlier ones.
	u.establish()
	mentions(t, strings.Join(b.lines("why", u.v4.String(), "--for", "200ms"), "\n"), "none_arriving", "ENDED SEID SMF LASTED REASON", fmt.Sprintf("ago %#x 10.4.0.2 ", seid))

	check(t, b.smf.association.Release(t.Context()))
	u.expectWhy(func() {}, "no_session", fmt.Sprintf("session %#x ended", u.session.RemoteSEID()), "its association ended: the SMF released it")
}

func TestWhySaysThatANewerSessionOrARestartedSMFEndedASession(t *testing.T) {
	b := newBed(t)
	older := b.attach()
	newer := b.plan().at(older.v4, older.v6).establish()
	mentions(t, b.command("why", fmt.Sprint(older.session.RemoteSEID())), "its SMF gave its address or TEID to a newer session")

	check(t, b.smf.Close())
	restarted := smfclient.Config{T1: time.Second, Tries: int(labtest.Patience / time.Second), Recovery: time.Now().Add(time.Minute)}
	b.newSMFWith(pfcpAt(smfAddr), restarted).associate(n4Addr)
	newer.expectWhy(func() {}, "no_session", fmt.Sprintf("session %#x ended", newer.session.RemoteSEID()), "its association ended: the SMF restarted")
}

// The PDR is on the Access side and shares the session's QER, as Open5GS has it.
func TestWhyNamesTheDownlinksRateForDataForwardedInAHandover(t *testing.T) {
	const forwarding, targetTEID = 3, 0x777
	b := newBed(t)
	u, target := b.plan(), newEndpoint(t, b.ran, otherGNBAddr)
	u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = 50_000, 8
	u.PDRs = append(u.PDRs, smfclient.PDR{ID: forwarding, Source: smfclient.Access, Choose: smfclient.IPv4, ChooseID: 10, FAR: forwarding, QERs: []uint32{1}})
	u.FARs = append(u.FARs, smfclient.FAR{ID: forwarding, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: target.tunnel(targetTEID)})
	tunnel := u.establish().response.Created(forwarding)
	said := u.expectWhyOf(u.v4, func() { b.gnb.send(tunnel, u.down(), gtpu.Container(false, defaultQFI)) }, "rate_limit downlink",
		"at PDR 3, which forwards downlink from one gNB to another", "QER 1: gate open, at most 8 kbit/s", "held to the downlink's rate")
	if strings.Contains(said, "raise the MBR") {
		t.Errorf("it advises a higher MBR:\n%s", said)
	}
}

func TestWhyTellsOfWhatIsolationDrops(t *testing.T) {
	b := wireBed(t)
	b.startWithoutN6("--nat", "--ue-to-ue", "drop")
	u, other := b.attach(), b.attach()
	u.expectWhy(func() { u.send(u.upTo(smfAddr)) }, "n4_network uplink", "at PDR 1", "--ue-to-n4")
	u.expectWhy(func() { u.send(u.upTo(other.v4)) }, "ue_to_ue uplink", "--ue-to-ue direct or route")

	unasked := func() { b.n6.send(u.to(server, otherPort).down()) }
	u.expectWhy(unasked, "none_arriving", "packets for UEs that were no replies", "behind --nat only replies reach a UE")
	u.expectWhy(func() { u.sendUp(); unasked() }, "no_replies downlink", "packets for UEs that were no replies")
	if said := u.expectWhyOf(u.v4, u.sendUp, "no_replies downlink", "the host itself reaches the destination"); strings.Contains(said, "--nat") {
		t.Errorf("with nothing unasked, it says:\n%s", said)
	}
}

func TestWhyPointsAtWhoeverRoutesBetweenUEs(t *testing.T) {
	b := newBed(t, "--ue-to-ue", "route")
	u, other := b.attach(), b.attach()
	u.expectWhy(func() { u.send(u.upTo(other.v4)) }, "no_replies downlink", "--ue-to-ue route leaves that to the router on N6")
}
