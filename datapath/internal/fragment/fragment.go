// Package fragment splits IPv4 packets as a router does (RFC 791 section 3.2).
package fragment

import (
	"encoding/binary"
	"slices"

	"github.com/gopacket/gopacket"
)

const (
	fixedSize                   = 20
	dontFragment, moreFragments = 0x4000, 0x2000
	offsetMask                  = 0x1fff
)

// Split returns packets of at most mtu octets, or nil if the packet is larger and may not be split.
func Split(packet []byte, mtu int) [][]byte {
	if len(packet) <= mtu {
		return [][]byte{packet}
	}
	size, field := int(packet[0]&0xf)*4, binary.BigEndian.Uint16(packet[6:])
	if packet[0]>>4 != 4 || field&dontFragment != 0 || mtu < size+8 || int(field&offsetMask)+len(packet)/8 > offsetMask {
		return nil
	}
	var all [][]byte
	header, later := packet[:size], laterHeader(packet[:size])
	for rest := packet[size:]; len(rest) > 0; header = later {
		n, flags := len(rest), field
		if len(header)+n > mtu {
			n, flags = (mtu-len(header))&^7, field|moreFragments
		}
		piece := slices.Concat(header, rest[:n])
		binary.BigEndian.PutUint16(piece[2:], uint16(len(piece)))
		binary.BigEndian.PutUint16(piece[6:], flags)
		clear(piece[10:12])
		binary.BigEndian.PutUint16(piece[10:], gopacket.FoldChecksum(gopacket.ComputeChecksum(piece[:len(header)], 0)))
		all, rest, field = append(all, piece), rest[n:], field+uint16(n/8)
	}
	return all
}

// laterHeader keeps only the options that are marked to be copied.
func laterHeader(header []byte) []byte {
	const end, nop, copied = 0, 1, 0x80
	later := slices.Clone(header[:fixedSize])
	for options := header[fixedSize:]; len(options) > 1 && options[0] != end; {
		size := 1
		if options[0] != nop {
			size = min(max(int(options[1]), 2), len(options))
		}
		if options[0]&copied != 0 {
			later = append(later, options[:size]...)
		}
		options = options[size:]
	}
	later = append(later, make([]byte, -len(later)&3)...)
	later[0] = 0x40 | byte(len(later)/4)
	return later
}
