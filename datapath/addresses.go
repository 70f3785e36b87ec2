package datapath

import (
	"encoding/binary"
	"net/netip"

	"hopon/internal/session"
)

// family indexes the arrays that have an element for IPv4 and one for IPv6.
func family(a netip.Addr) int {
	if a.Is4() {
		return 0
	}
	return 1
}

func words(a netip.Addr, order binary.ByteOrder) [2]uint64 {
	var octets [16]byte
	copy(octets[:], a.AsSlice())
	return [2]uint64{order.Uint64(octets[:]), order.Uint64(octets[8:])}
}

// wordsOf returns an address in host order, starting at the top bit.
func wordsOf(a netip.Addr) [2]uint64 { return words(a, binary.BigEndian) }

// wireWords returns an address as XDP loads it from a packet.
func wireWords(a netip.Addr) [2]uint64 { return words(a, binary.LittleEndian) }

// unitOf numbers the addresses or /64s of a family.
func unitOf(a netip.Addr) uint64 { return wordsOf(a)[0] >> (64 - session.UnitBits(a)) }
