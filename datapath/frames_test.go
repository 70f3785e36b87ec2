package datapath

import (
	"encoding/binary"
	"net"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
)

// An ipPacket describes a packet for gopacket to build, checksums included.
type ipPacket struct {
	src, dst     string
	protocol     layers.IPProtocol // UDP if zero
	sport, dport uint16
	ttl, tos     uint8 // the TTL is 64 if zero
	id           uint16
	fragment     uint16 // an IPv4 fragment's offset
	dontFragment bool
	options      bool // IPv4 options, or an IPv6 Destination Options header
	label        uint32
	whole        bool // the payload has its TCP header already
	noChecksum   bool
	payload      []byte
}

func (p ipPacket) bytes() []byte {
	if p.protocol == 0 {
		p.protocol = layers.IPProtocolUDP
	}
	if p.ttl == 0 {
		p.ttl = 64
	}
	src, dst := addr(p.src), addr(p.dst)
	v4 := &layers.IPv4{Version: 4, TTL: p.ttl, TOS: p.tos, Id: p.id, FragOffset: p.fragment, Protocol: p.protocol, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}
	v6 := &layers.IPv6{Version: 6, HopLimit: p.ttl, TrafficClass: p.tos, FlowLabel: p.label, NextHeader: p.protocol, SrcIP: src.AsSlice(), DstIP: dst.AsSlice()}
	parts, network := []gopacket.SerializableLayer{v4}, gopacket.NetworkLayer(v4)
	if p.dontFragment {
		v4.Flags = layers.IPv4DontFragment
	}
	if src.Is6() {
		parts, network = []gopacket.SerializableLayer{v6}, v6
	}
	if p.options && src.Is6() {
		v6.NextHeader = layers.IPProtocolIPv6Destination
		parts = append(parts, gopacket.Payload{byte(p.protocol), 0, 1, 4, 0, 0, 0, 0})
	} else if p.options {
		v4.Options = slices.Repeat([]layers.IPv4Option{{OptionType: 1}}, 4)
	}
	switch {
	case p.whole:
	case p.protocol == layers.IPProtocolUDP:
		udp := &layers.UDP{SrcPort: layers.UDPPort(p.sport), DstPort: layers.UDPPort(p.dport)}
		must(udp.SetNetworkLayerForChecksum(network))
		parts = append(parts, udp)
	case p.protocol == layers.IPProtocolTCP:
		tcp := &layers.TCP{SrcPort: layers.TCPPort(p.sport), DstPort: layers.TCPPort(p.dport)}
		must(tcp.SetNetworkLayerForChecksum(network))
		parts = append(parts, tcp)
	}
	out := gopacket.NewSerializeBuffer()
	must(gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, append(parts, gopacket.Payload(p.payload))...))
	if p.noChecksum {
		clear(out.Bytes()[26:28])
	}
	return out.Bytes()
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

// sized returns a UDP packet of that length in all.
func sized(src, dst string, length int) ipPacket {
	p := ipPacket{src: src, dst: dst, sport: 5000, dport: 7000}
	p.payload = make([]byte, length-len(p.bytes()))
	for i := range p.payload {
		p.payload[i] = byte(i*7 + 1)
	}
	return p
}

func (p ipPacket) with(edit func(*ipPacket)) ipPacket {
	edit(&p)
	return p
}

// routed returns the packet after a router.
func (p ipPacket) routed() ipPacket { return p.with(func(p *ipPacket) { p.ttl = 63 }) }

func ethernet(dst, src net.HardwareAddr, packet []byte) []byte {
	kind := layers.EthernetTypeIPv4
	if packet[0]>>4 == 6 {
		kind = layers.EthernetTypeIPv6
	}
	return append(binary.BigEndian.AppendUint16(slices.Concat(dst, src), uint16(kind)), packet...)
}

// arriving puts a packet in a frame. The program does not look at MAC addresses.
func arriving(packet []byte) []byte { return ethernet(macOf("0.0.0.0"), macOf(gnb4), packet) }

func gpdu(teid uint32, packet []byte, extensions ...gtpu.Extension) []byte {
	return gtpu.Message{Type: gtpu.GPDU, TEID: teid, Extensions: extensions, Payload: packet}.Append(nil)
}

func outer(src, dst string, gtp []byte) ipPacket {
	return ipPacket{src: src, dst: dst, sport: gtpu.Port, dport: gtpu.Port, payload: gtp, noChecksum: netip.MustParseAddr(src).Is4()}
}

func fromGNB(gtp []byte) []byte { return arriving(outer(gnb4, n3v4, gtp).bytes()) }

// up is a frame for the plain session's tunnel, with QFI 9.
func up(p ipPacket) []byte { return fromGNB(gpdu(upTEID, p.bytes(), gtpu.Container(true, 9))) }

func down(p ipPacket) []byte { return arriving(p.bytes()) }
