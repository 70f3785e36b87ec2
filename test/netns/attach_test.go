package netns_test

import (
	"strings"
	"testing"

	"github.com/cilium/ebpf/link"

	"hopon/internal/api"
)

// Native mode attaches to a veth, but redirected packets vanish unless the other end is prepared.
func TestAVethsModeFollowsItsOtherEnd(t *testing.T) {
	b := wireBed(t)
	const remedy = "ethtool -K DEV gro on"
	shell(t, b.dn, "ethtool -K n6 gro off")
	expectComplaint(t, b.launch(bedFlags("--xdp-mode", "native")...), `"n6"`, remedy)
	b.start()
	b.awaitLog(remedy)
	u := b.attach()
	for _, step := range [][2]string{{"off", "fallback"}, {"on", "native"}, {"off", "fallback"}} {
		shell(t, b.dn, "ethtool -K n6 gro "+step[0])
		b.expectModes("n3=native n6=" + step[1])
		u.exchange(3, 3)
		await(t, "whether the status has the remedy", func() bool { return strings.Contains(b.command("status"), remedy) }, step[0] == "off")
	}
	b.expectDrops(nil)
}

func TestStatusWarnsOfAPortThatLosesTheModeDemanded(t *testing.T) {
	b := newBed(t, "--xdp-mode", "native")
	shell(t, b.dn, "ethtool -K n6 gro off")
	await(t, "the mode of N6", func() string { return objects[api.Status](b.upf, "status")[0].Ports[1].Mode }, "none")
	mentions(t, strings.Join(b.lines("status"), "\n"), `Warning the UPF is not attached to "n6"`, "\nbecause no native XDP", "ethtool -K DEV gro on")
}

// A driver refuses native mode, or has none, and start-up must not end with a bare error code.
func TestADriversRefusalIsQuotedAndFallenBackFrom(t *testing.T) {
	const move = "\nip address flush dev n6; ip address add 10.6.0.1/24 dev port; ip link set port up; ip route add default via 10.6.0.2"
	for name, c := range map[string]struct{ near, far, port, words string }{
		"veth":    {far: "ethtool -L n6 tx 2", port: "n6", words: "XDP expects number of rx queues not less than peer tx queues"},
		"macvlan": {near: "ip link add port link n6 type macvlan" + move, port: "port", words: "driver does not support XDP in native mode"},
		"bridge":  {near: "ip link add port type bridge; ip link set n6 master port" + move, port: "port", words: "driver does not support XDP in native mode"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			b.serve()
			shell(t, b.host, c.near)
			shell(t, b.dn, c.far)
			expectComplaint(t, b.launch(bedFlags("--n6", c.port, "--xdp-mode", "native")...), c.words)
			b.start("--n6", c.port)
			b.awaitLog(c.words)
			b.expectModes("n3=native " + c.port + "=fallback")
			mentions(t, b.command("status"), c.words)
			b.attach().phone(1500).iperf(b.dn, server)
		})
	}
}

func TestAnotherProgramIsReportedAndLeftAlone(t *testing.T) {
	b := wireBed(t)
	program := b.otherProgram("bystander")
	n6, err := b.host.Netlink.LinkByName("n6")
	check(t, err)
	var theirs link.Link
	check(t, b.host.Do(func() (err error) {
		theirs, err = link.AttachXDP(link.XDPOptions{Program: program, Interface: n6.Attrs().Index})
		return err
	}))
	b.lab.OnClose(theirs.Close)
	before := b.footprint(t)

	expectComplaint(t, b.launch(bedFlags("--xdp-mode", "native")...), `(bystander) is already on "n6"`)
	b.start()
	b.awaitLog("(bystander) is already on")
	b.expectModes("n3=native n6=fallback")
	b.attach().exchange(3, 3)
	b.unload()
	equal(t, "the host", b.footprint(t), before)
}

func TestAnOperatorsFiltersStay(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, "tc qdisc add dev n6 clsact; tc filter add dev n6 ingress prio 1 protocol arp u32 match u8 0xff 0xff at 0")
	filters := func() string { return shell(t, b.host, "tc filter show dev n6 ingress") }
	before := filters()
	b.start("--xdp-mode", "fallback")
	u := b.attach()
	u.exchange(1, 1)

	// The UPF's own comes back if it is removed.
	shell(t, b.host, "tc filter del dev n6 ingress prio 2152")
	await(t, "the UPF's filter", func() bool { return strings.Contains(filters(), "hopon") }, true)
	u.exchange(1, 1)
	b.unload()
	equal(t, "the filters", filters(), before)
}
