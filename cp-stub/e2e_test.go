package main

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// network is the head of the scenarios that tests write. Their steps start on line 6.
const network = `upfs: [{name: upf1, pools: [10.45.0.0/16]}, {name: upf2}]
gnbs: [{name: gnb1}]
servers: [{name: internet, upf: upf1}, {name: edge, upf: upf2}]
subscribers: [{name: ue1, gnb: gnb1}]
steps:
`

func writeScenario(t *testing.T, steps ...string) string {
	t.Helper()
	return writeText(t, network+"- "+strings.Join(steps, "\n- "))
}

func writeText(t *testing.T, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "test.yaml")
	labtest.Check(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

// start runs cp-stub in a host of its own, with upf beside it.
func start(t *testing.T, args ...string) *lab.Process {
	t.Helper()
	labtest.PlainUPF(t)
	return startIn(t, labtest.Host(t, labtest.New(t), "user"), args...)
}

func startIn(t *testing.T, host *lab.Host, args ...string) *lab.Process {
	t.Helper()
	p, err := host.Start(labtest.CPStub(t), args...)
	labtest.Check(t, err)
	return p
}

// wantEnd waits for a process, and checks its status and that its output matches each pattern.
func wantEnd(t *testing.T, p *lab.Process, status int, patterns ...string) {
	t.Helper()
	got := 0
	if exit, failed := errors.AsType[*exec.ExitError](p.Wait()); failed {
		got = exit.ExitCode()
	}
	if got != status {
		t.Fatalf("exit status %d, want %d:\n%s", got, status, p.Output())
	}
	for _, pattern := range patterns {
		if !regexp.MustCompile(pattern).MatchString(p.Output()) {
			t.Errorf("nothing matches %q in:\n%s", pattern, p.Output())
		}
	}
}

func awaitOutput(t *testing.T, p *lab.Process, text string) {
	t.Helper()
	labtest.Eventually(t, fmt.Sprintf("%q in the output", text), func() bool {
		select {
		case <-p.Done():
			t.Fatalf("it ended early:\n%s", p.Output())
		default:
		}
		return strings.Contains(p.Output(), text)
	})
}

func TestBuiltinScenarios(t *testing.T) {
	t.Parallel()
	shows := map[string][]string{
		"demo": {`session 1 has \[10.45.0.1\]`, `gnb1 → upf1 3, upf1 → gnb1 3`, `4096 KiB echoed intact by edge`, `upf2 → upf1 \d{4}`, `upf2 counted \d{4} packets`,
			`path switch: .* packets to the old gNB.*\n +hop-on: .* 0 packets to the old gNB, 0 lost`},
		"H19":   {`100000 UEs sent from their next gNB`},
		"tools": {`icmp_seq=3`, `internet sees fd45:0:0:1::1`, `receiver`},
	}
	all, err := builtins()
	labtest.Check(t, err)
	for id := 1; id <= 19; id++ {
		if !slices.ContainsFunc(all, func(b builtin) bool { return b.name == fmt.Sprint("H", id) }) {
			t.Errorf("there is no scenario H%d", id)
		}
	}
	for _, b := range all {
		if b.name == "path-api" || b.name == "comparison" || b.name == "border" {
			continue // The first waits for the manual's curl, and the others are what compare and border run.
		}
		t.Run(b.name, func(t *testing.T) {
			t.Parallel()
			if b.name == "tools" {
				labtest.Need(t, "ping", "curl", "iperf3")
			}
			diagram := filepath.Join(t.TempDir(), "diagram")
			wantEnd(t, start(t, "run", b.name, "--mermaid", diagram), 0, append(shows[b.name], "Passed in")...)
			checkDiagram(t, b.name, readFile(t, diagram))
		})
	}
}

func TestAFailedExpectationEndsTheRun(t *testing.T) {
	t.Parallel()
	p := start(t, "run", writeScenario(t, "attach: {ue: ue1}", "fail: {with: lost, step: {ping: {ue: ue1, peer: internet}}}", "say: carried on"))
	wantEnd(t, p, 1, `test.yaml:7: fail: expected a failure with "lost", but the step passed`)
	if strings.Contains(p.Output(), "carried on") {
		t.Error("the run went on after the failure")
	}
}

func TestEveryKindOfExpectationCanFail(t *testing.T) {
	t.Parallel()
	steps, patterns := []string{"attach: {ue: ue1}"}, []string(nil)
	messages := map[string]string{
		`ping: {ue: ue1, peer: internet, expect: {lost: 1..}}`:                                       `ping: lost: expected at least 1, got 0`,
		`ping: {ue: ue1, peer: edge, expect: {lost: 0..1}}`:                                          `ping: lost: expected 0 to 1, got 2`,
		`ping: {ue: ue1, peer: internet, expect: {via: [gnb1, upf1, upf2]}}`:                         `ping: via: expected \[gnb1 upf1 upf2\], got \[gnb1 upf1\]`,
		`transfer: {ue: ue1, peer: internet, kib: 1, expect: {server: edge}}`:                        `transfer: server: expected edge, got internet`,
		`stream: {ue: ue1, peer: edge, count: 9, expect: {lost: 1}}`:                                 `stream: lost: expected 1, got 9`,
		`stream: {ue: ue1, peer: internet, during: [{attach: {ue: ue1}}]}`:                           `stream: .*attach: the UE has all its sessions already`,
		`stream: {ue: ue1, peer: internet, direction: uplink, count: 9, expect: {servers: [edge]}}`:  `stream: servers: expected \[edge\], got \[internet\]`,
		`watch: {during: [{ping: {ue: ue1, peer: internet}}], expect: [{to: internet, packets: 0}]}`: `watch: any → internet: data packets: expected 0, got 3`,
		`watch: {during: [{ping: {ue: ue1, peer: internet}}], expect: [{to: gnb1, tunnels: 2}]}`:     `watch: any → gnb1: data tunnels: expected 2, got 1`,
		`expect: {counts: [{message: Session Establishment Request, times: 0}]}`:                     `expect: .*Session Establishment Request: expected 0, got 1`,
		`expect: {within: 1ms, sequence: [{message: Paging}]}`:                                       `expect: expected any → any: Paging as item 1`,
		`fail: {with: lost, step: {roam: {ue: ue1, handovers: 1}}}`:                                  `fail: expected a failure with "lost", got: .*at least two gNBs`,
		`exec: {in: ue1, command: ["false"]}`:                                                        `exec: status: expected 0, got 1`,
		`exec: {in: ue1, command: [echo, "$PATH"], expect: {output: bin}}`:                           `exec: output: expected it to hold`,
		`expect: {none: [{to: upf1, message: Session Establishment Request}]}`:                       `expect: expected no any → upf1: Session Establishment Request, but saw`,
		`expect: {none: [{message: Pageing}]}`:                                                       `expect: there is no message "Pageing"; did you mean "Paging"`,
	}
	// The watches come first, or they would count the last packets of a stream or transfer that has failed.
	for _, step := range slices.Backward(slices.Sorted(maps.Keys(messages))) {
		steps, patterns = append(steps, `fail: {with: ":", step: {`+step+`}}`), append(patterns, `test.yaml:\d+: `+messages[step])
	}
	steps = append(steps, `fail: {with: "downlink packets: expected 1,", step: {release: {ue: ue1, expect: {downlink-packets: 1}}}}`)
	wantEnd(t, start(t, "run", writeScenario(t, steps...)), 0, patterns...)
}

// children returns the ids of the processes that a process has started.
func children(t *testing.T, p *lab.Process) (pids []int) {
	t.Helper()
	files, err := filepath.Glob("/proc/[0-9]*/status")
	labtest.Check(t, err)
	for _, file := range files {
		if status, _ := os.ReadFile(file); strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", p.PID())) {
			pid, err := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			labtest.Check(t, err)
			pids = append(pids, pid)
		}
	}
	return pids
}

