package netns_test

import (
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	check  = labtest.Check
	output = labtest.Output
	shell  = labtest.Shell

	n4Addr, n4Addr6   = addr("10.4.0.1"), addr("fd00:4::1")
	n3Addr, n3Addr6   = addr("10.3.0.1"), addr("fd00:3::1")
	n6Addr, n6Addr6   = addr("10.6.0.1"), addr("fd00:6::1")
	gnbAddr, gnbAddr6 = addr("10.3.0.2"), addr("fd00:3::2")
	smfAddr, smfAddr6 = addr("10.4.0.2"), addr("fd00:4::2")
	routerAddr        = addr("10.6.0.2")
	routerAddr6       = addr("fd00:6::2")
	otherGNBAddr      = addr("10.3.0.3")
	otherSMFAddr      = addr("10.4.0.3")

	// The servers are behind the data network's router. No host owns them, so no kernel answers for them.
	server, server6 = addr("192.0.2.1"), addr("2001:db8:d::1")
	pool, pool6     = prefix("10.45.0.0/16"), prefix("2001:db8:45::/48")
)

// A bed is one UPF and its neighbours, each in a namespace of a lab that belongs to one test.
//
//	         cp
//	         | n4
//	ran --- host --- dn
//	     n3      n6
type bed struct {
	*upf
	t                 testing.TB
	lab               *lab.Lab
	host, ran, dn, cp *lab.Host

	smf *smf
	gnb *endpoint
	n6  *network
	ues int

	offloaded bool // the UPF's ports leave checksums unfinished, so a capture cannot be judged
}

// newBed returns a running UPF with an associated SMF, and makes the test parallel.
func newBed(t testing.TB, flags ...string) *bed {
	t.Helper()
	b := wireBed(t)
	b.start(flags...)
	return b
}

// wireBed builds the network, for a test that changes it before the UPF starts.
func wireBed(t testing.TB) *bed {
	t.Helper()
	if test, ok := t.(*testing.T); ok {
		test.Parallel()
	}
	l := labtest.New(t)
	b := &bed{t: t, lab: l}
	b.host, b.ran, b.dn, b.cp = labtest.Host(t, l, "upf"), labtest.Host(t, l, "ran"), labtest.Host(t, l, "dn"), labtest.Host(t, l, "cp")
	b.link(labtest.Port(b.host, "n3", "10.3.0.1/24", "fd00:3::1/64"), labtest.Port(b.ran, "n3", "10.3.0.2/24", "10.3.0.3/24", "fd00:3::2/64"))
	b.link(labtest.Port(b.host, "n4", "10.4.0.1/24", "fd00:4::1/64"), labtest.Port(b.cp, "n4", "10.4.0.2/24", "10.4.0.3/24", "fd00:4::2/64"))
	check(t, lab.Link(labtest.Port(b.host, "n6", "10.6.0.1/24", "fd00:6::1/64"), labtest.Port(b.dn, "n6", "10.6.0.2/24", "fd00:6::2/64")))
	check(t, b.host.AddRoute(lab.Route{To: prefix("0.0.0.0/0"), Via: routerAddr}))
	check(t, b.host.AddRoute(lab.Route{To: prefix("::/0"), Via: routerAddr6}))
	b.upf = newUPF(t, l, b.host)
	b.gnb, b.n6 = newEndpoint(t, b.ran, gnbAddr), newNetwork(t, b.dn, b.host, "n6")
	return b
}

// link joins a UPF's port to another, and has tshark check what the UPF sends there.
func (b *bed) link(upf, far lab.Port) {
	b.t.Helper()
	check(b.t, lab.Link(upf, far))
	if _, ok := b.t.(*testing.T); ok {
		sent := b.record(upf, far)
		b.t.Cleanup(func() {
			if frames := sent(); !b.offloaded {
				sentByUPFs.add(b.t.Name(), frames)
			}
		})
	}
}

// start runs the UPF and associates an SMF with it. The flags take the place of the bed's own.
func (b *bed) start(flags ...string) {
	b.t.Helper()
	b.run(bedFlags(flags...)...)
	b.associateFrom(smfAddr, n4Addr)
}

func bedFlags(flags ...string) []string {
	own := []string{"--n4", n4Addr.String()}
	for _, port := range []string{"n3", "n6"} {
		if !slices.Contains(flags, "--"+port) {
			own = append(own, "--"+port, port)
		}
	}
	if !slices.Contains(flags, "--ue-pool") {
		own = append(own, "--ue-pool", pool.String(), "--ue-pool", pool6.String())
	}
	return append(own, flags...)
}

func macOf(t testing.TB, h *lab.Host, iface string) net.HardwareAddr {
	t.Helper()
	link, err := h.Netlink.LinkByName(iface)
	check(t, err)
	return link.Attrs().HardwareAddr
}

// equal ends the test unless the values are equal. Empty and nil are the same to it.
func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	addresses := cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{}, netip.AddrPort{}, smfclient.Tunnel{})
	if diff := cmp.Diff(want, got, addresses, cmpopts.EquateEmpty()); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// notBefore checks that a timer did not fire early. How late it fires depends on the machine's load.
func notBefore(t testing.TB, start time.Time, least time.Duration) {
	t.Helper()
	const kernelTick = 10 * time.Millisecond // packets' times are no finer
	if elapsed := time.Since(start); elapsed < least-2*kernelTick {
		t.Fatalf("it happened after %v, want at least %v", elapsed, least)
	}
}
