package netns_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/danielgtaylor/huma/v2"
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/api"
	"hopon/internal/lab/labtest"
	"hopon/internal/observe"
	"hopon/internal/smfclient"
)

func TestSessionsCommandShowsKnownTraffic(t *testing.T) {
	b := newBed(t)
	equal(t, "the output with no sessions", b.command("sessions"), "")
	active, held := b.attach(), b.attachIdle()
	active.exchange(3, 5)
	active.send(flowOf(held.v4).up())
	b.n6.send(several(2, held.down)...)
	held.awaitBuffered(2)
	b.expectDrops(drops{"wrong_ue_address": 1})

	equal(t, "the table", b.lines("sessions"), []string{
		"SEID SMF DNN UE TEID DOWNLINK TO UL PACKETS DL PACKETS DROPPED BUFFERED",
		fmt.Sprintf("%#x 10.4.0.2 internet 10.45.0.1/32,2001:db8:45:1::/64 %#x 0x1001@10.3.0.2 3 5 1 0", active.session.RemoteSEID(), active.uplink.TEID),
		fmt.Sprintf("%#x 10.4.0.2 internet 10.45.0.2/32,2001:db8:45:2::/64 %#x buffer 0 0 0 2", held.session.RemoteSEID(), held.uplink.TEID),
	})

	listed := objects[api.Session](b.upf, "sessions")
	equal(t, "the count of JSON lines", len(listed), 2)
	got := listed[0]
	count := func(n uint64) api.Count { return api.Count{Packets: n, Bytes: n * packetSize} }
	equal(t, "the first", got, api.Session{
		SEID: active.session.RemoteSEID(), SMF: "10.4.0.2", SMFSEID: active.session.LocalSEID, DNN: "internet", Slice: "none", Established: got.Established,
		UE: []netip.Prefix{prefix("10.45.0.1/32"), prefix("2001:db8:45:1::/64")}, TEIDs: []uint32{active.uplink.TEID},
		Downlink: []string{"0x1001@10.3.0.2"}, Traffic: api.Traffic{Uplink: count(3), Downlink: count(5), Dropped: count(1)},
	})
}

func TestSessionsAreFoundAndPaged(t *testing.T) {
	b := newBed(t)
	plain, video, routed, relay := b.attach(), b.plan().establish(ie.NewSNSSAI(1, 10)), b.plan(), b.plan()
	routed.PDRs[1].Routes = []netip.Prefix{prefix("10.99.0.0/24")}
	routed.establish(ie.NewSNSSAI(1, 10))
	relay.FARs[0].Tunnel, relay.PDRs[1].Choose, relay.PDRs[1].ChooseID = b.gnb.tunnel(0x900), smfclient.IPv4, 2
	relay.establish()
	seid := func(u *ue) string { return fmt.Sprintf("%#x", u.session.RemoteSEID()) }

	for flags, want := range map[string][]*ue{
		"--ue 10.45.0.2":                          {video},
		"--ue ::ffff:10.45.0.2":                   {video},
		"--ue 2001:db8:45:1::abcd":                {plain},
		"--ue 10.99.0.7":                          {routed},
		"--ue 10.45.0.4":                          {relay},
		"--ue 10.45.0.2/31":                       {video, routed},
		"--ue 10.45.9.9":                          nil,
		fmt.Sprint("--teid ", video.uplink.TEID):  {video},
		fmt.Sprintf("--teid %#x", routed.teid):    {routed},
		"--seid " + seid(routed):                  {routed},
		"--seid 0":                                nil,
		"--seid " + seid(plain) + " --slice 1-a":  nil,
		"--slice 1-00000a":                        {video, routed},
		"--slice none":                            {plain, relay},
		"--slice 1":                               nil,
		"--limit 3":                               {plain, video, routed},
		"--limit 2 --after " + seid(plain):        {video, routed},
		"--slice 1-00000a --after " + seid(video): {routed},
		"--ue 10.45.0.1 --after " + seid(plain):   nil,
	} {
		var got, wanted []string
		for _, s := range objects[api.Session](b.upf, strings.Fields("sessions "+flags)...) {
			got = append(got, fmt.Sprintf("%#x", s.SEID))
		}
		for _, u := range want {
			wanted = append(wanted, seid(u))
		}
		equal(t, "the sessions of "+flags, got, wanted)
	}
	for command, words := range map[string]string{
		"sessions --ue 10.45.0":       `ue is "10.45.0": give an address`,
		"sessions --ue=":              "give --ue one value",
		"sessions --teid 0x100000000": "up to 32 bits",
		"sessions --slice 1-1000000":  "such as 1 or 1-00000a",
		"rules imsi-1":                "give a UE's address, or a SEID",
		"rules 10.45.9.9":             "names no session",
		"why":                         "as in `upf why 10.45.0.2`",
		"why 10.45.0.1 --for 1h":      "from 200ms to 10s",
		"top --limit 0":               "limit: expected number >= 1",
	} {
		mentions(t, b.complaint(strings.Fields(command)...), words)
	}
}

