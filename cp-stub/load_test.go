package main

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"hopon/cp-stub/internal/load"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// loadResult waits for a load with --json. Its progress, on the other stream, comes before the result.
func loadResult(t *testing.T, p *lab.Process, status int, patterns ...string) (result load.Result) {
	t.Helper()
	wantEnd(t, p, status, patterns...)
	_, text, _ := strings.Cut(p.Output(), "\n{")
	labtest.Check(t, json.NewDecoder(strings.NewReader("{"+text)).Decode(&result))
	return result
}

func wantWhole(t *testing.T, r load.Result, sessions uint64) {
	t.Helper()
	for name, q := range map[string]load.Requests{"establishments": r.Establishments, "deletions": r.Deletions} {
		if q.Accepted != sessions || q.PerSecond <= 0 || q.Latency == nil || q.Latency.P50 <= 0 || q.Latency.Max < q.Latency.P50 {
			t.Errorf("%s: %+v, %+v; want %d", name, q, q.Latency, sessions)
		}
	}
	for name, p := range map[string]load.Traffic{"uplink": r.Uplink, "downlink": r.Downlink} {
		if p.Sent == 0 || p.Received != p.Sent || p.Duplicated+p.Misdelivered > 0 || p.Latency == nil || p.Latency.Max <= 0 {
			t.Errorf("%s: %+v, %+v", name, p, p.Latency)
		}
	}
}

func TestLoadBuildsItsOwnLab(t *testing.T) {
	t.Parallel()
	p := start(t, "load", "--json", "--sessions", "100", "--ue-pool", "fd45::/48", "--packet-size", "1500", "--packet-rate", "500", "--duration", "1h")
	awaitTraffic(t, p)
	p.Signal(syscall.SIGINT)
	wantWhole(t, loadResult(t, p, statusInterrupted), 100)
}

func awaitTraffic(t *testing.T, p *lab.Process) {
	t.Helper()
	awaitOutput(t, p, "µs; downlink")
	labtest.Eventually(t, "downlink", func() bool { return regexp.MustCompile(`downlink [1-9]`).MatchString(p.Output()) })
}

