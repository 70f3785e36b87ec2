package netns_test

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

const (
	uePort = 40000
	// discardPort keeps tshark from guessing at a protocol in the payload.
	discardPort  = 9
	packetSize   = 100
	ethernetSize = 14
	// otherPort tells a second flow of a session from the first.
	otherPort   = 7000
	otherFilter = "permit out 17 from any 7000 to assigned"
)

// A packet is a user's IP packet.
type packet []byte

var serial atomic.Uint32

type networkLayer interface {
	gopacket.NetworkLayer
	gopacket.SerializableLayer
}

func ipHeader(from, to netip.Addr, protocol layers.IPProtocol) networkLayer {
	if from.Is4() {
		return &layers.IPv4{Version: 4, Id: uint16(serial.Add(1)) | 1<<15, TTL: 64, Protocol: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
	}
	return &layers.IPv6{Version: 6, HopLimit: 64, NextHeader: protocol, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}
}

func serialise(parts ...gopacket.SerializableLayer) []byte {
	buffer := gopacket.NewSerializeBuffer()
	if err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, parts...); err != nil {
		panic(err)
	}
	return buffer.Bytes()
}

// datagram returns a UDP packet of that total size, which no other packet equals.
func datagram(from, to netip.AddrPort, size int) packet {
	ip := ipHeader(from.Addr(), to.Addr(), layers.IPProtocolUDP)
	udp := &layers.UDP{SrcPort: layers.UDPPort(from.Port()), DstPort: layers.UDPPort(to.Port())}
	_ = udp.SetNetworkLayerForChecksum(ip) // It fails only for what is not IP.
	headers := 28
	if from.Addr().Is6() {
		headers = 48
	}
	payload := make([]byte, size-headers)
	binary.BigEndian.PutUint32(payload, serial.Add(1))
	return serialise(ip, udp, gopacket.Payload(payload))
}

// A flow is a conversation between a UE's address and a server.
type flow struct {
	ue, server netip.AddrPort
	size       int
}

func flowOf(ue netip.Addr) flow {
	f := flow{ue: netip.AddrPortFrom(ue, uePort), size: packetSize}
	if ue.Is6() {
		return f.to(server6, discardPort)
	}
	return f.to(server, discardPort)
}

func (f flow) to(a netip.Addr, port uint16) flow { f.server = netip.AddrPortFrom(a, port); return f }
func (f flow) sized(size int) flow               { f.size = size; return f }
func (f flow) up() packet                        { return datagram(f.ue, f.server, f.size) }
func (f flow) down() packet                      { return datagram(f.server, f.ue, f.size) }

// several returns n packets from a function such as flow.up.
func several(n int, next func() packet) []packet {
	packets := make([]packet, n)
	for i := range packets {
		packets[i] = next()
	}
	return packets
}

func (p packet) is6() bool { return p[0]>>4 == 6 }

func (p packet) ends() (from, to netip.Addr) {
	if p.is6() {
		return netip.AddrFrom16([16]byte(p[8:])), netip.AddrFrom16([16]byte(p[24:]))
	}
	return netip.AddrFrom4([4]byte(p[12:])), netip.AddrFrom4([4]byte(p[16:]))
}

func (p packet) withTTL(ttl uint8) packet {
	p = slices.Clone(p)
	if p.is6() {
		p[7] = ttl
		return p
	}
	p[8], p[10], p[11] = ttl, 0, 0
	binary.BigEndian.PutUint16(p[10:], gopacket.FoldChecksum(gopacket.ComputeChecksum(p[:p[0]&0xf*4], 0)))
	return p
}

// routed returns the packet as it leaves a router.
func (p packet) routed() packet {
	if p.is6() {
		return p.withTTL(p[7] - 1)
	}
	return p.withTTL(p[8] - 1)
}

func (p packet) String() string {
	from, to := p.ends()
	return fmt.Sprintf("%v > %v, %d octets: %x", from, to, len(p), []byte(p[:min(len(p), 56)]))
}

func samePacket(t testing.TB, where string, got, want packet) {
	t.Helper()
	if !bytes.Equal(got, want) {
		t.Fatalf("%s got\n%v\nwant\n%v", where, got, want)
	}
}

func syn(f flow, up bool, mss uint16) packet {
	from, to := f.server, f.ue
	if up {
		from, to = to, from
	}
	ip := ipHeader(from.Addr(), to.Addr(), layers.IPProtocolTCP)
	tcp := &layers.TCP{SrcPort: layers.TCPPort(from.Port()), DstPort: layers.TCPPort(to.Port()), SYN: true, Seq: serial.Add(1), Window: 1000}
	tcp.Options = []layers.TCPOption{{OptionType: layers.TCPOptionKindMSS, OptionData: binary.BigEndian.AppendUint16(nil, mss)}}
	_ = tcp.SetNetworkLayerForChecksum(ip) // It fails only for what is not IP.
	return serialise(ip, tcp)
}

func mssOf(p packet) uint16 { return binary.BigEndian.Uint16(p[len(p)-2:]) }
