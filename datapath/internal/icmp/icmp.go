// Package icmp builds the ICMP and ICMPv6 messages that the UPF sends as a router.
package icmp

import (
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	maxQuote4 = 576 - 20 - 8  // RFC 1812 clause 4.3.2.3
	maxQuote6 = 1280 - 40 - 8 // RFC 4443 clause 2.4
	ttl       = 64
)

// Ends returns the addresses of an IP packet whose header is whole.
func Ends(packet []byte) (source, destination netip.Addr) {
	if packet[0]>>4 == 4 {
		return netip.AddrFrom4([4]byte(packet[12:])), netip.AddrFrom4([4]byte(packet[16:]))
	}
	return netip.AddrFrom16([16]byte(packet[8:])), netip.AddrFrom16([16]byte(packet[24:]))
}

// Sender returns the first of them.
func Sender(packet []byte) netip.Addr {
	source, _ := Ends(packet)
	return source
}

// TimeExceeded returns the IP packet that answers one whose TTL ran out, or nil if none may.
func TimeExceeded(from netip.Addr, packet []byte) []byte {
	return answer(from, packet, layers.CreateICMPv4TypeCode(layers.ICMPv4TypeTimeExceeded, 0), layers.ICMPv6TypeTimeExceeded, 0)
}

// TooBig returns the IP packet that answers one that exceeds the MTU, or nil if none may.
func TooBig(from netip.Addr, packet []byte, mtu uint16) []byte {
	v4 := layers.CreateICMPv4TypeCode(layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeFragmentationNeeded)
	return answer(from, packet, v4, layers.ICMPv6TypePacketTooBig, mtu)
}

func answer(from netip.Addr, packet []byte, v4 layers.ICMPv4TypeCode, v6 uint8, mtu uint16) []byte {
	to := Sender(packet)
	if !from.IsValid() || !to.IsGlobalUnicast() || !deservesError(packet) {
		return nil
	}
	if to.Is6() {
		return icmpv6(from, to, ttl, v6, append([]byte{0, 0, byte(mtu >> 8), byte(mtu)}, packet[:min(len(packet), maxQuote6)]...))
	}
	return serialize(
		&layers.IPv4{Version: 4, TTL: ttl, Protocol: layers.IPProtocolICMPv4, SrcIP: from.AsSlice(), DstIP: to.AsSlice()},
		&layers.ICMPv4{TypeCode: v4, Seq: mtu},
		gopacket.Payload(packet[:min(len(packet), maxQuote4)]))
}

// Solicitation returns a Neighbor Solicitation (RFC 4861 clause 4.3), and the group that it goes to.
func Solicitation(from netip.Addr, mac [6]byte, target netip.Addr) ([]byte, netip.Addr) {
	const hopLimit, sourceLinkAddress = 255, 1
	octets := target.As16()
	group := netip.AddrFrom16([16]byte{0xff, 0x02, 11: 1, 0xff, octets[13], octets[14], octets[15]})
	body := slices.Concat(make([]byte, 4), octets[:], []byte{sourceLinkAddress, 1}, mac[:])
	return icmpv6(from, group, hopLimit, layers.ICMPv6TypeNeighborSolicitation, body), group
}

func icmpv6(from, to netip.Addr, hopLimit, kind uint8, body []byte) []byte {
	ip := &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: layers.IPProtocolICMPv6, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	header := &layers.ICMPv6{TypeCode: layers.CreateICMPv6TypeCode(kind, 0)}
	if header.SetNetworkLayerForChecksum(ip) != nil {
		return nil
	}
	return serialize(ip, header, gopacket.Payload(body))
}

func serialize(parts ...gopacket.SerializableLayer) []byte {
	out := gopacket.NewSerializeBuffer()
	if gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...) != nil {
		return nil
	}
	return out.Bytes()
}

// deservesError is false for a later fragment and for another error (RFC 1812 clause 4.3.2.7).
func deservesError(packet []byte) bool {
	if packet[0]>>4 == 6 {
		const firstInformational = 128
		return packet[6] != byte(layers.IPProtocolICMPv6) || len(packet) > 40 && packet[40] >= firstInformational
	}
	if packet[6]&0x1f != 0 || packet[7] != 0 {
		return false
	}
	if packet[9] != byte(layers.IPProtocolICMPv4) {
		return true
	}
	at := int(packet[0]&0xf) * 4
	return at < len(packet) && (packet[at] == layers.ICMPv4TypeEchoRequest || packet[at] == layers.ICMPv4TypeEchoReply)
}
