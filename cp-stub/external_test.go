package main

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/vishvananda/netlink"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// bench returns a host that is cabled to a running UPF three times, as a test machine would be, and the UPF's state directory.
func bench(t *testing.T) (*lab.Host, string) {
	t.Helper()
	l := labtest.New(t)
	tester, device := labtest.Host(t, l, "tester"), labtest.Host(t, l, "device")
	for _, net := range []string{"3", "4", "6"} {
		labtest.Check(t, lab.Link(labtest.Port(device, "n"+net, "172.16."+net+".1/24"), labtest.Port(tester, "eth"+net, "172.16."+net+".2/24")))
	}
	pins, err := l.BPFFS()
	labtest.Check(t, err)
	state, err := l.TempDir()
	labtest.Check(t, err)
	upf, err := device.Start(labtest.PlainUPF(t), "run", "--n4", "172.16.4.1", "--n3", "n3", "--n6", "n6", "--ue-pool", "10.60.0.0/24",
		"--max-sessions", "1024", "--state-dir", state, "--pin-dir", filepath.Join(pins, "upf"))
	labtest.Check(t, err)
	labtest.Eventually(t, "the UPF to be ready", func() bool { return strings.Contains(upf.Output(), `"message":"ready"`) })
	return tester, state
}

func runAgainstBench(t *testing.T, tester *lab.Host, scenario string) *lab.Process {
	t.Helper()
	return startIn(t, tester, "run", scenario, "--verbose", "--upf", "172.16.4.1", "--ran", "eth3",
		"--server", "172.16.6.2", "--upf-n6", "172.16.6.1", "--ue-pool", "10.60.0.0/24")
}

func configuration(t *testing.T, h *lab.Host) string {
	t.Helper()
	links, err := h.Netlink.LinkList()
	labtest.Check(t, err)
	addrs, err := h.Netlink.AddrList(nil, netlink.FAMILY_V4)
	labtest.Check(t, err)
	routes, err := h.Netlink.RouteList(nil, netlink.FAMILY_V4)
	labtest.Check(t, err)
	return fmt.Sprint(len(links), addrs, routes)
}

func TestDrivesARunningUPFAndLeavesTheHostAsItWas(t *testing.T) {
	t.Parallel()
	tester, _ := bench(t)
	before := configuration(t, tester)
	const released = `upf1 → smf: Association Release Response \(Cause 1\)`

	wantEnd(t, runAgainstBench(t, tester, "basic"), 0, `has \[10.60.0.1\]`, `upf1 counted 105 packets \(10420 bytes\) up`, released)

	interrupted := runAgainstBench(t, tester, writeText(t, strings.NewReplacer(", {name: upf2}", "", ", {name: edge, upf: upf2}", "").Replace(network)+
		"- attach: {ue: ue1}\n- say: attached\n- wait: {for: 1h}"))
	awaitOutput(t, interrupted, "attached")
	if configuration(t, tester) == before {
		t.Error("the pool has no route during the run")
	}
	interrupted.Signal(syscall.SIGINT)
	wantEnd(t, interrupted, statusInterrupted, released)

	// The same UE address again shows that the interrupted run left no session.
	wantEnd(t, runAgainstBench(t, tester, "handover"), 0, `has \[10.60.0.1\]`, `0 lost, 0 duplicated`)
	if after := configuration(t, tester); after != before {
		t.Errorf("the host was\n%s\nand is now\n%s", before, after)
	}
}
