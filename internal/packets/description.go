package packets

import (
	"encoding/binary"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// What a description leaves out.
const (
	DefaultProtocol = "udp"
	DefaultSize     = 100
	DefaultTTL      = 64
	defaultPort     = 49152
)

// MaxSize leaves room for the tunnel in the largest frame that the UPF takes.
const MaxSize = 15000

// A Description is a packet in a user's words.
type Description struct {
	Source       string `query:"source" required:"true" doc:"An IP address, with or without a port"`
	Destination  string `query:"destination" required:"true" doc:"The same"`
	Protocol     string `query:"protocol" default:"udp" doc:"udp, tcp, icmp, sctp, esp, ah or a number"`
	Size         int    `query:"size" default:"100" doc:"Of the IP packet, in octets"`
	TTL          int    `query:"ttl" default:"64"`
	ToS          string `query:"tos" doc:"Or Traffic Class"`
	FlowLabel    string `query:"flow_label"`
	SPI          string `query:"spi" doc:"Of ESP or AH"`
	DontFragment bool   `query:"df"`
	TEID         string `query:"teid" doc:"Of the tunnel that it arrives in; by default the uplink tunnel of the session that has the source, or else none"`
	QFI          string `query:"qfi" doc:"In its PDU Session Container; by default it has none"`
	Peer         string `query:"peer" doc:"The sender of its GTP-U"`
	Instance     string `query:"network_instance" doc:"Where UEs' addresses overlap"`
}

// A Probe is a description that has been checked.
type Probe struct {
	Packet              []byte
	Source, Destination netip.Addr
	TEID                *uint32
	QFI                 *uint8
	Peer                netip.Addr
	Instance            string
}

var protocols = map[string]layers.IPProtocol{
	"udp": layers.IPProtocolUDP, "tcp": layers.IPProtocolTCP, "icmp": layers.IPProtocolICMPv4,
	"sctp": layers.IPProtocolSCTP, "esp": layers.IPProtocolESP, "ah": layers.IPProtocolAH,
}

// ProtocolNames lists those that a Description may give in place of a number.
func ProtocolNames() []string { return slices.Sorted(maps.Keys(protocols)) }

// number reads decimal, or hexadecimal after 0x. An empty text is zero.
func number(name, text string, bits int, failure *error) uint32 {
	digits, base := text, 10
	if rest, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		digits, base = rest, 16
	}
	n, err := strconv.ParseUint(digits, base, bits)
	if err != nil && text != "" {
		*failure = errors.Join(*failure, Refuse("the %s is %q: give a number from 0 to %d, in decimal or after 0x", name, text, uint64(1)<<bits-1))
	}
	return uint32(n)
}

func end(name, text string, failure *error) netip.AddrPort {
	both, err := netip.ParseAddrPort(text)
	if a, bare := netip.ParseAddr(text); bare == nil {
		both, err = netip.AddrPortFrom(a, defaultPort), nil
	}
	if err != nil || both.Addr().Zone() != "" {
		*failure = errors.Join(*failure, Refuse("the %s is %q: give an address such as 10.45.0.2, 10.45.0.2:53 or [2001:db8::1]:53", name, text))
	}
	return netip.AddrPortFrom(both.Addr().Unmap(), both.Port())
}