func running(pid int) bool {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	return err == nil && !strings.Contains(string(status), "\nState:\tZ")
}

// Namespaces and mounts have no names, so they go when the processes that hold them do.
func TestSignalLeavesNoProcess(t *testing.T) {
	for signal, status := range map[syscall.Signal]int{syscall.SIGINT: statusInterrupted, syscall.SIGKILL: -1} {
		t.Run(signal.String(), func(t *testing.T) {
			t.Parallel()
			p := start(t, "run", writeScenario(t, "attach: {ue: ue1}",
				`exec: {in: ue1, command: [sh, -c, "echo up; exec sleep 600"], until: up}`,
				"stream: {ue: ue1, peer: internet, during: [{say: streaming}, {wait: {for: 1h}}]}"))
			awaitOutput(t, p, "streaming")
			started := children(t, p)
			if len(started) != 3 {
				t.Fatalf("want two UPFs and a command, got %v", started)
			}
			p.Signal(signal)
			wantEnd(t, p, status)
			labtest.Eventually(t, "its processes to end", func() bool { return !slices.ContainsFunc(started, running) })
		})
	}
}

func TestDeathOfAUPFEndsTheRun(t *testing.T) {
	t.Parallel()
	p := start(t, "run", writeScenario(t, "say: waiting", "wait: {for: 1h}"))
	awaitOutput(t, p, "waiting")
	labtest.Check(t, syscall.Kill(children(t, p)[0], syscall.SIGKILL))
	wantEnd(t, p, 1, `upf[12]: the process ended during the run`)
}

func TestWithoutRootItSaysWhatItNeeds(t *testing.T) {
	labtest.Need(t, "setpriv")
	p, err := labtest.Host(t, labtest.New(t), "user").Start("setpriv", "--bounding-set", "-sys_admin", labtest.CPStub(t), "run", "demo")
	labtest.Check(t, err)
	wantEnd(t, p, 1, "needs root: run it with sudo")
}

func TestMistakesOnTheCommandLine(t *testing.T) {
	for args, message := range map[string]string{
		"run":                                    "name one scenario",
		"run hanover":                            `did you mean "handover"`,
		"run demo --upf-binary /no/upf":          "/no/upf",
		"run basic --upf 10.4.0.1":               "give both --upf ADDR and --ran IFACE",
		"run basic --upf 10.4.0.1 --ran eth9":    `"eth9" is not an interface`,
		"run basic --upf upf7=10.4.0.1 --ran lo": `did you mean "upf1"`,
		"run basic --upf 10.4.0.1:8805 --ran lo": "with no port",
		"run basic --ue-pool 10.45.0.1/16":       "write 10.45.0.0/16",
		"run basic --pcap /no/x.pcap":            "--pcap: open /no/x.pcap",
		"compare --handovers 0":                  "give 1 to 5000",
		"compare --round-trips 1m":               "at most 1s",
		"run basic --ue-pool 10.0.0.0/8":         "which the lab uses",
	} {
		t.Run(args, func(t *testing.T) {
			wantEnd(t, start(t, strings.Fields(args)...), 1, regexp.QuoteMeta(message))
		})
	}
}
