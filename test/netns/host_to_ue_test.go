package netns_test

import (
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

var poolGateway, poolGateway6 = addr("10.45.0.1"), addr("2001:db8:45::1")

// asOpen5GSLeavesIt gives the host ogstun, with the pools' first addresses, and the masquerade rules for them.
func (b *bed) asOpen5GSLeavesIt() {
	b.t.Helper()
	labtest.Need(b.t, "iptables")
	shell(b.t, b.host, forwarding+`
		ip tuntap add name ogstun mode tun; ip link set ogstun up
		ip address add 10.45.0.1/16 dev ogstun; ip address add 2001:db8:45::1/48 dev ogstun nodad
		iptables -t nat -A POSTROUTING -s 10.45.0.0/16 ! -o ogstun -j MASQUERADE
		ip6tables -t nat -A POSTROUTING -s 2001:db8:45::/48 ! -o ogstun -j MASQUERADE`)
	b.ues = 1 // so that no UE has the gateway's address
}

// callFrom has a host ping a phone and talk to it by TCP and UDP. It returns where the phone saw the host.
func (p *phone) callFrom(h *lab.Host, ue netip.Addr) netip.Addr {
	t, at := p.t, netip.AddrPortFrom(ue, otherPort)
	t.Helper()
	output(t, h, "ping", "-c", "1", "-w", "30", ue.String())

	listener, err := p.ListenTCP(at)
	check(t, err)
	caller, err := h.DialTCP(t.Context(), at)
	check(t, err)
	called, err := listener.AcceptTCP()
	check(t, err)
	transfer(t.(*testing.T), called, caller)

	service, err := p.ListenUDP(at)
	check(t, err)
	var client *net.UDPConn
	check(t, h.Do(func() (err error) {
		client, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(at))
		return err
	}))
	defer func() { check(t, client.Close()) }()
	check(t, service.SetDeadline(time.Now().Add(labtest.Patience)))
	check(t, client.SetDeadline(time.Now().Add(labtest.Patience)))
	_, err = client.Write([]byte("?"))
	check(t, err)
	_, from, err := service.ReadFromUDPAddrPort(make([]byte, 1))
	check(t, err)
	_, err = service.WriteToUDPAddrPort([]byte("!"), from)
	check(t, err)
	_, err = client.Read(make([]byte, 1))
	check(t, err)
	return from.Addr()
}

func TestTheHostReachesAUEBesideOgstunAndItsMasqueradeRule(t *testing.T) {
	b := wireBed(t)
	b.asOpen5GSLeavesIt()
	b.run(strings.Fields("--n4 10.4.0.1 --n3 n3 --ue-pool 10.45.0.0/16 --ue-pool 2001:db8:45::/48")...)
	b.associateFrom(smfAddr, n4Addr)
	u := b.attach()
	p := u.phone(1400)
	equal(t, "where the UE saw the host", []netip.Addr{p.callFrom(b.host, u.v4), p.callFrom(b.host, u.v6)}, []netip.Addr{poolGateway, poolGateway6})

	// The kernel removes a route with its source address.
	shell(t, b.host, "ip link del ogstun")
	output(t, b.host, "ping", "-c", "1", "-i", "0.05", "-w", "30", u.v4.String())
}

func TestTheHostReachesAUEInEachMode(t *testing.T) {
	for _, flags := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--nat"} {
		t.Run(flags, func(t *testing.T) {
			b := newBed(t, flags)
			u := b.attach()
			p := u.phone(1400)
			p.callFrom(b.host, u.v4)
			p.callFrom(b.host, u.v6)
		})
	}
}

func TestOnlyAUEsRepliesReachTheHost(t *testing.T) {
	advertised := addr("198.51.100.9")
	b := newBed(t, "--n9-advertise", advertised.String())
	u, other := b.attach(), b.attach()
	dropped := b.dropByDrop()
	icmp := func(to netip.Addr, kind uint8) packet {
		return serialise(ipHeader(u.v4, to, layers.IPProtocolICMPv4), &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(kind, 0)})
	}
	service := netip.AddrPortFrom(n6Addr, otherPort)
	_, err := b.host.ListenTCP(service)
	check(t, err)
	_, err = b.host.ListenUDP(service)
	check(t, err)
	var client *net.UDPConn
	check(t, b.host.Do(func() (err error) {
		client, err = net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(u.ue))
		return err
	}))
	defer func() { check(t, client.Close()) }()
	connected := client.LocalAddr().(*net.UDPAddr).AddrPort()
	connected = netip.AddrPortFrom(connected.Addr().Unmap(), connected.Port())

	ack := syn(u.to(n6Addr, otherPort), true, 1400)
	ack[33] = 0x10
	for _, p := range []packet{
		icmp(n6Addr, layers.ICMPv4TypeEchoRequest), icmp(n6Addr, layers.ICMPv4TypeDestinationUnreachable), icmp(advertised, layers.ICMPv4TypeEchoReply),
		syn(u.to(n6Addr, otherPort), true, 1400), ack, u.to(n6Addr, otherPort).up(),
		datagram(netip.AddrPortFrom(u.v4, uePort+1), connected, packetSize),
	} {
		u.send(p)
		dropped("local_destination")
	}
	other.send(datagram(other.ue, connected, packetSize))
	dropped("local_destination")

	reply := datagram(u.ue, connected, packetSize)
	u.send(reply)
	check(t, client.SetDeadline(time.Now().Add(labtest.Patience)))
	got := make([]byte, packetSize)
	size, err := client.Read(got)
	check(t, err)
	equal(t, "what the host got", got[:size], []byte(reply[28:]))
}
