//go:build releases

// These tests build earlier releases from the repository's history, which a shallow clone lacks. make upgrade-test runs them.

package netns_test

import (
	"path/filepath"
	"testing"

	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// releases has a commit for each released pair of journal version and map layout.
var releases = []string{"bbc01fb"}

// buildRelease returns the upf of that commit.
func buildRelease(t *testing.T, commit string) string {
	t.Helper()
	labtest.Need(t, "git", "tar")
	dir := t.TempDir()
	archive := filepath.Join(dir, "source.tar")
	runIn(t, "../..", "git", "archive", "--output", archive, commit)
	runIn(t, dir, "tar", "-xf", archive)
	runIn(t, dir, "go", "build", "-buildvcs=false", "-o", "bin/", "./cmd/upf")
	return filepath.Join(dir, "bin", "upf")
}

// The fixtures hold a release's journal and maps. Only its binary also leaves programs, links, veths, routes and a firewall.
func TestThisBuildTakesOverFromEveryReleaseUnderTraffic(t *testing.T) {
	for _, commit := range releases {
		released := buildRelease(t, commit)
		for _, mode := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--nat"} {
			t.Run(commit+mode, func(t *testing.T) { takeOverFrom(t, released, mode) })
		}
	}
}

func takeOverFrom(t *testing.T, released, mode string) {
	b := wireBed(unrecorded(t))
	redHost, _, flags := b.wireInstances()
	red := newNetwork(t, redHost, b.host, "red")
	flags = append(flags, mode)
	before := b.footprint(t)

	b.runProgram(released, bedFlags(flags...)...)
	b.associateFrom(smfAddr, n4Addr)
	traffic := b.startMeasuredEcho()
	inRed := b.plan().measure(1)
	inRed.FARs[0].Network = "red"
	inRed.establish(createURR(1, 0))
	exchangeInRed := func() {
		t.Helper()
		up, down := inRed.up(), inRed.down()
		inRed.send(up)
		if mode == "--nat" {
			from, _ := red.receive().ends()
			equal(t, "the source after NAT", from, addr("10.7.0.1"))
			return
		}
		red.expect(up)
		red.send(down)
		inRed.expect(down)
	}
	exchangeInRed()

	b.kill()
	traffic.flows()
	b.takeOver(2, flags...)
	traffic.flows()
	exchangeInRed()

	// A change of the old release's session, and a second start, leave the journal with entries of both.
	inRed.teid++
	inRed.downlinkFAR().Tunnel = smfclient.Tunnel{Addr: gnbAddr, TEID: inRed.teid}
	_, err := inRed.session.Modify(t.Context(), inRed.downlinkFAR().Update(false))
	check(t, err)
	b.kill()
	b.takeOver(2, flags...)
	exchangeInRed()

	var downlinkPackets uint64 = 3
	if mode == "--nat" {
		downlinkPackets = 0
	}
	expectUsage(t, inRed.release(), used(1, 0, termr, 3, downlinkPackets))
	traffic.audit()
	b.unload()
	equal(t, "what is on the host after upf unload", b.footprint(t), before)
}
