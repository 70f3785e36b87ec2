package datapath

import (
	"encoding/binary"
	"math/bits"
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

// wordsOf returns an address in host order, starting at the top bit.
func wordsOf(a netip.Addr) [2]uint64 {
	octets := a.As16()
	high, low := binary.BigEndian.Uint64(octets[:]), binary.BigEndian.Uint64(octets[8:])
	if a.Is4() {
		return [2]uint64{low << 32}
	}
	return [2]uint64{high, low}
}

// wireWords returns an address as XDP loads it from a packet.
func wireWords(a netip.Addr) [2]uint64 {
	w := wordsOf(a)
	return [2]uint64{bits.ReverseBytes64(w[0]), bits.ReverseBytes64(w[1])}
}

// unitOf numbers the addresses or /64s of a family.
func unitOf(a netip.Addr) uint64 { return wordsOf(a)[0] >> (64 - session.UnitBits(a)) }
