package netns_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// offered returns the addresses that a new F-TEID gets when the SMF asks for both families.
func (b *bed) offered(networkInstance string) string {
	b.t.Helper()
	u := b.plan()
	u.PDRs[0].Choose, u.PDRs[0].Network = smfclient.IPv4|smfclient.IPv6, networkInstance
	u.establish()
	fteid, err := ie.New(ie.FTEID, payloadOf(u.response, ie.CreatedPDR, ie.FTEID)).FTEID()
	check(b.t, err)
	u.release()
	return strings.TrimSpace(strings.ReplaceAll(fmt.Sprint(fteid.IPv4Address, " ", fteid.IPv6Address), "<nil>", ""))
}

// expectOffer waits until the UPF has seen the host as it is now, and then checks a new F-TEID.
func (b *bed) expectOffer(after, want string) {
	b.t.Helper()
	shell(b.t, b.host, "ip route del "+pool.String())
	await(b.t, "the pool's route", func() bool { return shell(b.t, b.host, "ip route show "+pool.String()) != "" }, true)
	// That reconciliation publishes its ports after the routes, and the next one begins only when it is over.
	shell(b.t, b.host, "ip route del "+pool.String())
	await(b.t, "the pool's route", func() bool { return shell(b.t, b.host, "ip route show "+pool.String()) != "" }, true)
	equal(b.t, "the F-TEID's addresses after "+after, b.offered(""), want)
}

func TestFTEIDsKeepToTheAddressThatLasts(t *testing.T) {
	const first = "10.3.0.1 fd00:3::1"
	b := newBed(t)
	u := b.plan()
	u.PDRs[0].Choose = smfclient.IPv6
	u.behind(newEndpoint(t, b.ran, gnbAddr6)).establish()
	for _, added := range []string{
		"ip address add 10.3.0.50/24 dev n3; ip address add 10.33.0.1/32 dev n3",
		"ip address add 10.34.0.1/32 dev n3 scope host; ip address add 10.35.0.1/24 dev n3 scope link; ip address add 169.254.0.1/16 dev n3",
		"ip address add fd00:3::50/64 dev n3 nodad",
		"sysctl -qw net.ipv6.conf.n3.use_tempaddr=2; ip address add fd00:33::1/64 dev n3 nodad mngtmpaddr valid_lft 9000 preferred_lft 9000",
	} {
		shell(t, b.host, added)
		b.expectOffer(added, first)
	}
	mentions(t, shell(t, b.host, "ip address show n3"), "temporary")
	u.passUp(u.up())
	b.n6.send(u.down())
	equal(t, "the source of GTP-U", u.gnb.next(gtpu.GPDU, u.teid).from, gtpuAt(n3Addr6))

	b.kill()
	b.run(bedFlags()...)
	b.expectOffer("a restart", first)

	// An operator moves new sessions off an address by deprecating it. The old ones keep it.
	shell(t, b.host, "ip address change fd00:3::1/64 dev n3 preferred_lft 0")
	b.expectOffer("its deprecation", "10.3.0.1 fd00:3::50")
	u.passUp(u.up())
	shell(t, b.host, "ip address del fd00:3::50/64 dev n3")
	b.expectOffer("the loss of the other static one", "10.3.0.1 fd00:33::1")
	b.awaitLog("has lost the address fd00:3::50")
}

func TestFTEIDsHaveNoAddressThatIsTentativeOrAnothers(t *testing.T) {
	b := newBed(t)
	shell(t, b.host, `ip address del fd00:3::1/64 dev n3
		sysctl -qw net.ipv6.conf.n3.accept_dad=1 net.ipv6.conf.n3.dad_transmits=1000
		ip address add fd00:3::7/64 dev n3`)
	b.expectOffer("adding a tentative address", "10.3.0.1")
	shell(t, b.host, "ip address add fd00:3::2/64 dev n3")
	b.awaitLog("another node has the address fd00:3::2")
	b.expectOffer("adding the gNB's address", "10.3.0.1")
	shell(t, b.host, "ip address add fd00:3::8/64 dev n3 nodad")
	b.expectOffer("adding a usable address", "10.3.0.1 fd00:3::8")
}

func TestFTEIDsHaveNoFamilyInWhichPeersCannotReachTheUPF(t *testing.T) {
	for name, c := range map[string]struct{ script, flags, instance, want string }{
		"loopback alone":           {"", "--n3 lo", "", "127.0.0.1 ::1"},
		"routable on loopback":     {"ip address add 10.99.0.1/32 dev lo", "--n3 lo --n3 n3", "", "10.99.0.1 fd00:3::1"},
		"behind NAT":               {"", "--n3-advertise 198.51.100.9", "", "198.51.100.9"},
		"behind NAT, IPv6 public":  {"ip -6 address flush n3; ip address add 2001:db8:3::1/64 dev n3 nodad", "--n3-advertise 198.51.100.9", "", "198.51.100.9 2001:db8:3::1"},
		"behind NAT, IPv6 named":   {"", "--n3 n3 --n3-advertise 198.51.100.9 --n3-advertise fd00:3::1", "", "198.51.100.9 fd00:3::1"},
		"advertised and not there": {"ip -6 address flush n3", "--n3-advertise 2001:db8:3::1 --n3-advertise 198.51.100.9", "", "198.51.100.9"},
		"an instance's interface":  {"ip -6 address flush n4", "--n3 n3 --n3 n4 --network-instance other=n4", "other", "10.4.0.1"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, c.script)
			b.start(strings.Fields(c.flags)...)
			equal(t, "the F-TEID's addresses", b.offered(c.instance), c.want)
		})
	}
}