func TestLoadOnARunningUPF(t *testing.T) {
	t.Parallel()
	tester, state := bench(t)
	before := configuration(t, tester)
	run := func(t *testing.T, flags string) *lab.Process {
		return startIn(t, tester, strings.Fields("load --upf 172.16.4.1 --ran eth3 --server 172.16.6.2 --packet-rate 500 "+flags)...)
	}
	const routed = "--json --ue-pool 10.60.0.0/24 --upf-n6 172.16.6.1 "
	metric := func(t *testing.T, series string) (value uint64) {
		text, err := exec.Command(labtest.PlainUPF(t), "metrics", "--state-dir", state).Output()
		labtest.Check(t, err)
		if _, rest, found := strings.Cut(string(text), "\n"+series+" "); found {
			_, err = fmt.Sscan(rest, &value)
		}
		labtest.Check(t, err)
		return value
	}
	const deleted = `hopon_slice_releases_total{reason="unstated",slice="none"}`
	step := func(name string, f func(t *testing.T)) {
		t.Run(name, func(t *testing.T) {
			f(t)
			if left := metric(t, "hopon_sessions") + metric(t, "hopon_associations"); left > 0 || configuration(t, tester) != before {
				t.Errorf("%d sessions and associations are left, and the host is %s", left, configuration(t, tester))
			}
		})
	}

	step("the UPF counts the same, and the rates are not exceeded", func(t *testing.T) {
		r := loadResult(t, run(t, routed+"--sessions 200 --session-rate 400 --duration 1s"), 0)
		wantWhole(t, r, 200)
		if r.Establishments.PerSecond > 403 || r.Uplink.Sent > 600 || r.Downlink.Sent > 600 {
			t.Errorf("too fast: %+v", r)
		}
		up, down := metric(t, `hopon_forwarded_packets_total{direction="uplink"}`), metric(t, `hopon_forwarded_packets_total{direction="downlink"}`)
		if up <= r.Uplink.Received || down <= r.Downlink.Received || metric(t, deleted) != 200 {
			t.Errorf("the UPF forwarded %d and %d with the probes, and saw %d deletions: %+v", up, down, metric(t, deleted), r)
		}
		if bytes := metric(t, `hopon_forwarded_bytes_total{direction="uplink"}`) + metric(t, `hopon_forwarded_bytes_total{direction="downlink"}`); bytes != 128*(up+down) {
			t.Errorf("%d packets had %d octets", up+down, bytes)
		}
	})
	step("Ctrl-C among the establishments", func(t *testing.T) {
		earlier := metric(t, deleted)
		p := run(t, routed+"--sessions 250 --session-rate 2")
		labtest.Eventually(t, "a session", func() bool { return metric(t, "hopon_sessions") > 0 })
		p.Signal(syscall.SIGINT)
		r := loadResult(t, p, statusInterrupted)
		if n := r.Establishments.Accepted; n == 0 || n == 250 || r.Deletions.Accepted != n || metric(t, deleted)-earlier != n || r.Error == "" {
			t.Errorf("%+v", r)
		}
	})
	step("refusals are counted, and the SMF chooses F-TEIDs", func(t *testing.T) {
		wantEnd(t, run(t, "--ue-pool 10.61.0.0/16 --upf-n6 172.16.6.1 --upf-n3 172.16.3.1 --sessions 1030 --session-rate 0 --duration 1s"), 1,
			`establishments +1024 +6 `, `uplink packets +[1-9]\d* +0 `, `downlink packets +[1-9]\d* +0 `, `deletions +1024 +0 `,
			`6 establishments failed; the first: .*No resources available`)
	})
	step("loss is counted", func(t *testing.T) {
		p := run(t, routed+"--sessions 10 --duration 1h")
		awaitTraffic(t, p)
		void := lab.Route{To: netip.MustParsePrefix("10.60.0.0/28"), Dev: "eth4"}
		labtest.Check(t, tester.AddRoute(void))
		lines := strings.Count(p.Output(), "\n")
		labtest.Eventually(t, "a second to pass", func() bool { return strings.Count(p.Output(), "\n") > lines+1 })
		p.Signal(syscall.SIGINT)
		if r := loadResult(t, p, statusInterrupted); r.Downlink.Lost == 0 || r.Downlink.Lost != r.Downlink.Sent-r.Downlink.Received || r.UPFs[0].Downlink != r.Downlink.Packets {
			t.Errorf("%+v", r)
		}
		labtest.Check(t, tester.DeleteRoute(void))
	})
	step("a missing route gets advice and no traffic", func(t *testing.T) {
		if r := loadResult(t, run(t, "--json --ue-pool 10.60.0.0/24 --sessions 10"), 1, `no (up|down)link came through 172.16.4.1: .*10.60.0.0/24`); r.Uplink.Sent+r.Downlink.Sent > 0 {
			t.Errorf("%+v", r)
		}
	})
}

func TestMistakesInALoad(t *testing.T) {
	const two = "--upf 127.0.0.2 --upf 127.0.0.3 --ran lo --packet-rate 0 "
	for args, message := range map[string]string{
		"--sessions 0":                          "--sessions is 0: give 1 to",
		"--duration 25h":                        "--duration is 25h0m0s",
		"--packet-size 51":                      "give 52 to 9000",
		"--sessions 10000 --session-rate 1":     "raise --session-rate or --timeout",
		"--sessions 255 --ue-pool 10.45.0.0/24": "addresses for 254 sessions",
		"--ue-pool 10.0.0.0/8":                  "which the lab uses",
		"--ue-pool 10.45.0.1/16":                "write 10.45.0.0/16",
		"--upf-binary false":                    "the upf ended during the run",
		"--server 10.6.0.2":                     "give both --upf ADDR and --ran IFACE",
		"--upf 127.0.0.2:8805":                  "with no port",
		"--upf 127.0.0.2 --ran lo":              "traffic needs --server",
		"--upf 127.0.0.2 --ran lo --server 192.0.2.1 --ue-pool 10.45.0.0/16": "give an address of this host",
		two + "--ue-pool 10.45.0.0/16":                                       "one --ue-pool for each UPF, 2 in all",
		two + "--ue-pool 10.45.0.0/16 --ue-pool 10.45.1.0/24":                "overlaps",
		two + "--ue-pool 10.45.0.0/16 --ue-pool fd45::/48":                   "differ in IP version",
	} {
		t.Run(args, func(t *testing.T) {
			wantEnd(t, start(t, strings.Fields("load "+args)...), 1, regexp.QuoteMeta(message))
		})
	}
}
