package smf

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/google/go-cmp/cmp"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

func TestPoolGivesWholeSessionsAndTakesThemBack(t *testing.T) {
	p := newPool([]netip.Prefix{netip.MustParsePrefix("10.45.0.0/30"), netip.MustParsePrefix("fd45::/63")})
	take := func(kind topology.SessionType, want string) []netip.Addr {
		t.Helper()
		got := p.take(kind)
		if fmt.Sprint(got) != want {
			t.Fatalf("%s got %v, want %s", kind, got, want)
		}
		return got
	}
	first := take(topology.IPv4v6, "[10.45.0.1 fd45:0:0:1::1]")
	take(topology.IPv4v6, "[]")
	take(topology.IPv4, "[10.45.0.2]")
	take(topology.IPv4, "[]")
	p.free(first)
	take(topology.IPv6, "[fd45:0:0:1::1]")
}

func TestUplinkEntersABranchOnlyOnceItsFarEndExists(t *testing.T) {
	at := func(addr string, index uint16) *upf {
		return newUPF(topology.UPF{FTEIDs: "smf"}, Addresses{N3: netip.MustParseAddr(addr)}, index)
	}
	anchor, edge := at("10.3.0.1", 1), at("10.3.0.2", 2)
	c := &session{root: newLeg(anchor), state: msg.Deactivated}
	wantPDRs := func(want ...string) {
		t.Helper()
		var got []string
		p := c.derive(c.root, c.toRAN())
		for _, pdr := range p.PDRs[2:] {
			got = append(got, fmt.Sprintf("PDR %d on %s %v to FAR %d", pdr.ID, pdr.Tunnel, pdr.Filters, pdr.FAR))
		}
		if diff := cmp.Diff(want, got); diff != "" {
			t.Error(diff)
		}
		if action := p.FARs[1].Action; action != smfclient.Buffer|smfclient.Notify {
			t.Errorf("the idle session's downlink action is %#x", action)
		}
	}
	const wayBack = "PDR 22 on TEID 0x2 at 10.3.0.1 [] to FAR 2"

	c.root.steer("a", edge)
	c.root.steer("b", edge)
	wantPDRs(wayBack)
	c.root.branches[0].next.n4 = &smfclient.Session{}
	wantPDRs(wayBack, "PDR 21 on TEID 0x1 at 10.3.0.1 [a b] to FAR 21")
	c.root.steer("a", anchor)
	wantPDRs(wayBack, "PDR 21 on TEID 0x1 at 10.3.0.1 [b] to FAR 21")
	c.root.steer("b", anchor)
	wantPDRs()
}
