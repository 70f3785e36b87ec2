package interop_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"hopon/internal/gtpu"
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
	binary := open5gs.binary(t)
	labtest.Need(t, "iptables")
	b := &bed{t: t, core: open5gs, plan: plan{ipv6: true}, guide: readGuide(t, open5gs.name), dir: t.TempDir(), lab: labtest.New(t), smfBinary: binary}
	b.wire()
	machine := b.upfs[0]
	machine.n3Addr = addr(upfAddr)
	machine.n4Addr = addr(upfAddr)
	b.cp = machine.host
	b.ran = machine.host
	b.gnbs = []*gnb{newGNB(b, addr("127.0.0.1"), 1)}
	labtest.Shell(t, machine.host, `ip tuntap add name ogstun mode tun
		ip address add 10.45.0.1/16 dev ogstun
		ip address add 2001:db8:cafe::1/48 dev ogstun nodad
		ip link set ogstun up
		sysctl -qw net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1
		iptables -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE
		ip6tables -t nat -A POSTROUTING -s 2001:db8:cafe::/48 ! -o ogstun -j MASQUERADE`)

	b.sbi = newSBI(b)
	b.serveAMF()
	driver := &open5gsDriver{bed: b}
	b.driver = driver
	b.smfArguments = driver.configure()
	b.writeFile(open5gsConfigFile, strings.ReplaceAll(driver.configuration(), smfN4Addr.String(), smfAddr))
	machine.run(b.guide.flags(upfAddr))
	b.startSMF()
	return b
}

// sendTo sends a datagram to a socket, and returns the source with which it arrives.
func (u *ue) sendTo(socket *net.UDPConn, from netip.AddrPort) (seen netip.AddrPort) {
	t := u.bed.t
	t.Helper()
	to := netip.MustParseAddrPort(socket.LocalAddr().String())
	u.gnb.sendPDU(u.uplink, true, u.qfi(defaultFiveQI), datagram(from, to, 100))
	check(t, socket.SetReadDeadline(time.Now().Add(labtest.Patience)))
	_, seen, err := socket.ReadFromUDPAddrPort(make([]byte, 100))
	check(t, err)
	return seen
}

const greeting = "for the UE"

// expectGreeting checks that the UE's next packet has the greeting, and comes from that address.
func (u *ue) expectGreeting(from netip.Addr) {
	t := u.bed.t
	t.Helper()
	got := packet(u.gnb.next(gtpu.GPDU, u.downlink).Payload)
	source, _ := got.ends()
	if source != from || !strings.HasSuffix(string(got), greeting) {
		t.Errorf("the UE got %v, want %q from %v", got, greeting, from)
	}
}
