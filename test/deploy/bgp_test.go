package deploy_test

import (
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

func startBIRD(t *testing.T, l *lab.Lab, host *lab.Host, config string) {
	t.Helper()
	dir, err := l.TempDir()
	check(t, err)
	bird, err := host.Start("bird", "-d", "-c", "../../deploy/bird/"+config, "-s", filepath.Join(dir, "bird.ctl"))
	check(t, err)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("BIRD on %s:\n%s", host.Name, bird.Output())
		}
	})
}

// awaitRoutes waits until BIRD has given a host just these routes, as gateways by prefix.
func awaitRoutes(t *testing.T, host *lab.Host, want map[string]string) {
	t.Helper()
	var got map[string]string
	defer func() {
		if t.Failed() {
			t.Logf("%s has %v", host.Name, got)
		}
	}()
	labtest.Eventually(t, fmt.Sprint("the routes ", want), func() bool {
		routes, _ := host.Netlink.RouteListFiltered(netlink.FAMILY_ALL, &netlink.Route{Protocol: unix.RTPROT_BIRD}, netlink.RT_FILTER_PROTOCOL)
		got = map[string]string{} // A listing that a change interrupts is tried again.
		for _, r := range routes {
			got[r.Dst.String()] = r.Gw.String()
		}
		return maps.Equal(got, want)
	})
}

func TestOneOfTwoUPFsBehindARouterIsDrained(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "bird")
	l := labtest.New(t)
	tester, router := labtest.Host(t, l, "tester"), labtest.Host(t, l, "router")
	segment := func(port lab.Port) *lab.Segment {
		s, err := l.Segment(port.Name, port)
		check(t, err)
		return s
	}
	n4, n3 := segment(labtest.Port(tester, "n4", "10.4.0.101/24")), segment(labtest.Port(tester, "n3", "10.3.0.101/24"))
	n6 := segment(labtest.Port(router, "n6", "10.6.0.254/24", "2001:db8:6::254/64"))
	check(t, lab.Link(labtest.Port(router, "dn", "192.0.2.1/24"), labtest.Port(tester, "dn", "192.0.2.2/24")))
	check(t, router.Sysctl("net.ipv4.ip_forward", "1"))
	check(t, tester.AddRoute(lab.Route{To: netip.MustParsePrefix("10.64.0.0/10"), Via: netip.MustParseAddr("192.0.2.1")}))
	startBIRD(t, l, router, "router.conf")

	type site struct {
		host        *lab.Host
		process     *lab.Process
		state, pins string
	}
	var upfs []site
	for i, pools := range []string{"10.64.0.0/12 --ue-pool 2001:db8:4001::/48", "10.80.0.0/12 --ue-pool 10.200.0.0/16"} {
		u, at := site{host: labtest.Host(t, l, fmt.Sprint("upf", i+1))}, fmt.Sprint(i+1)
		check(t, n4.Attach(labtest.Port(u.host, "n4", "10.4.0."+at+"/24")))
		check(t, n3.Attach(labtest.Port(u.host, "n3", "10.3.0."+at+"/24")))
		check(t, n6.Attach(labtest.Port(u.host, "n6", "10.6.0."+at+"/24", "2001:db8:6::"+at+"/64")))
		check(t, u.host.AddRoute(lab.Route{To: netip.MustParsePrefix("0.0.0.0/0"), Via: netip.MustParseAddr("10.6.0.254")}))
		// Neither this route, which is no pool, nor the pool outside the router's range may reach the router.
		check(t, u.host.AddRoute(lab.Route{To: netip.MustParsePrefix("10.127.0.0/16"), Via: netip.MustParseAddr("10.3.0.101")}))
		var err error
		u.state, err = l.TempDir()
		check(t, err)
		u.pins, err = l.BPFFS()
		check(t, err)
		startBIRD(t, l, u.host, "upf.conf")
		u.process, err = u.host.Start(labtest.PlainUPF(t), slices.Concat(
			strings.Fields("run --n3 n3 --n6 n6 --max-sessions 1024 --n4 10.4.0."+at+" --ue-pool "+pools), []string{"--state-dir", u.state, "--pin-dir", u.pins + "/upf"})...)
		check(t, err)
		upfs = append(upfs, u)
	}
	awaitRoutes(t, router, map[string]string{"10.64.0.0/12": "10.6.0.1", "2001:db8:4001::/48": "2001:db8:6::1", "10.80.0.0/12": "10.6.0.2"})

	traffic := startLoad(t, tester, "--sessions 200 --ran n3 --server 192.0.2.2 --upf 10.4.0.1 --ue-pool 10.64.0.0/12 --upf 10.4.0.2 --ue-pool 10.80.0.0/12")
	first := upfs[0]
	for _, command := range [][]string{{"drain"}, {"unload", "--pin-dir", first.pins + "/upf"}} {
		p, err := first.host.Start(labtest.PlainUPF(t), append(command, "--state-dir", first.state)...)
		check(t, err)
		if err := p.Wait(); err != nil {
			t.Fatalf("upf %s: %v\n%s", command[0], err, p.Output())
		}
	}
	check(t, first.process.Wait())
	awaitRoutes(t, router, map[string]string{"10.80.0.0/12": "10.6.0.2"})
	traffic.awaitTraffic()

	r := traffic.finish(300)
	r.wantNoLoss(t)
	for i, want := range []int{100, 200} {
		if u := r.UPFs[i]; u.Established != want || u.Left > 0 || u.Drained != (i == 0) || u.Uplink.Received == 0 || u.Downlink.Received == 0 {
			t.Errorf("upf%d: %+v", i+1, u)
		}
	}
}