func TestRulesAreShownInWordsWithTheirCounts(t *testing.T) {
	b := newBed(t)
	u := b.plan().measure(1)
	u.URRs = []smfclient.URR{{ID: 1, Quota: 10_000}}
	u.QERs = append(u.QERs, smfclient.QER{ID: 2, QFI: 5, UplinkClosed: true, UplinkKbps: 64, DownlinkKbps: 1500})
	u.FARs[0].Network = `inter"net`
	u.addFlow(10, "permit out 17 from 192.0.2.0/24 53,5000-5010 to assigned", 2)
	u.establish().exchange(3, 2)
	u.send(u.to(server, 53).up())
	b.expectDrops(drops{"gate_closed": 1})

	const (
		filter   = "filter UDP between the UE and 192.0.2.0/24 port 53,5000-5010"
		urr      = "URR 1 has counted 300 bytes uplink and 200 downlink, 9500 bytes of quota left"
		toN6     = `FAR 1 forwards to the data network, in Network Instance "inter\"net"`
		toGNB    = "FAR 2 forwards to the Access side, in tunnel 0x1001@10.3.0.2"
		fromCore = "matches packets on the Core side, for 10.45.0.1/32 or 2001:db8:45:1::/64"
	)
	fromUE := fmt.Sprintf("matches packets on the Access side, in tunnel %#x@10.3.0.1, from 10.45.0.1/32 or 2001:db8:45:1::/64", u.uplink.TEID)
	want := []string{
		fmt.Sprintf("Session %#x of SMF 10.4.0.2, DNN %q, slice none", u.session.RemoteSEID(), u.FARs[0].Network),
		"", "PDR 10, uplink, precedence 10", fromUE, filter, "QER 2 gate closed, at most 64 kbit/s, QFI 5", urr, toN6,
		"forwarded 0 packets, 0 bytes", "dropped 1 packet, 100 bytes, the latest just now as gate_closed",
		"", "PDR 1, uplink, precedence 255", fromUE, "QER 1 gate open, QFI 9", urr, toN6, "forwarded 3 packets, 300 bytes",
		"", "PDR 11, downlink, precedence 10", fromCore, filter, "QER 2 gate open, at most 1.5 Mbit/s, QFI 5", urr, toGNB, "forwarded 0 packets, 0 bytes",
		"", "PDR 2, downlink, precedence 255", fromCore, "QER 1 gate open, QFI 9", urr, toGNB, "forwarded 2 packets, 200 bytes",
	}
	for _, name := range []string{u.v4.String(), fmt.Sprint(u.session.RemoteSEID())} {
		got := regexp.MustCompile(`\d+s ago`).ReplaceAllString(strings.Join(b.lines("rules", name), "\n"), "just now")
		equal(t, "the rules of "+name, strings.Split(got, "\n"), want)
	}
	equal(t, "PDR 1's count in JSON", objects[api.Rules](b.upf, "rules", u.v6.String())[0].PDRs[1].Forwarded, api.Count{Packets: 3, Bytes: 300})
	expectUsage(t, u.release(), used(1, 0, termr, 3, 2))
}