// Probe builds the packet. Its errors are Refusals.
func (d Description) Probe() (p Probe, err error) {
	from, to := end("source", d.Source, &err), end("destination", d.Destination, &err)
	tos, label, spi := number("ToS", d.ToS, 8, &err), number("flow label", d.FlowLabel, 20, &err), number("SPI", d.SPI, 32, &err)
	p = Probe{Source: from.Addr(), Destination: to.Addr(), Instance: d.Instance}
	if d.TEID != "" {
		p.TEID = new(number("TEID", d.TEID, 32, &err))
	}
	if d.QFI != "" {
		p.QFI = new(uint8(number("QFI", d.QFI, 6, &err)))
	}
	if d.Peer != "" {
		p.Peer = end("peer", d.Peer, &err).Addr()
	}
	protocol, named := protocols[strings.ToLower(d.Protocol)]
	if n, bad := strconv.ParseUint(d.Protocol, 10, 8); bad == nil {
		protocol = layers.IPProtocol(n)
	} else if !named {
		err = errors.Join(err, Refuse("the protocol is %q: give udp, tcp, icmp, sctp, esp, ah or a number up to 255", d.Protocol))
	} else if protocol == layers.IPProtocolICMPv4 && p.Source.Is6() {
		protocol = layers.IPProtocolICMPv6
	}
	upper, headerSize := upperHeader(protocol, from.Port(), to.Port(), spi), 20
	if p.Source.Is6() {
		headerSize = 40
	}
	switch least := headerSize + len(upper); {
	case err != nil:
		return p, err
	case p.Source.Is4() != p.Destination.Is4():
		return p, Refuse("%v and %v are of different families: give two IPv4 addresses, or two of IPv6", p.Source, p.Destination)
	case d.Size < least || d.Size > MaxSize:
		return p, Refuse("the size is %d: give %d to %d for this kind of packet", d.Size, least, MaxSize)
	case d.TTL < 0 || d.TTL > 255:
		return p, Refuse("the TTL is %d: give 0 to 255", d.TTL)
	case d.FlowLabel != "" && p.Source.Is4():
		return p, Refuse("an IPv4 packet has no flow label: leave it out")
	case d.SPI != "" && protocol != layers.IPProtocolESP && protocol != layers.IPProtocolAH:
		return p, Refuse("only ESP and AH have an SPI: give one of them as the protocol")
	}
	upper = append(upper, make([]byte, d.Size-headerSize-len(upper))...)
	if protocol == layers.IPProtocolUDP {
		binary.BigEndian.PutUint16(upper[4:], uint16(len(upper)))
	}
	source, destination := p.Source.AsSlice(), p.Destination.AsSlice()
	var ip gopacket.SerializableLayer = &layers.IPv6{
		Version: 6, HopLimit: uint8(d.TTL), TrafficClass: uint8(tos), FlowLabel: label, NextHeader: protocol, SrcIP: source, DstIP: destination,
	}
	if p.Source.Is4() {
		v4 := &layers.IPv4{Version: 4, TTL: uint8(d.TTL), TOS: uint8(tos), Protocol: protocol, SrcIP: source, DstIP: destination}
		ip = v4
		if d.DontFragment {
			v4.Flags = layers.IPv4DontFragment
		}
	}
	out := gopacket.NewSerializeBuffer()
	err = gopacket.SerializeLayers(out, gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}, ip, gopacket.Payload(upper))
	p.Packet = out.Bytes()
	return p, err
}

// upperHeader has what filters read. It has no checksum, since the UPF tests none.
func upperHeader(protocol layers.IPProtocol, from, to uint16, spi uint32) []byte {
	ports := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, from), to)
	switch protocol {
	case layers.IPProtocolUDP, layers.IPProtocolUDPLite, layers.IPProtocolSCTP, dccp:
		return append(ports, 0, 0, 0, 0)
	case layers.IPProtocolTCP:
		const words, ack = 5 << 4, 0x10
		return append(ports, []byte{8: words, 9: ack, 15: 0}...)
	case layers.IPProtocolICMPv4:
		return []byte{layers.ICMPv4TypeEchoRequest, 7: 0}
	case layers.IPProtocolICMPv6:
		return []byte{layers.ICMPv6TypeEchoRequest, 7: 0}
	case layers.IPProtocolESP:
		return binary.BigEndian.AppendUint32(nil, spi)
	case layers.IPProtocolAH:
		return binary.BigEndian.AppendUint32(make([]byte, 4), spi)
	}
	return nil
}

const dccp layers.IPProtocol = 33
