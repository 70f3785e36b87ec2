package datapath

import (
	"math/rand/v2"
	"testing"
)

func TestAnIndexPassesOverNoFilterThatCouldMatch(t *testing.T) {
	dice := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		matches := make([]match, 1+dice.IntN(1+dice.IntN(400)))
		for i := range matches {
			mask := dice.Uint64() | dice.Uint64() | dice.Uint64()
			matches[i].pattern = bpfPattern{Value: dice.Uint64() & mask, Mask: mask}
		}
		shift := bestShift(matches)
		index := indexOf(matches, shift)
		for n, m := range matches {
			key := m.pattern.Value | dice.Uint64()&^m.pattern.Mask
			if first := index.First[key>>shift%64]; first == noFilter || int(first&^soleFilter) > n || first >= soleFilter && int(first-soleFilter) != n {
				t.Fatalf("a packet of filter %d starts at %d", n, first)
			}
		}
	}
}