func TestStatusAssociationsPeersAndDrops(t *testing.T) {
	start := time.Now().Add(-2 * time.Second)
	b := newBed(t, "--node-id", "upf.example.org")
	equal(t, "the output with nothing to list", b.command("peers")+b.command("drops"), "")
	u, lost := b.attach(), b.plan()
	lost.downlinkFAR().Tunnel.Addr = addr("10.3.0.99")
	lost.establish()
	b.newSMF(otherSMFAddr).associate(n4Addr)
	u.exchange(3, 2)
	u.send(flowOf(lost.v4).up())
	b.n6.send(several(2, flowOf(addr("10.45.9.9")).down)...)
	b.expectDrops(drops{"wrong_ue_address": 1, "no_session": 2})

	got := objects[api.Status](b.upf, "status")[0]
	equal(t, "the status", got, api.Status{
		Version: got.Version, Ready: true, NodeID: "upf.example.org", N4: pfcpAt(n4Addr), Recovery: got.Recovery,
		Associations: 2, Sessions: 2, MaxSessions: 1024, Peers: 2, Pools: []netip.Prefix{pool, pool6},
		Ports:  []observe.Port{{Interface: "n3", GTPU: true, Mode: "native", MTU: 1500, Up: true}, {Interface: "n6", N6: true, Mode: "native", MTU: 1500, Up: true}},
		Memory: b.metrics()["hopon_rule_memory_bytes"], FreeMemory: b.metrics()["hopon_rule_memory_free_bytes"],
		Uplink: api.Count{Packets: 3, Bytes: 300}, Downlink: api.Count{Packets: 2, Bytes: 200}, Dropped: 3,
	})
	equal(t, "whether the Recovery Time Stamp is this run's", got.Recovery.After(start) && time.Until(got.Recovery) < 2*time.Second, true)
	mentions(t, output(t, b.host, labtest.UPF(t), "--version"), " "+got.Version+" ")
	mentions(t, strings.Join(b.lines("status"), "\n"), "State ready", "Port n3 GTP-U, mode native, MTU 1500, up", "Sessions 2 of 1024", "Uplink 3 packets, 300 bytes")
	mentions(t, strings.Join(b.lines("associations"), "\n"), "10.4.0.2 10.4.0.2:8805 alive 2 ", "10.4.0.3 10.4.0.3:8805 alive 0 ")
	equal(t, "the peers", b.lines("peers"), []string{
		"PEER SIDE STATE TUNNELS INTERFACE NEXT HOP", "10.3.0.2 N3 ready 1 n3 10.3.0.2", "10.3.0.99 N3 no_neighbour 1 n3 10.3.0.99",
	})
	table := b.lines("drops")
	equal(t, "the lines of drops", len(table), 5)
	mentions(t, table[1], "no_session 2 ")
	mentions(t, table[3]+table[4], "wrong_ue_address 1 ", "framed route")
	all := objects[api.Drop](b.upf, "drops", "--all")
	equal(t, "the count of reasons", len(all), strings.Count(b.metricsText(), "\nhopon_dropped_packets_total{"))
	for _, d := range all {
		equal(t, "whether "+d.Reason+" is explained", d.Meaning != "" && d.Remedy != "", true)
	}
	b.expectOpenAPI(u)
}

// expectOpenAPI checks that the API only reads, and that its answers fit its description.
func (b *bed) expectOpenAPI(u *ue) {
	type content map[string]struct{ Schema *huma.Schema }
	var description struct {
		Paths map[string]map[string]struct {
			Responses map[string]struct{ Content content }
		}
		Components struct{ Schemas map[string]*huma.Schema }
	}
	// huma reads its schemas by the names of their fields.
	text := strings.NewReplacer(`"$ref"`, `"ref"`, `["array","null"]`, `"array"`).Replace(b.locally(http.MethodGet, "/openapi.json").body)
	check(b.t, json.Unmarshal([]byte(text), &description))
	registry := huma.NewMapRegistry("#/components/schemas/", huma.DefaultSchemaNamer)
	for name, schema := range description.Components.Schemas {
		schema.PrecomputeMessages()
		registry.Map()[name] = schema
	}
	for path, operations := range description.Paths {
		if _, reads := operations["get"]; !reads || len(operations) != 1 {
			b.t.Errorf("%s has other methods than GET", path)
		}
	}
	bodies := map[string]string{"/v1/top": b.during(u.sendUp, "top", "--interval", "200ms", "--json")}
	for _, route := range []string{
		"/v1/status", "/v1/associations", "/v1/sessions?limit=1", "/v1/sessions/{seid}/rules", "/v1/peers", "/v1/drops",
		"/v1/why?for=200ms&ue=10.45.0.1", "/v1/why?ue=10.45.9.9",
	} {
		bodies[route] = b.locally(http.MethodGet, strings.Replace(route, "{seid}", fmt.Sprint(u.session.RemoteSEID()), 1)).body
	}
	for route, body := range bodies {
		path, _, _ := strings.Cut(route, "?")
		schema, result := description.Paths[path]["get"].Responses["200"].Content["application/json"].Schema, huma.ValidateResult{}
		huma.Validate(registry, schema, huma.NewPathBuffer(nil, 0), huma.ModeReadFromServer, decoded[any](b.t, body), &result)
		if len(result.Errors) > 0 {
			b.t.Errorf("%s does not fit its description: %v", route, result.Errors)
		}
	}
	equal(b.t, "the status of DELETE", b.locally(http.MethodDelete, "/v1/sessions").status, http.StatusMethodNotAllowed)
	equal(b.t, "the status of a mistyped filter", b.locally(http.MethodGet, "/v1/sessions?eu=10.45.0.1").status, http.StatusUnprocessableEntity)
}

