package datapath

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"

	"hopon/datapath/internal/icmp"
)

const (
	sourceMACAt  = 6
	ethernetSize = 14
	ipv4Size     = 20
	ipv6Size     = 40
	udpSize      = 8
	gtpuSize     = 8 // the mandatory part
)

// ipSize is that of each family's header.
var ipSize = [2]int{ipv4Size, ipv6Size}

func tosOf(packet []byte) uint8 {
	if packet[0]>>4 == 6 {
		return packet[0]<<4 | packet[1]>>4
	}
	return packet[1]
}

// frameOf puts an Ethernet header before an IP packet.
func frameOf(packet []byte) []byte {
	protocol := uint16(unix.ETH_P_IP)
	if packet[0]>>4 == 6 {
		protocol = unix.ETH_P_IPV6
	}
	frame := binary.BigEndian.AppendUint16(make([]byte, ethernetSize-2, ethernetSize+len(packet)), protocol)
	return append(frame, packet...)
}

// untag returns a frame's VLAN ID, or zero, and its IP packet, or nil if that lacks its addresses.
func untag(frame []byte) (vlan int, packet []byte) {
	const tagSize = 4
	if len(frame) < ethernetSize+ipv4Size {
		return 0, nil
	}
	packet = frame[ethernetSize:]
	if binary.BigEndian.Uint16(frame[ethernetSize-2:]) == unix.ETH_P_8021Q {
		vlan, packet = int(binary.BigEndian.Uint16(packet))&int(bpfPortKeyPORT_VLAN_MASK), packet[tagSize:]
	}
	if len(packet) < ipv4Size || packet[0]>>4 != 4 && len(packet) < ipv6Size {
		return vlan, nil
	}
	return vlan, packet
}

// A datagram is GTP-U with its outer addresses.
type datagram struct {
	from, to netip.AddrPort
	tos      uint8
	payload  []byte
}

// datagramOf reads a frame whose outer headers XDP has checked or written.
func datagramOf(frame []byte) datagram {
	ip := frame[ethernetSize:]
	from, to := icmp.Ends(ip)
	udp := ip[ipSize[family(from)]:]
	return datagram{
		netip.AddrPortFrom(from, binary.BigEndian.Uint16(udp)), netip.AddrPortFrom(to, binary.BigEndian.Uint16(udp[2:])),
		tosOf(ip), udp[udpSize:],
	}
}

// frame is the reverse, for the loop. It has no checksums, since XDP reads none.
func (g datagram) frame() []byte {
	packet := appendIP(nil, g.from.Addr(), g.to.Addr(), udpSize+len(g.payload))
	for _, field := range []uint16{g.from.Port(), g.to.Port(), uint16(udpSize + len(g.payload)), 0} {
		packet = binary.BigEndian.AppendUint16(packet, field)
	}
	return frameOf(append(packet, g.payload...))
}

// appendIP adds the header for a UDP datagram of that length, with no checksum.
func appendIP(b []byte, from, to netip.Addr, udpLength int) []byte {
	const ttl = 64
	if from.Is4() {
		b = binary.BigEndian.AppendUint16(append(b, 0x45, 0), uint16(ipv4Size+udpLength))
		b = append(b, 0, 0, 0, 0, ttl, unix.IPPROTO_UDP, 0, 0)
	} else {
		b = binary.BigEndian.AppendUint16(append(b, 0x60, 0, 0, 0), uint16(udpLength))
		b = append(b, unix.IPPROTO_UDP, ttl)
	}
	return append(append(b, from.AsSlice()...), to.AsSlice()...)
}
