package smf

import (
	"fmt"
	"net/netip"
	"testing"

	"hopon/cp-stub/internal/topology"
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