func TestTopRanksSessionsByTheirTraffic(t *testing.T) {
	b := newBed(t)
	small, _, large, gated := b.plan().measure(1), b.attach(), b.plan(), b.plan()
	// Each is counted in another kind of place: by a FAR for quota action, behind a filter, and among drop counters.
	small.FARs = append(small.FARs, smfclient.FAR{ID: 3, Action: smfclient.Forward, Destination: smfclient.Core})
	small.PDRs[1].URRs = nil
	small.establish(createURR(1, volqu, quotaOf(1), ie.NewFARID(3))).exchange(2, 0)
	large.addFlow(10, "permit out 17 from 192.0.2.1 to assigned")
	large.flow, gated.flow, gated.QERs[0].UplinkClosed = large.sized(1400), gated.sized(500), true
	large.establish()
	gated.establish()
	var top api.Top
	var table []string
	round := func() { small.sendUp(); large.sendDown(); large.sendDown(); gated.sendUp() }
	settle(func() bool { // On a busy machine an interval may have too few rounds.
		top = decoded[api.Top](t, b.during(round, "top", "--interval", "200ms", "--json"))
		table = squeezed(b.during(round, "top", "--interval", "200ms", "--limit", "1"))
		return top.Active == 3 && top.Busiest[2].Uplink.Packets*top.Seconds > 10 && len(table) == 7
	})
	var ranked []uint64
	for _, busy := range top.Busiest {
		ranked = append(ranked, busy.Session.SEID)
	}
	equal(t, "the ranking", ranked, []uint64{large.session.RemoteSEID(), gated.session.RemoteSEID(), small.session.RemoteSEID()})
	equal(t, "the count of sessions", top.Sessions, 4)
	for name, c := range map[string]struct {
		api.Rate
		size float64
	}{
		"uplink": {top.Uplink, packetSize}, "downlink": {top.Downlink, 1400}, "the first's downlink": {top.Busiest[0].Downlink, 1400}, "the second's drops": {top.Busiest[1].Dropped, 500},
	} {
		// A packet may be counted between the reading of packets and that of bytes.
		if size := c.Bits / 8 / c.Packets; !(size > c.size*0.7 && size < c.size*1.3) {
			t.Errorf("%s has %+v, want packets of %v octets", name, c.Rate, c.size)
		}
	}
	if share := top.Busiest[0].Downlink.Bits / top.Downlink.Bits; share < 0.5 || share > 1.5 {
		t.Errorf("the only session with downlink has %v of it", share) // Its two addresses lead to one count.
	}
	mentions(t, strings.Join(table, "\n"), "/s as gate_closed", fmt.Sprintf("%#x 10.45.0.3/32 none 0 ", large.session.RemoteSEID()))
}

func TestProbesFollowThePortsAndADrain(t *testing.T) {
	b := newBed(t, "--metrics", scrapes.String(), "--drain-period", "10m")
	expect := func(health, readiness reply) {
		t.Helper()
		for path, want := range map[string]reply{"/healthz": health, "/readyz": readiness} {
			await(t, path+" on the local socket", func() reply { return b.locally(http.MethodGet, path) }, want)
			await(t, path+" on --metrics", func() reply { return b.remotely(path) }, want)
		}
	}
	ok := reply{http.StatusOK, "ok\n"}
	expect(ok, ok)
	for port, words := range map[string]string{"n3": `no interface of --n3 ["n3"] is up with an address`, "n6": `no interface of --n6 ["n6"] is up`} {
		output(t, b.host, "ip", "link", "set", port, "down")
		expect(ok, reply{http.StatusServiceUnavailable, words + "\n"})
		mentions(t, b.command("status"), "not ready", words)
		output(t, b.host, "ip", "link", "set", port, "up")
		expect(ok, ok)
	}
	command := b.drain(10*time.Minute, b.smf)
	expect(ok, reply{http.StatusServiceUnavailable, "the UPF is being drained\n"})
	check(t, b.smf.association.Release(t.Context()))
	b.expectDrained(command)
}
