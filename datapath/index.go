package datapath

import "math/bits"

const (
	indexBits  = 6
	soleFilter = uint8(bpfPrefilterKeySOLE_FILTER)
	noFilter   = uint8(bpfPrefilterKeyNO_FILTER)
)

// entriesOf returns the set of an index's entries that a pattern's packets can have.
func entriesOf(p bpfPattern, shift int) uint64 {
	withBit := [indexBits]uint64{0xaaaaaaaaaaaaaaaa, 0xcccccccccccccccc, 0xf0f0f0f0f0f0f0f0, 0xff00ff00ff00ff00, 0xffff0000ffff0000, 0xffffffff00000000}
	entries := ^uint64(0)
	for i, set := range withBit {
		if p.Value>>(shift+i)&1 == 0 {
			set = ^set
		}
		if p.Mask>>(shift+i)&1 != 0 {
			entries &= set
		}
	}
	return entries
}

// bestShift picks the bits by which most filters are found at once, and then by which most packets meet none.
func bestShift(matches []match) (best int) {
	bestScore := -1
	for shift := range 64 - indexBits + 1 {
		found, taken := 0, uint64(0)
		for i := 0; i < len(matches) && taken != ^uint64(0); i++ {
			entries := entriesOf(matches[i].pattern, shift)
			if entries&^taken != 0 {
				found++
			}
			taken |= entries
		}
		if score := found<<indexBits + bits.OnesCount64(^taken); score > bestScore {
			best, bestScore = shift, score
		}
	}
	return best
}

// indexOf gives filters beyond what an entry can name the last number that it can. The search goes on from there.
func indexOf(matches []match, shift int) (index bpfIndex) {
	for i := range index.First {
		index.First[i] = noFilter
	}
	const last = int(soleFilter) - 2
	var taken, several uint64
	for n, m := range matches {
		entries := entriesOf(m.pattern, shift)
		for _, i := range membersOf(entries &^ taken) {
			index.First[i] = uint8(min(n, last))
		}
		several, taken = several|entries&taken, taken|entries
		if n > last {
			several |= entries
		}
	}
	for _, i := range membersOf(taken &^ several) {
		index.First[i] |= soleFilter
	}
	return index
}
