package datapath

import (
	"cmp"
	"encoding/binary"
	"net/netip"
	"slices"

	"hopon/internal/gtpu"
)

// Protocol numbers that the model tells apart.
const (
	protoHopByHop, protoTCP, protoUDP, protoRouting, protoFragment          = 0, 6, 17, 43, 44
	protoDCCP, protoESP, protoAH, protoDestination, protoSCTP, protoUDPLite = 33, 50, 51, 60, 132, 136
)

func be16(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

// An ipView is an IP packet read as RFC 791 and RFC 8200 say.
type ipView struct {
	octets      []byte // without what follows the packet's own length
	src, dst    netip.Addr
	ttl, tos    uint8
	label       uint32
	protocol    uint8
	transport   []byte // nil in a later fragment
	fragment    bool
	later       bool   // it is a fragment with an offset
	partial     bool   // it is a fragment with an offset, or with more to come
	datagram    uint32 // a fragment's Identification, in IPv4 with its protocol
	mayFragment bool
	extended    bool // by options or extension headers
	broken      bool // its version is wrong, or a length is
}

// readIP fails if not even the fixed header is there.
func readIP(b []byte) (ipView, bool) {
	if len(b) == 0 {
		return ipView{}, false
	}
	return readIPAs(int(b[0]>>4), b)
}

func readIPAs(version int, b []byte) (p ipView, ok bool) {
	switch {
	case version == 4 && len(b) >= 20:
		header, length := int(b[0]&15)*4, be16(b[2:])
		p = ipView{
			src: netip.AddrFrom4([4]byte(b[12:])), dst: netip.AddrFrom4([4]byte(b[16:])), tos: b[1], ttl: b[8], protocol: b[9],
			fragment: be16(b[6:])&0x3fff != 0, mayFragment: b[6]&0x40 == 0, extended: header != 20,
			broken: b[0]>>4 != 4 || header < 20 || length < header || length > len(b),
		}
		p.later, p.partial, p.datagram = be16(b[6:])&0x1fff != 0, p.fragment, uint32(p.protocol)<<16|uint32(be16(b[4:]))
		p.octets = b[:min(length, len(b))]
		if !p.broken && !p.later {
			p.transport = p.octets[header:]
		}
	case version == 6 && len(b) >= 40:
		first, length := binary.BigEndian.Uint32(b), 40+be16(b[4:])
		p = ipView{
			src: netip.AddrFrom16([16]byte(b[8:])), dst: netip.AddrFrom16([16]byte(b[24:])), tos: uint8(first >> 20), label: first & 0xfffff,
			protocol: b[6], ttl: b[7], octets: b[:min(length, len(b))], broken: b[0]>>4 != 6 || length > len(b),
		}
		p.transport = p.octets[40:]
		p.skipExtensions()
	default:
		return p, false
	}
	return p, true
}

func (p *ipView) skipExtensions() {
	for n := 0; slices.Contains([]uint8{protoHopByHop, protoRouting, protoFragment, protoDestination}, p.protocol); n++ {
		h, size := p.transport, 8
		p.extended = true
		if len(h) >= 8 && p.protocol != protoFragment {
			size += 8 * int(h[1])
		}
		if n == 8 || size > len(h) {
			p.transport = nil
			return
		}
		p.fragment = p.fragment || p.protocol == protoFragment
		if p.protocol == protoFragment && be16(h[2:])&0xfff9 != 0 {
			if p.partial { // A fragment is never fragmented again.
				p.transport = nil
				return
			}
			p.partial, p.later, p.datagram = true, be16(h[2:])>>3 != 0, binary.BigEndian.Uint32(h[4:])
		}
		p.protocol, p.transport = h[0], h[size:]
		if p.later {
			p.transport = nil
			return
		}
	}
}

func (p ipView) ports() (src, dst int, ok bool) {
	if len(p.transport) < 4 || !slices.Contains([]uint8{protoTCP, protoUDP, protoDCCP, protoSCTP, protoUDPLite}, p.protocol) {
		return 0, 0, false
	}
	return be16(p.transport), be16(p.transport[2:]), true
}

// hasUpperHeader reports whether the packet goes as far as the ports or the SPI would be.
func (p ipView) hasUpperHeader() bool {
	return len(p.transport) >= 8 || len(p.transport) >= 4 && p.protocol != protoAH
}

func (p ipView) hasSPI(spi uint32) bool {
	at, isIPsec := map[uint8]int{protoESP: 0, protoAH: 4}[p.protocol]
	return isIPsec && len(p.transport) >= at+4 && binary.BigEndian.Uint32(p.transport[at:]) == spi
}

// rewrite changes octets under a checksum as RFC 1624 says, so that a wrong one stays as wrong.
func rewrite(covered []byte, checksumAt, at int, octets ...byte) {
	sum := ^be16(covered[checksumAt:]) & 0xffff
	for i, octet := range octets {
		shift := 8 * (1 - (at+i)%2)
		sum += ^(int(covered[at+i])<<shift)&0xffff + int(octet)<<shift
		covered[at+i] = octet
	}
	for sum > 0xffff {
		sum = sum&0xffff + sum>>16
	}
	binary.BigEndian.PutUint16(covered[checksumAt:], ^uint16(sum))
}

// routed returns a copy of the packet with a lower TTL, and some bits of the ToS set.
func (p ipView) routed(hops, tos, mask uint8) ipView {
	b := slices.Clone(p.octets)
	tos = p.tos&^mask | tos&mask
	if p.src.Is4() {
		rewrite(b, 10, 1, tos)
		rewrite(b, 10, 8, p.ttl-hops)
	} else {
		b[0], b[1], b[7] = 0x60|tos>>4, tos<<4|b[1]&15, p.ttl-hops
	}
	p, _ = readIP(b)
	return p
}

// finished returns the packet with the TCP or UDP checksum that a sender behind a veth has left
// undone: its field has only the sum of the pseudo-header.
func (p ipView) finished() ipView {
	at, ok := map[uint8]int{protoTCP: 16, protoUDP: 6}[p.protocol]
	if !ok || p.extended || p.fragment || len(p.transport) < at+2 || p.protocol == protoUDP && be16(p.transport[4:]) != len(p.transport) {
		return p
	}
	pseudo := binary.BigEndian.AppendUint16(slices.Concat(p.src.AsSlice(), p.dst.AsSlice(), []byte{0, p.protocol}), uint16(len(p.transport)))
	if be16(p.transport[at:]) != onesSum(pseudo) {
		return p
	}
	p, _ = readIP(slices.Clone(p.octets))
	binary.BigEndian.PutUint16(p.transport[at:], cmp.Or(^uint16(onesSum(p.transport)), 0xffff))
	return p
}

func onesSum(b []byte) (sum int) {
	for i, octet := range b {
		sum += int(octet) << (8 - i%2*8)
		sum = sum&0xffff + sum>>16
	}
	return sum
}

// clampMSS lowers the Maximum Segment Size of a SYN (RFC 9293 section 3.7.1) to suit an MTU.
func (p ipView) clampMSS(mtu int) {
	const syn, end, noOperation, mss = 2, 0, 1, 2
	tcp, most := p.transport, mtu-40
	if p.src.Is6() {
		most -= 20
	}
	if p.protocol != protoTCP || p.extended && p.src.Is6() || len(tcp) < 20 || tcp[13]&syn == 0 || int(tcp[12]>>4)*4 > len(tcp) {
		return
	}
	for at, header := 20, int(tcp[12]>>4)*4; at+4 <= header && tcp[at] != end; {
		switch size := int(tcp[at+1]); {
		case tcp[at] == noOperation:
			at++
		case size < 2:
			return
		case tcp[at] == mss && size == 4:
			if be16(tcp[at+2:]) > most {
				rewrite(tcp, 16, at+2, byte(most>>8), byte(most))
			}
			return
		default:
			at += size
		}
	}
}

// A gtpView is a GTP-U message read as TS 29.281 clause 5 says.
type gtpView struct {
	header, payload []byte
	kind            gtpu.Type
	teid            uint32
	container       []byte // the content of its PDU Session Container
	overIPv6        bool
	brokenChain     bool // of extension headers; it has no payload then
	notUnderstood   bool // it has an extension header that must be
}

// readGTP fails if the mandatory header is broken.
func readGTP(b []byte) (g gtpView, ok bool) {
	if len(b) < 8 || b[0]>>4 != 3 || 8+be16(b[2:]) > len(b) {
		return g, false
	}
	b, g.kind, g.teid = b[:8+be16(b[2:])], gtpu.Type(b[1]), binary.BigEndian.Uint32(b[4:])
	size := 8
	if b[0]&7 != 0 {
		size = 12
	}
	for n := 0; size <= len(b) && b[0]&4 != 0 && b[size-1] != 0; n++ {
		kind := b[size-1]
		g.notUnderstood = g.notUnderstood || kind >= 0x80 && kind != 0xc0 && (kind < 0x81 || kind > 0x86)
		if n == 16 || size == len(b) || b[size] == 0 || size+4*int(b[size]) > len(b) {
			g.brokenChain = true
			return g, true
		}
		content := b[size+1 : size+4*int(b[size])-1]
		size += len(content) + 2
		if kind == 0x85 {
			g.container = content
		}
	}
	if size <= len(b) {
		g.header, g.payload = b[:size], b[size:]
	}
	return g, true
}
