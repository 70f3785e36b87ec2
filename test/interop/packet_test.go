package interop_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// No host owns the servers' addresses, so no kernel answers for them.
var (
	defaultServer  = netip.MustParseAddrPort("192.0.2.1:9")
	defaultServer6 = netip.MustParseAddrPort("[2001:db8:d::1]:9")
)

const uePort = 40000

// A packet is a user's IP packet.
type packet []byte

var packetSerial atomic.Uint32

// datagram returns a UDP packet of that total size, which no other packet equals.
func datagram(from, to netip.AddrPort, size int) packet {
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	payload := func(headers int) gopacket.Payload {
		octets := make([]byte, size-headers)
		binary.BigEndian.PutUint32(octets, packetSerial.Add(1))
		return octets
	}
	if from.Addr().Is4() {
		ip := &layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
		_ = udp.SetNetworkLayerForChecksum(ip) // It fails only for what is not IP.
		return serialise(ip, udp, payload(28))
	}
	ip := &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: layers.IPProtocolUDP, SrcIP: from.Addr().AsSlice(), DstIP: to.Addr().AsSlice()}
	_ = udp.SetNetworkLayerForChecksum(ip)
	return serialise(ip, udp, payload(48))
}

func routerSolicitation(from netip.Addr) packet {
	ip := &layers.IPv6{Version: 6, HopLimit: 255, NextHeader: layers.IPProtocolICMPv6, SrcIP: from.AsSlice(), DstIP: addr("ff02::2").AsSlice()}
	icmp := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(layers.ICMPv6TypeRouterSolicitation, 0)}
	_ = icmp.SetNetworkLayerForChecksum(ip) // It fails only for what is not IP.
	return serialise(ip, icmp, &layers.ICMPv6RouterSolicitation{})
}

// advertisedPrefix returns the address in a Router Advertisement's Prefix Information (RFC 4861 clause 4.6.2).
func (p packet) advertisedPrefix() (prefix [16]byte, found bool) {
	layer := gopacket.NewPacket(p, layers.LayerTypeIPv6, gopacket.Default).Layer(layers.LayerTypeICMPv6RouterAdvertisement)
	if advertisement, ok := layer.(*layers.ICMPv6RouterAdvertisement); ok {
		for _, option := range advertisement.Options {
			if option.Type == layers.ICMPv6OptPrefixInfo && len(option.Data) == 30 {
				return [16]byte(option.Data[14:]), true
			}
		}
	}
	return prefix, false
}

func serialise(parts ...gopacket.SerializableLayer) packet {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

func (p packet) is6() bool { return p[0]>>4 == 6 }

func (p packet) ends() (from, to netip.Addr) {
	if p.is6() {
		return netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:]))
	}
	return netip.AddrFrom4([4]byte(p[12:])), netip.AddrFrom4([4]byte(p[16:]))
}

// routed returns the packet as it leaves a router, which a UPF is between a tunnel and N6.
func (p packet) routed() packet {
	p = slices.Clone(p)
	if p.is6() {
		p[7]--
		return p
	}
	p[8]--
	clear(p[10:12])
	binary.BigEndian.PutUint16(p[10:], gopacket.FoldChecksum(gopacket.ComputeChecksum(p[:20], 0)))
	return p
}

func (p packet) String() string {
	if len(p) < 40 {
		return fmt.Sprintf("%x", []byte(p))
	}
	from, to := p.ends()
	return fmt.Sprintf("%v > %v, %d octets: %x", from, to, len(p), []byte(p[:min(len(p), 56)]))
}

func samePacket(t testing.TB, where string, got, want packet) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s got\n%v\nwant\n%v", where, got, want)
	}
}
