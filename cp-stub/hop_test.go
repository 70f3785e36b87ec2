package main

import (
	"encoding/xml"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
)

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	labtest.Check(t, err)
	return string(data)
}

// edited writes a built-in scenario with some of its text replaced.
func edited(t *testing.T, name string, oldNew ...string) string {
	t.Helper()
	data, err := source(name)
	labtest.Check(t, err)
	return writeText(t, strings.NewReplacer(oldNew...).Replace(string(data)))
}

func TestMovingAUPFOnTheMapChangesThePath(t *testing.T) {
	t.Parallel()
	p := start(t, "run", edited(t, "H2", "central, x: 900", "central, x: 30", "suitable: [as-near, as-further]", "suitable: [as-near, as-further, central]"))
	wantEnd(t, p, 1, `smf → central: Session Establishment Request \(.*Create Candidate`, `servers: expected \[as-further\], got \[as-central\]`)
}

func TestH2DependsOnItsAreaAndOnItsSuitableList(t *testing.T) {
	t.Parallel()
	wantEnd(t, start(t, "run", edited(t, "H2", "  area:", "  # area:")), 1, `Create Candidate \[gnb1, gnb2, gnb3\]`)
	wantEnd(t, start(t, "run", edited(t, "H2", "  suitable:", "  # suitable:")), 1, `servers: expected \[as-further\], got \[as-unlisted\]`)
}

func TestHopOnOverIPv6AndAnotherEnterpriseID(t *testing.T) {
	t.Parallel()
	p := start(t, "run", edited(t, "H19", "upfs:", "transport: ipv6\nenterprise-id: 7\nupfs:", "10.64.0.0/15", `fd64::/54`, "count: 100000", "count: 1000"))
	wantEnd(t, p, 0, `ue1 to fd06:1::101: 3 of 3`, `1000 UEs sent from their next gNB`)
}

func TestTheManualsCurlMovesASession(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "curl")
	labtest.PlainUPF(t)
	host := labtest.Host(t, labtest.New(t), "user")
	p := startIn(t, host, "run", "path-api")
	awaitOutput(t, p, "Waiting up to")
	example := regexp.MustCompile("(?s)```sh\n(curl .*?)```").FindStringSubmatch(readFile(t, "../docs/cp-stub/path-requests.md"))[1]
	curl, err := host.Start("sh", "-c", example)
	labtest.Check(t, err)
	wantEnd(t, curl, 0, `"self":"http://127.0.0.1:8780/3gpp-traffic-influence/v1/game/subscriptions/1"`)
	wantEnd(t, p, 0, `(?s)intact by game-central.*Create Candidate \[gnb1, gnb2\].*intact by game-edge`)
}

func TestARunWritesItsSequenceAndItsPackets(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "tshark")
	dir := t.TempDir()
	text, mermaid, pcap := filepath.Join(dir, "text"), filepath.Join(dir, "mermaid"), filepath.Join(dir, "pcap")
	wantEnd(t, start(t, "run", "H13", "--trace", text, "--mermaid", mermaid, "--pcap", pcap), 0)

	if want := "s  upf1 → smf: Session Report Request (Hop Report gnb1 by data)\n"; !strings.Contains(readFile(t, text), want) {
		t.Errorf("no %q in:\n%s", want, readFile(t, text))
	}
	if want := "\n    n2->>n1: Session Report Request<br>Hop Report gnb1 by data\n"; !strings.Contains(readFile(t, mermaid), want) {
		t.Errorf("no %q in:\n%s", want, readFile(t, mermaid))
	}
	out, err := exec.Command("tshark", "-r", pcap, "-Y", "icmp.type in {0,8} || pfcp.msg_type in {50,54} || _ws.malformed", "-T", "fields", "-e", "frame.protocols").Output()
	labtest.Check(t, err)
	const n4, n3, n6 = `(\S+:pfcp\n)+`, `\S+:gtp:ip:icmp\S*\n`, `eth:ethertype:ip:icmp\S*\n`
	if !regexp.MustCompile("^" + n4 + n3 + n6 + n6 + n3 + n4 + "$").Match(out) {
		t.Errorf("want the establishment, a ping on N3 and N6, its reply, and the deletion; got:\n%s", out)
	}
}

func TestCompareCountsPacketsAndDraws(t *testing.T) {
	t.Parallel()
	plot := filepath.Join(t.TempDir(), "plot.svg")
	const times = ` +[\d.]+ +[\d.]+`
	wantEnd(t, start(t, "compare", "--round-trips", "5ms,100ms", "--handovers", "9", "--plot", plot), 0,
		`\n5 ms +hop-on`+times+` +0 +0 +0 +0\n`, `\n100 ms +hop-on`+times+` +0 +0 +0 +0\n`, `\n100 ms +path switch`+times+` +[1-9]\d* +[1-9]\d* +0 +0\n`)
	var svg struct {
		Texts []string `xml:"text"`
	}
	labtest.Check(t, xml.Unmarshal([]byte(readFile(t, plot)), &svg))
	if got := fmt.Sprint(svg.Texts); !strings.Contains(got, "median of 9 handovers") || strings.Count(got, "100 ms") != 2 {
		t.Errorf("the plot says %s", got)
	}
}

func TestCompareFailsWithAUPFThatDoesNotHop(t *testing.T) {
	t.Parallel()
	plain := filepath.Join(t.TempDir(), "upf")
	// Another process writes it, since a file that any thread here has open for writing cannot be run.
	script := fmt.Sprintf("#!/bin/sh\nexec %s \"$@\" --enterprise-id 1\n", labtest.PlainUPF(t))
	labtest.Check(t, exec.Command("sh", "-c", `printf %s "$1" > "$2" && chmod +x "$2"`, "sh", script, plain).Run())
	wantEnd(t, start(t, "compare", "--round-trips", "100ms", "--handovers", "3", "--upf-binary", plain), 1,
		`100 ms +hop-on`, `hop-on missed its target: at a round trip of 100 ms it sent up to [1-9]\d* packets to the old gNB`)
}
