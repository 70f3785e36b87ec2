package interop_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
)

// TestOpen5GSOnOneMachine runs the guide's first command on a host that was set up for open5gs-upfd,
// and that has the SMF and the gNB on its loopback.
func TestOpen5GSOnOneMachine(t *testing.T) {
	b := newOneMachineBed(t)
	u := b.attach()
	for _, family := range []struct{ ue, gateway, n6, server netip.Addr }{
		{u.addr, addr("10.45.0.1"), addr("10.6.0.1"), routerAddr},
		{u.solicitPrefix(), addr("2001:db8:cafe::1"), addr("fd00:6::1"), routerAddr6},
	} {
		local := netip.AddrPortFrom(family.ue, uePort)

		// The server has no route to the UEs, and is reached by the host's masquerade rule.
		server, err := b.dn.ListenUDP(netip.AddrPortFrom(family.server, 9))
		check(t, err)
		seen := u.sendTo(server, local)
		if seen.Addr() != family.n6 {
			t.Errorf("the server saw the UE at %v, want %v", seen, family.n6)
		}
		_, err = server.WriteToUDPAddrPort([]byte(greeting), seen)
		check(t, err)
		u.expectGreeting(family.server)

		// The host speaks first, from whichever address its route to the pool gives it.
		var host *net.UDPConn
		check(t, b.cp.Do(func() (err error) {
			host, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(local))
			return err
		}))
		b.lab.OnClose(host.Close)
		_, err = host.Write([]byte(greeting))
		check(t, err)
		u.expectGreeting(family.gateway)
		seen = u.sendTo(host, local)
		if seen != local {
			t.Errorf("the host saw the UE at %v, want %v", seen, local)
		}
	}
	b.gnbs[0].expectNoStrays()
	b.expectNoRefusals()
}

func newOneMachineBed(t *testing.T) *bed {
	const smfAddr, upfAddr = "127.0.0.4", "127.0.0.7" // Open5GS's defaults
	b := wireOneMachine(t, open5gs, plan{ipv6: true}, upfAddr)
	labtest.Need(t, "iptables")
	machine := b.upfs[0]
	labtest.Shell(t, machine.host, `ip tuntap add name ogstun mode tun
		ip address add 10.45.0.1/16 dev ogstun
		ip address add 2001:db8:cafe::1/48 dev ogstun nodad
		ip link set ogstun up
		sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
		iptables -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE
		ip6tables -t nat -A POSTROUTING -s 2001:db8:cafe::/48 ! -o ogstun -j MASQUERADE`)

	driver := &open5gsDriver{bed: b}
	b.driver = driver
	b.smfArguments = driver.configure()
	b.writeFile(open5gsConfigFile, strings.ReplaceAll(driver.configuration(), smfN4Addr.String(), smfAddr))
	machine.run(b.guide.flags(upfAddr))
	b.startSMF()
	return b
}
