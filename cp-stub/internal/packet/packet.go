// Package packet parses and builds bare IP packets. The RAN uses it for the packets inside GTP-U, the testbed for
// those that its taps see, and the steps and the load test for UEs that have no sockets.
package packet

import (
	"encoding/binary"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// A Packet is what cp-stub needs to know of an IP packet. It points into the octets that were read.
type Packet struct {
	From, To netip.AddrPort // the ports are zero unless it is TCP or UDP
	Dummy    bool
	Payload  []byte // of UDP
}

// Parse reads an IP packet, and returns the zero Packet if it is none.
// It runs for every frame of a busy lab, so it allocates nothing.
func Parse(b []byte) (p Packet) {
	const ipv4Size, ipv6Size, udpSize, fragmentOffset = 20, 40, 8, 0x1fff
	var from, to netip.Addr
	var protocol layers.IPProtocol
	switch {
	case len(b) >= ipv4Size && b[0]>>4 == 4:
		from, to = netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:]))
		if binary.BigEndian.Uint16(b[6:])&fragmentOffset == 0 {
			protocol = layers.IPProtocol(b[9])
		}
		b = b[min(len(b), int(b[0]&0xf)*4):]
	case len(b) >= ipv6Size && b[0]>>4 == 6:
		from, to, protocol = netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])), layers.IPProtocol(b[6])
		b = b[ipv6Size:]
	}
	var fromPort, toPort uint16
	if len(b) >= udpSize && (protocol == layers.IPProtocolUDP || protocol == layers.IPProtocolTCP) {
		fromPort, toPort = binary.BigEndian.Uint16(b), binary.BigEndian.Uint16(b[2:])
		if protocol == layers.IPProtocolUDP {
			p.Payload = b[udpSize:]
		}
	}
	p.From, p.To, p.Dummy = netip.AddrPortFrom(from, fromPort), netip.AddrPortFrom(to, toPort), protocol == layers.IPProtocolNoNextHeader
	return p
}

// Owned returns what a UE owns around its address: that alone in IPv4, and the /64 in IPv6.
func Owned(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, min(addr.BitLen(), 64)) }

// Advance returns the IPv4 address that is n after addr. In IPv6, it returns the address ::1 of the /64 that is n
// after addr's.
func Advance(addr netip.Addr, n int) netip.Addr {
	b := addr.As16()
	if addr.Is4() {
		binary.BigEndian.PutUint32(b[12:], binary.BigEndian.Uint32(b[12:])+uint32(n))
	} else {
		binary.BigEndian.PutUint64(b[:], binary.BigEndian.Uint64(b[:])+uint64(n))
		b[15] = 1
	}
	return netip.AddrFrom16(b).Unmap()
}

// Dummy returns the bare IP header that makes a UPF hop. The addresses are of one family.
func Dummy(from, to netip.Addr) []byte {
	return serialize(header(from, to, layers.IPProtocolNoNextHeader))
}

// UDP returns a datagram between addresses of one family.
func UDP(from, to netip.AddrPort, payload []byte) []byte {
	ip := header(from.Addr(), to.Addr(), layers.IPProtocolUDP)
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	_ = udp.SetNetworkLayerForChecksum(ip) // It takes both kinds of header.
	return serialize(ip, udp, gopacket.Payload(payload))
}

type ipHeader interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func header(from, to netip.Addr, protocol layers.IPProtocol) ipHeader {
	const hopLimit = 64
	if from.Is4() {
		return &layers.IPv4{Version: 4, TTL: hopLimit, Protocol: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	}
	return &layers.IPv6{Version: 6, HopLimit: hopLimit, NextHeader: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
}

func serialize(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
		panic(err) // Only addresses of two families can cause it.
	}
	return buffer.Bytes()
}
