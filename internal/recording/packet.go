package recording

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// A Packet is a user's IP packet.
type Packet []byte

// A datagram stands for a UDP packet in few words. The UPF does not read a payload, so the
// recorder replaces it with one that follows from a number.
type datagram struct {
	from, to netip.AddrPort
	size     int // of the IP packet, which is what usage counts
	ttl, tos uint8
	number   uint32
}

const (
	datagramFormat = "%s %s size=%d ttl=%d tos=%d number=%d"
	numberSize     = 4
	udpHeaderSize  = 8
)

func (d datagram) String() string {
	return fmt.Sprintf(datagramFormat, d.from, d.to, d.size, d.ttl, d.tos, d.number)
}

func (d datagram) payloadSize() int {
	if d.from.Addr().Is4() {
		return d.size - 20 - udpHeaderSize
	}
	return d.size - 40 - udpHeaderSize
}

func (d datagram) packet() Packet {
	payload := binary.BigEndian.AppendUint32(nil, d.number)
	for len(payload) < d.payloadSize() {
		payload = append(payload, byte(len(payload)))
	}
	from, to := d.from.Addr().AsSlice(), d.to.Addr().AsSlice()
	udp := &layers.UDP{SrcPort: layers.UDPPort(d.from.Port()), DstPort: layers.UDPPort(d.to.Port())}
	if d.from.Addr().Is4() {
		ip := &layers.IPv4{Version: 4, TOS: d.tos, TTL: d.ttl, Protocol: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
		_ = udp.SetNetworkLayerForChecksum(ip) // It refuses only what is not IP.
		return serialize(ip, udp, gopacket.Payload(payload))
	}
	ip := &layers.IPv6{Version: 6, TrafficClass: d.tos, HopLimit: d.ttl, NextHeader: layers.IPProtocolUDP, SrcIP: from, DstIP: to}
	_ = udp.SetNetworkLayerForChecksum(ip)
	return serialize(ip, udp, gopacket.Payload(payload))
}

func serialize(all ...gopacket.SerializableLayer) Packet {
	buffer := gopacket.NewSerializeBuffer()
	err := gopacket.SerializeLayers(buffer, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, all...)
	if err != nil {
		panic(err) // The callers' addresses are of one family, and their sizes fit.
	}
	return buffer.Bytes()
}

// Is6 reports whether the packet is IPv6.
func (p Packet) Is6() bool { return p[0]>>4 == 6 }

func (p Packet) decode() gopacket.Packet {
	if p.Is6() {
		return gopacket.NewPacket(p, layers.LayerTypeIPv6, gopacket.Lazy)
	}
	return gopacket.NewPacket(p, layers.LayerTypeIPv4, gopacket.Lazy)
}

// Ends returns the source and the destination, which are not valid if this is no IP packet.
func (p Packet) Ends() (from, to netip.Addr) {
	network := p.decode().NetworkLayer()
	if network != nil {
		from, _ = netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
		to, _ = netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	}
	return from, to
}

// datagram describes a whole UDP packet with no options, whose payload has room for a number.
func (p Packet) datagram() (d datagram, payload []byte, ok bool) {
	decoded := p.decode()
	udp, ok := decoded.TransportLayer().(*layers.UDP)
	if !ok || len(udp.Payload) < numberSize {
		return datagram{}, nil, false
	}
	from, to := p.Ends()
	d.from = netip.AddrPortFrom(from, uint16(udp.SrcPort))
	d.to = netip.AddrPortFrom(to, uint16(udp.DstPort))
	d.size = len(p)
	d.number = binary.BigEndian.Uint32(udp.Payload)
	switch ip := decoded.NetworkLayer().(type) {
	case *layers.IPv4:
		d.ttl, d.tos = ip.TTL, ip.TOS
	case *layers.IPv6:
		d.ttl, d.tos = ip.HopLimit, ip.TrafficClass
	}
	return d, udp.Payload, d.payloadSize() == len(udp.Payload)
}

// content is what forwarding leaves alone, and so tells which packet left the UPF.
func (p Packet) content() string {
	_, payload, ok := p.datagram()
	if ok {
		return string(payload)
	}
	network := p.decode().NetworkLayer()
	if network == nil {
		return string(p)
	}
	return string(network.LayerPayload())
}

// numbered gives a UDP packet the payload that follows from a number, and leaves any other alone.
func (p Packet) numbered(number uint32) Packet {
	d, _, ok := p.datagram()
	if !ok {
		return p
	}
	d.number = number
	return d.packet()
}

// Readdress returns the packet with other IPv4 addresses. It mends the checksums of IP and of a
// numbered UDP packet, and ICMP's does not cover the addresses.
func (p Packet) Readdress(replace func(netip.Addr) netip.Addr) Packet {
	from, to := p.Ends()
	ip, is4 := p.decode().NetworkLayer().(*layers.IPv4)
	if !is4 || (replace(from) == from && replace(to) == to) {
		return p
	}
	d, _, ok := p.datagram()
	if ok {
		d.from = netip.AddrPortFrom(replace(from), d.from.Port())
		d.to = netip.AddrPortFrom(replace(to), d.to.Port())
		return d.packet()
	}
	ip.SrcIP, ip.DstIP = replace(from).AsSlice(), replace(to).AsSlice()
	return serialize(ip, gopacket.Payload(ip.Payload))
}

// String is short only if the short form gives back every octet, so packets with the same text are the same.
func (p Packet) String() string {
	d, _, ok := p.datagram()
	if ok && bytes.Equal(d.packet(), p) {
		return "udp " + d.String()
	}
	return fmt.Sprintf("ip %x", []byte(p))
}
