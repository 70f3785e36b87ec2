package netns_test

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/lab"
)

// unreachable returns a router's ICMP error about a packet.
func unreachable(about packet) packet {
	sender, _ := about.ends()
	if !about.is6() {
		icmp := &layers.ICMPv4{TypeCode: layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeHost)}
		return serialise(ipHeader(routerAddr, sender, layers.IPProtocolICMPv4), icmp, gopacket.Payload(about))
	}
	ip := ipHeader(routerAddr6, sender, layers.IPProtocolICMPv6)
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeDestinationUnreachable, layers.ICMPv6CodeAddressUnreachable)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // It fails only for what is not IP.
	return serialise(ip, icmp, gopacket.Payload(slices.Concat(make([]byte, 4), about)))
}

// expectOnlyReplies has a network send a UE what it has not asked for, and then a reply and an ICMP error.
func (u *ue) expectOnlyReplies(n *network, a netip.Addr) {
	u.t.Helper()
	f, header := flowOf(a), map[bool]int{false: 20, true: 40}[a.Is6()]
	sent := f.up()
	u.send(sent)
	left := n.receive()
	public, _ := left.ends()
	outside := f
	outside.ue = netip.AddrPortFrom(public, binary.BigEndian.Uint16(left[header:]))
	unasked := []packet{f.down(), f.to(f.server.Addr(), otherPort).down(), syn(f, false, 1400), unreachable(sent)}
	reply := outside.down()
	n.send(slices.Concat(unasked, f.sized(2000).down().inFragments(1280), []packet{reply, unreachable(left)})...)

	got := packet(u.gnb.receive().Payload)
	equal(u.t, "the payload of the first packet for "+a.String(), got[header+8:], reply[header+8:])
	quoted, _ := packet(u.gnb.receive().Payload[header+8:]).ends()
	equal(u.t, "the source that the ICMP error quotes", quoted, a)
}

func TestBehindNATOnlyRepliesReachAUE(t *testing.T) {
	for name, c := range map[string]struct {
		script, flags string
	}{
		"with --n6":             {"true", "--n6 n6"},
		"without --n6":          {"true", ""},
		"on a router":           {forwarding, ""},
		"XDP on N6's port":      {"true", "--n6 n6 --n9 n6"},
		"fallback on N6's port": {"true", "--n9 n6 --xdp-mode fallback"},
	} {
		t.Run(name, func(t *testing.T) {
			b := wireBed(t)
			redHost, _, flags := b.wireInstances()
			red := newNetwork(t, redHost, b.host, "red")
			shell(t, b.host, c.script)
			for _, router := range []*lab.Host{b.dn, redHost} {
				shell(t, router, "ip -6 route add blackhole default") // or its kernel sends errors of its own
			}
			b.startWithoutN6(append(flags, strings.Fields("--nat "+c.flags)...)...)
			outside, inRed := b.plan().at(addr("100.64.0.7"), addr("2001:db8:99::7")), b.plan()
			inRed.FARs[0].Network = "red"
			for u, n := range map[*ue]*network{b.attach(): b.n6, outside.establish(): b.n6, inRed.establish(): red} {
				u.expectOnlyReplies(n, u.v4)
				u.expectOnlyReplies(n, u.v6)
			}
		})
	}
}

func TestBehindNATTheHostAndItsDNATRulesStillReachAUE(t *testing.T) {
	b := wireBed(t)
	shell(t, b.host, `nft 'add table ip t; add chain ip t pre { type nat hook prerouting priority -100; }; add rule ip t pre udp dport 40000 dnat to 10.45.0.1'`)
	b.start("--nat")
	u := b.attach()
	b.n6.send(flowOf(n6Addr).down())
	from, to := packet(u.gnb.receive().Payload).ends()
	equal(t, "the ends of a forwarded port's packet", []netip.Addr{from, to}, []netip.Addr{server, u.v4})

	conn, err := b.host.ListenUDP(netip.AddrPortFrom(n6Addr, otherPort))
	check(t, err)
	_, err = conn.WriteToUDPAddrPort([]byte("from the host"), netip.AddrPortFrom(u.v4, discardPort))
	check(t, err)
	equal(t, "what the host has sent", string(u.gnb.receive().Payload[28:]), "from the host")
}
