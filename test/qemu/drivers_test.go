//go:build qemu

package qemu_test

import (
	"net/netip"
	"os"
	"strings"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

const standardMTU, jumboMTU = 1500, 9000

// newPlainSite has a NIC each for N3 and N6.
func newPlainSite(t *testing.T, mtu int, n6 cable) *site {
	t.Helper()
	s := newSite(t)
	manyQueues.plug(t, "n3", mtu, s.host, s.ran)
	n6.plug(t, "n6", mtu, s.host, s.dn)
	s.address()
	return s
}

func TestVirtioInNativeMode(t *testing.T) {
	s := newPlainSite(t, standardMTU, oneQueue)
	labtest.Output(t, s.host, "ethtool", "-L", "n3", "combined", "1")
	s.mend(s.examine(), `warning queues: "n3" receives on one queue`, `warning mtu: packets of 1500 octets`)
	check(t, s.ran.SetMTU("n3", standardMTU+tunnelOverhead))
	s.run("--xdp-mode", "native")
	s.expectMode("native", "n3", "n6")
	s.attachUE(standardMTU)
	s.carryTCP()
	s.expectOnly(s.examine(), `warning queues: "n6" has no queue to spare`)
}

// The far ends of the VLANs are in hosts of their own, which only frames with the right tags reach.
func TestVLANsOnOneNIC(t *testing.T) {
	s := newSite(t)
	far := labtest.Host(t, s.lab, "switch")
	manyQueues.plug(t, "trunk", standardMTU, s.host, far)
	s.addVLAN("trunk", far, "n3", "103", s.ran)
	s.addVLAN("trunk", far, "n6", "106", s.dn)
	stranger := labtest.Host(t, s.lab, "stranger")
	s.addVLAN("trunk", far, "other", "107", stranger)
	s.address()
	s.run()
	s.expectMode("native", "n3", "n6")
	s.attachUE(standardMTU - tunnelOverhead)
	s.carryTCP()

	// Another VLAN is the host's, and GTP-U from there is not taken.
	ip(t, s.host, "link set other up", "address add 10.7.0.1/24 dev other")
	ip(t, stranger, "link set other up", "address add 10.7.0.2/24 dev other", "route add default via 10.7.0.1")
	conn, err := stranger.ListenUDP(netip.MustParseAddrPort("10.7.0.2:2152"))
	check(t, err)
	s.sendUplink(conn)
	eventually(t, "the G-PDU to be dropped", func() bool { return s.metric(`hopon_dropped_packets_total{reason="wrong_interface"}`) == 1 })
}

func (s *site) addVLAN(parent string, far *lab.Host, name, id string, behind *lab.Host) {
	s.t.Helper()
	for _, h := range []*lab.Host{s.host, far} {
		ip(s.t, h, "link add "+name+" link "+parent+" type vlan id "+id)
	}
	link, err := far.Netlink.LinkByName(name)
	check(s.t, err)
	move(s.t, far.Netlink, link, behind)
}

func (s *site) addBond(name, options string, far *lab.Host) {
	s.t.Helper()
	firstOfBond.plug(s.t, "first", standardMTU, s.host, far)
	secondOfBond.plug(s.t, "second", standardMTU, s.host, far)
	for _, h := range []*lab.Host{s.host, far} {
		// This mode sends by any member and receives by one, so it must face something that takes both, as a switch does.
		if h == far && options == "mode balance-tlb" {
			options = "mode active-backup all_slaves_active 1"
		}
		ip(s.t, h, "link add "+name+" type bond miimon 100 "+options, "link set first down", "link set second down",
			"link set first master "+name, "link set second master "+name, "link set "+name+" up")
	}
}

func TestBondAndItsFailover(t *testing.T) {
	s := newSite(t)
	s.addBond("n3", "mode active-backup", s.ran)
	oneQueue.plug(t, "n6", standardMTU, s.host, s.dn)
	s.address()
	s.run()
	s.expectMode("native", "n3", "n6")
	s.attachUE(standardMTU - tunnelOverhead)
	s.carryTCP()
	for _, h := range []*lab.Host{s.host, s.ran} {
		check(t, h.SetUp("first", false))
	}
	s.carryTCP()
	s.expectMode("native", "n3")
}

// newSiteOnABond has a VLAN each for N3 and N6, with no addresses yet.
func newSiteOnABond(t *testing.T, options string) *site {
	t.Helper()
	s := newSite(t)
	far := labtest.Host(t, s.lab, "switch")
	s.addBond("bond", options, far)
	s.addVLAN("bond", far, "n3", "103", s.ran)
	s.addVLAN("bond", far, "n6", "106", s.dn)
	return s
}

func TestVLANsOnABondWithLACP(t *testing.T) {
	s := newSiteOnABond(t, "mode 802.3ad lacp_rate fast xmit_hash_policy layer3+4")
	check(t, s.host.SetUp("bond", false))
	s.mend(s.examine(), `error interfaces: "bond" is down`, `warning mtu: packets of 1500 octets`)
	s.address()
	s.run()
	s.expectOnly(s.examine(), `warning queues: "first" has no queue to spare`, `warning queues: "second" has no queue to spare`)
	s.expectMode("native", "n3", "n6")
	eventually(t, "LACP to join both members", func() bool {
		const actorsAndPartners = 4
		return strings.Count(labtest.Output(t, s.host, "ip", "-details", "link", "show", "master", "bond"), "collecting,distributing") == actorsAndPartners
	})
	s.attachUE(standardMTU - tunnelOverhead)
	s.expectCapture(s.carryTCP)
	s.expectTrace()
}

func TestVLANOnABondWithoutNativeXDP(t *testing.T) {
	s := newSiteOnABond(t, "mode balance-tlb")
	s.address()
	s.expectFinding(s.examine(), `warning driver: the bond "bond" is in mode balance-tlb`)
	s.run()
	s.expectFallback("No native XDP support for the current bonding mode", "n3", "n6")
	s.attachUE(standardMTU - tunnelOverhead)
	s.expectCapture(s.carryTCP)
}

func TestJumboFramesFallBack(t *testing.T) {
	s := newPlainSite(t, jumboMTU, oneQueue)
	s.run()
	s.expectFallback("MTU too large to enable XDP", "n3", "n6")
	s.attachUE(jumboMTU - tunnelOverhead)
	s.carryTCP()
	s.carryFullDatagrams()

	report := s.examine()
	for _, port := range []string{"n3", "n6"} {
		s.mend(report, `warning mtu: the driver of "`+port+`" has no XDP at an MTU of 9000`)
		eventually(t, port+" to go native", func() bool { return strings.Contains(s.metrics(), modeSeries(port, "native")+" 1") })
	}
}

func TestVirtioWithFixedOffloadsFallsBack(t *testing.T) {
	const reason = "Can't set XDP while host is implementing GRO_HW/CSUM"
	s := newPlainSite(t, standardMTU, fixedOffloads)
	s.expectFinding(s.examine("--xdp-mode", "native"), `fatal offloads: the hypervisor merges packets for "n6"`)
	demanding := s.launch("run", "--xdp-mode", "native")
	if s.await(demanding) == nil || !strings.Contains(demanding.Output(), `upf: no native XDP on "n6"`) || !strings.Contains(demanding.Output(), reason) {
		t.Errorf("with --xdp-mode native, want a failure with the driver's reason, got %v:\n%s", demanding.Wait(), demanding.Output())
	}
	s.run()
	s.expectMode("native", "n3")
	s.expectFallback(reason, "n6")
	s.attachUE(standardMTU - tunnelOverhead)
	s.carryTCP()
}

func TestNAT(t *testing.T) {
	s := newPlainSite(t, standardMTU, oneQueue)
	check(t, s.dn.DeleteRoute(lab.Route{To: pool, Via: n6Addr}))
	s.run("--nat")
	s.expectMode("native", "n3")
	s.expectMode("kernel", "n6")
	s.attachUE(standardMTU - tunnelOverhead)
	s.carryTCP()
}

func TestDoctorFindsMissingModules(t *testing.T) {
	const loader = "/proc/sys/kernel/modprobe"
	eventually(t, "the end of the datapath's tests, which init runs meanwhile and which use veths", func() bool {
		_, err := os.Stat("/datapath.status")
		return err == nil
	})
	s := newSite(t)
	usual, err := os.ReadFile(loader)
	check(t, err)
	check(t, os.WriteFile(loader, []byte("/bin/false"), 0))
	t.Cleanup(func() { check(t, os.WriteFile(loader, usual, 0)) })
	// Filters of earlier tests hold their modules until the namespaces have gone.
	eventually(t, "the modules to be free", func() bool {
		p, err := s.host.Start("modprobe", "-r", "veth", "cls_bpf", "sch_ingress")
		return err == nil && p.Wait() == nil
	})
	flags := []string{"--xdp-mode", "fallback"}
	for _, module := range []string{"veth", "sch_ingress", "cls_bpf"} {
		s.mend(s.examine(flags...), "fatal modules: the kernel has no "+module)
	}
	if report := s.examine(flags...); !strings.Contains(report.String(), "ok      modules") {
		t.Errorf("after the remedies:\n%v", report)
	}
}
