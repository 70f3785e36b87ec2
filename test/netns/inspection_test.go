package netns_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"hopon/internal/api"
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

	var table []string
	for line := range strings.Lines(b.command("sessions")) {
		table = append(table, strings.Join(strings.Fields(line), " "))
	}
	equal(t, "the table", table, []string{
		"SEID SMF DNN UE TEID DOWNLINK TO UL PACKETS DL PACKETS DROPPED BUFFERED",
		fmt.Sprintf("%#x 10.4.0.2 internet 10.45.0.1/32,2001:db8:45:1::/64 %#x 0x1001@10.3.0.2 3 5 1 0", active.session.RemoteSEID(), active.uplink.TEID),
		fmt.Sprintf("%#x 10.4.0.2 internet 10.45.0.2/32,2001:db8:45:2::/64 %#x buffer 0 0 0 2", held.session.RemoteSEID(), held.uplink.TEID),
	})

	lines := strings.Split(strings.TrimSpace(b.command("sessions", "--json")), "\n")
	equal(t, "the count of JSON lines", len(lines), 2)
	var got api.Session
	check(t, json.Unmarshal([]byte(lines[0]), &got))
	count := func(n uint64) api.Count { return api.Count{Packets: n, Bytes: n * packetSize} }
	equal(t, "the first", got, api.Session{
		SEID: active.session.RemoteSEID(), SMF: "10.4.0.2", SMFSEID: active.session.LocalSEID, DNN: "internet", Slice: "none", Established: got.Established,
		UE: []netip.Prefix{prefix("10.45.0.1/32"), prefix("2001:db8:45:1::/64")}, TEIDs: []uint32{active.uplink.TEID},
		Downlink: []string{"0x1001@10.3.0.2"}, Traffic: api.Traffic{Uplink: count(3), Downlink: count(5), Dropped: count(1)},
	})
}

// In other UPFs traffic metrics exist but always read zero.
func TestMetricsEqualKnownTraffic(t *testing.T) {
	scrapes := netip.AddrPortFrom(n4Addr, 9464)
	b := newBed(t, "--metrics", scrapes.String())
	first, second := b.attach(), b.attach()
	first.exchange(7, 11)
	second.flow = flowOf(second.v6).sized(1000)
	second.exchange(2, 3)
	second.release()
	b.n6.send(second.down())
	b.expectDrops(drops{"no_session": 1})
	b.awaitMetric(`hopon_forwarded_packets_total{direction="uplink"}`, 9)
	b.awaitMetric(`hopon_forwarded_packets_total{direction="downlink"}`, 14)

	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true,
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return b.cp.DialTCP(ctx, scrapes) }}}
	get := func(path string, status int) string {
		t.Helper()
		response, err := client.Get("http://" + scrapes.String() + path)
		check(t, err)
		body, err := io.ReadAll(response.Body)
		check(t, err)
		check(t, response.Body.Close())
		equal(t, "the status of "+path, response.StatusCode, status)
		return string(body)
	}
	get("/v1/sessions", http.StatusNotFound) // UEs' addresses are for the local socket alone
	for source, text := range map[string]string{"upf metrics": b.command("metrics"), "--metrics": get("/metrics", http.StatusOK)} {
		got := parseMetrics(t, text)
		for name, want := range map[string]int{
			`hopon_forwarded_packets_total{direction="uplink"}`:   9,
			`hopon_forwarded_packets_total{direction="downlink"}`: 14,
			`hopon_forwarded_bytes_total{direction="uplink"}`:     7*packetSize + 2000,
			`hopon_forwarded_bytes_total{direction="downlink"}`:   11*packetSize + 3000,
			`hopon_dropped_packets_total{reason="no_session"}`:    1,
			"hopon_sessions":     1,
			"hopon_associations": 1,
		} {
			equal(t, name+" from "+source, got[name], want)
		}
	}
}
