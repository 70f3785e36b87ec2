package netns_test

import (
	"maps"
	"strings"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// rewire makes N3 and N6 anew.
func (b *bed) rewire() {
	b.t.Helper()
	check(b.t, lab.Link(labtest.Port(b.host, "n3", "10.3.0.1/24"), labtest.Port(b.ran, "n3", "10.3.0.2/24")))
	check(b.t, lab.Link(labtest.Port(b.host, "n6", "10.6.0.1/24"), labtest.Port(b.dn, "n6", "10.6.0.2/24")))
	check(b.t, b.host.AddRoute(lab.Route{To: prefix("0.0.0.0/0"), Via: routerAddr}))
}

func TestInterfacesMayBeLateFlapAndBeMadeAnew(t *testing.T) {
	for _, mode := range []string{"auto", "fallback"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			const unwire = "ip link del n3; ip link del n6"
			modes := strings.ReplaceAll("n3=auto n6=auto", "auto", map[string]string{"auto": "native", "fallback": mode}[mode])
			hostServers(t, b.dn)
			shell(t, b.host, unwire)
			b.start("--xdp-mode", mode)
			b.awaitLog(`--n3: no interface is named \"n3\" yet, so the UPF waits for it: this host has lo, n4`)
			u := b.plan()
			refused(t, u.tryToEstablish(u.Create()), ie.CauseNoResourcesAvailable)

			var p *phone
			works := func() {
				t.Helper()
				shell(t, b.dn, "ip route replace 10.45.0.0/16 via 10.6.0.1")
				b.expectModes(modes)
				if p == nil {
					await(t, "the UPF's answer", func() error { return u.tryToEstablish(u.Create()) }, nil)
					p = u.phone(1500)
				}
				b.expectFastPath(p.awaitPing)
			}
			b.rewire()
			works()

			shell(t, b.host, "ip link set n3 down; ip link set n6 down; ip link set n3 up; ip link set n6 up; ip route add default via 10.6.0.2")
			works()

			shell(t, b.host, unwire)
			b.expectModes("")
			u.QERs[0].DownlinkKbps = 10_000_000 // N4 goes on meanwhile
			u.update()
			b.rewire()
			works()
			p.iperf(b.dn, server)
		})
	}
}

func TestN3FollowsItsAddresses(t *testing.T) {
	b := newBed(t)
	b.attach().exchange(1, 1)
	moved := addr("10.3.0.9")
	accepts := func() bool { u := b.plan(); return u.tryToEstablish(u.Create()) == nil }
	shell(t, b.host, "ip address del 10.3.0.1/24 dev n3")
	await(t, "whether a session is accepted", accepts, false)
	shell(t, b.host, "ip address add 10.3.0.9/24 dev n3")
	await(t, "whether a session is accepted", accepts, true)
	u := b.attach()
	equal(t, "the F-TEID's address", u.uplink.Addr, moved)
	b.expectFastPath(func() {
		u.passUp(u.up())
		b.n6.send(u.down())
		equal(t, "the source of GTP-U", b.gnb.next(gtpu.GPDU, u.teid).from, gtpuAt(moved))
	})
	b.gnb.signal(moved, gtpu.NewEchoRequest(1))
	b.gnb.next(gtpu.EchoResponse, 0)
}

func TestThePoolsRoutesAreKept(t *testing.T) {
	b := newBed(t)
	routes := func() int {
		return strings.Count(shell(t, b.host, "ip route show proto 215; ip -6 route show proto 215"), "dev hopon")
	}
	equal(t, "the count of the UPF's routes", routes(), 2)
	shell(t, b.host, "ip route del "+pool.String()+"; ip route del "+pool6.String())
	await(t, "the count of the UPF's routes", routes, 2)
}

func TestAPoolThatIsASubnetLeavesItsHostsInReach(t *testing.T) {
	b := newBed(t, "--ue-pool", "10.4.0.0/24")
	b.awaitLog(`is also the subnet of \"n4\"`)
	b.attach().exchange(1, 1)
}

// Flows are spread over the gateways, and each keeps its own, whichever UE asked first.
func TestMultipathKeepsEachFlowOnOneGateway(t *testing.T) {
	b := wireBed(t)
	second := newNetwork(t, b.wireNetwork("n6b", "16"), b.host, "n6b")
	shell(t, b.host, "ip route replace default nexthop via 10.6.0.2 nexthop via 10.16.0.2")
	b.start("--n6", "n6", "--n6", "n6b")
	gateways := map[string]*network{"10.6.0.2": b.n6, "10.16.0.2": second}
	veth := strings.Fields(shell(t, b.host, "ip route show "+pool.String()))[2]
	unused := maps.Clone(gateways)
	var ues []*ue
	for n := 0; n < 8 || len(unused) > 0; n++ {
		u := b.attach()
		via := strings.Fields(shell(t, b.host, "ip route get "+server.String()+" from "+u.v4.String()+" iif "+veth))[4]
		delete(unused, via)
		ues = append(ues, u)
		packets := several(3, u.up)
		u.send(packets...)
		gateways[via].expect(packets...)
		down := u.down()
		gateways[via].send(down)
		u.expect(down)
	}

	// When a gateway's link goes down, the other takes all.
	shell(t, b.host, "ip link set n6b down")
	shell(t, b.host, "ip link set n6 mtu 1400") // the MSS shows when the UPF has seen both
	await(t, "the MSS", func() uint16 {
		b.n6.send(syn(ues[0].flow, false, 1460))
		return mssOf(b.gnb.receive().Payload)
	}, 1360)
	for _, u := range ues {
		u.passUp(u.up())
	}
}
