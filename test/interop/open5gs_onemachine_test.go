package interop_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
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
		server := newUDPPeer(u, b.dn, family.server)
		seen := server.hear(local)
		if seen.Addr() != family.n6 {
			t.Errorf("the server saw the UE at %v, want %v", seen, family.n6)
		}
		server.say(seen)

		// The host speaks first, from whichever address its route to the pool gives it.
		host := newUDPPeer(u, b.cp, family.gateway)
		host.say(local)
		if seen := host.hear(local); seen != local {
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

// A udpPeer is a socket that talks with a UE. It is bound to no address, so its host chooses the source.
type udpPeer struct {
	ue     *ue
	socket *net.UDPConn
	addr   netip.AddrPort // as the UE should see it
}

func newUDPPeer(u *ue, host *lab.Host, at netip.Addr) udpPeer {
	unspecified := netip.IPv6Unspecified()
	if at.Is4() {
		unspecified = netip.IPv4Unspecified()
	}
	socket, err := host.ListenUDP(netip.AddrPortFrom(unspecified, 0))
	check(u.bed.t, err)
	return udpPeer{ue: u, socket: socket, addr: netip.AddrPortFrom(at, socket.LocalAddr().(*net.UDPAddr).AddrPort().Port())}
}

// hear has the UE send a datagram, and returns the source with which it arrives.
func (p udpPeer) hear(from netip.AddrPort) (seen netip.AddrPort) {
	t := p.ue.bed.t
	t.Helper()
	p.ue.gnb.sendPDU(p.ue.uplink, true, p.ue.qfi(defaultFiveQI), datagram(from, p.addr, 100))
	check(t, p.socket.SetReadDeadline(time.Now().Add(labtest.Patience)))
	_, seen, err := p.socket.ReadFromUDPAddrPort(make([]byte, 100))
	check(t, err)
	return netip.AddrPortFrom(seen.Addr().Unmap(), seen.Port())
}

// say sends a datagram, and checks that the UE gets it from the peer's address.
func (p udpPeer) say(to netip.AddrPort) {
	t := p.ue.bed.t
	t.Helper()
	const words = "for the UE"
	_, err := p.socket.WriteToUDPAddrPort([]byte(words), to)
	check(t, err)
	got := packet(p.ue.gnb.next(gtpu.GPDU, p.ue.downlink).Payload)
	if from, _ := got.ends(); from != p.addr.Addr() || !strings.HasSuffix(string(got), words) {
		t.Errorf("the UE got %v, want %q from %v", got, words, p.addr.Addr())
	}
}
