package netns_test

import (
	"net/netip"
	"path/filepath"
	"strings"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

func TestBadFlagsGetClearErrorsAndChangeNothing(t *testing.T) {
	b := wireBed(t)
	before := b.footprint(t)
	for flags, words := range map[string][]string{
		"--n4 10.4.0.999":         {"--n4", "give an IP address"},
		"--n4 10.4.0.99":          {"N4", "use an address of this host"},
		"--n3 eth1,eth2":          {"--n3", "repeat the flag"},
		"--n9 0.0.0.0":            {"--n9", "give one unicast address"},
		"--n3-advertise nowhere":  {"--n3-advertise", "give an IP address"},
		"--network-instance ims":  {"--network-instance", "NAME=table:N"},
		"--n6-mode fast":          {"--n6-mode", "give xdp, kernel or auto"},
		"--xdp-mode generic":      {"--xdp-mode", "give auto, native or fallback"},
		"--nat --n6-mode xdp":     {"--nat", "leave out"},
		"--allow-local 10.4.0.1":  {"--allow-local", "other than that of N4"},
		"--allow-smf any":         {"--allow-smf", "give a prefix"},
		"--n6 lo":                 {"--n6", "give an Ethernet one"},
		"--ue-pool 10.45.0.1/16":  {"--ue-pool", "did you mean 10.45.0.0/16"},
		"--ue-pool 10.45.0.0":     {"--ue-pool", "give a prefix"},
		"--max-sessions 0":        {"--max-sessions", "give 1 to"},
		"--metrics 9464":          {"--metrics", "such as"},
		"--pin-dir " + b.stateDir: {"--pin-dir", "not in a bpffs"},
		"--n5 n6":                 {"--n5", "upf run --help"},
	} {
		expectComplaint(t, b.launch(bedFlags(strings.Fields(flags)...)...), words...)
	}
	expectComplaint(t, b.launch(), "give --n4")
	equal(t, "the host", b.footprint(t), before)
}

func TestSecondInstanceIsRefusedAndHarmsNothing(t *testing.T) {
	b := newBed(t)
	u, other := b.attach(), newUPF(t, b.lab, b.host)
	before := b.footprint(t)
	expectComplaint(t, b.launch(bedFlags()...), "another UPF is using --state-dir")
	expectComplaint(t, other.launch(bedFlags("--pin-dir", b.pinDir)...), "another UPF is using --pin-dir")
	expectComplaint(t, other.launch(bedFlags()...), "is already on")
	equal(t, "the host", b.footprint(t), before)
	u.exchange(1, 1)
	equal(t, "the count of sessions", len(b.sessions()), 1)
}

func TestWithoutRootItSaysWhatItNeeds(t *testing.T) {
	b := wireBed(t)
	labtest.Need(t, "setpriv")
	dir := b.homeOfNobody()
	asNobody := []string{"--reuid=65534", "--regid=65534", "--clear-groups", filepath.Join(dir, "upf"), "run"}
	for _, stateDir := range []string{b.stateDir, filepath.Join(dir, "state")} {
		p, err := b.host.Start("setpriv", append(asNobody, bedFlags("--state-dir", stateDir, "--pin-dir", b.pinDir)...)...)
		check(t, err)
		expectComplaint(t, p, "root")
	}
}

func TestUnloadLeavesTheHostAsItWas(t *testing.T) {
	b := wireBed(t)
	before := b.footprint(t)
	b.start()
	b.attach().exchange(1, 1)
	b.n6.send(b.attachIdle().down())
	b.smf.report()
	if !strings.Contains(strings.Join(b.footprint(t), ""), "xdp") {
		t.Fatal("the footprint does not show XDP")
	}
	b.unload()
	equal(t, "the host", b.footprint(t), before)
}

func TestStartAfterSIGKILL(t *testing.T) {
	b := wireBed(t)
	before := b.footprint(t)
	b.start()
	old := b.attach()
	old.exchange(1, 1)
	b.kill()

	b.run(bedFlags()...)
	old.exchange(1, 1)
	b.unload()
	equal(t, "the host", b.footprint(t), before)
}

// The neighbour tables start empty, so each exchange needs ARP or Neighbour Discovery to pass too.
func TestHostTrafficOnTheXDPPortsIsUntouched(t *testing.T) {
	b := newBed(t)
	b.attach()
	for own, peer := range map[netip.Addr]*lab.Host{n3Addr: b.ran, n3Addr6: b.ran, n6Addr: b.dn, n6Addr6: b.dn} {
		output(t, peer, "ping", "-c", "1", "-w", "30", "-s", "3000", own.String())
		listener, err := b.host.ListenTCP(netip.AddrPortFrom(own, 22))
		check(t, err)
		client, err := peer.DialTCP(t.Context(), netip.AddrPortFrom(own, 22))
		check(t, err)
		accepted, err := listener.AcceptTCP()
		check(t, err)
		transfer(t, client, accepted)
		transfer(t, accepted, client)
		check(t, accepted.Close())
	}
	b.expectDrops(nil)
}
