package netns_test

import (
	"net/netip"
	"strings"
	"testing"

	"hopon/internal/smfclient"
)

// The command of docs/free5gc.md for free5GC's sample configuration, whose SMF chooses the F-TEIDs.
func TestEverythingOnLoopbackAsFree5GCHasIt(t *testing.T) {
	b := wireBed(t)
	hostServers(t, b.dn)
	upf := addr("127.0.0.8")
	b.run(strings.Fields("--n4 127.0.0.8 --n3 127.0.0.8 --nat --ue-pool 10.60.0.0/16 --ue-pool 10.61.0.0/16")...)
	b.cp, b.gnb = b.host, newEndpoint(t, b.host, addr("127.0.0.1"))
	b.associateFrom(addr("127.0.0.1"), upf)
	u := b.plan()
	u.at(addr("10.60.0.1"), u.v6)
	for i := range u.PDRs {
		u.PDRs[i].UE = []netip.Addr{u.v4}
	}
	u.PDRs[0].Choose, u.PDRs[0].ChooseID, u.PDRs[0].Tunnel = 0, 0, smfclient.Tunnel{Addr: upf, TEID: 2}
	p := u.establish().phone(1400)
	p.ping(server)
	equal(t, "where the server saw the UE", p.iperf(b.dn, server), []netip.Addr{n6Addr})
}
