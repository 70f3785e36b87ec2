package packedstore

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestAStoreIsAMapThatUsesItsMemoryAgain(t *testing.T) {
	const maxSize = 3000
	source := rand.NewChaCha8([32]byte{})
	random, s, want, most := rand.New(source), new(Store), map[uint64][]byte{}, 0
	for step := range 50_000 {
		// Several share a slot, and some have none.
		slot := []uint64{0, 1 + random.Uint64N(2*pageSize), MaxSlots, MaxSlots + 1}[max(random.IntN(40)-36, min(step%7, 1))]
		seid := slot<<SerialBits | random.Uint64N(3)
		if got := s.Get(seid); !bytes.Equal(got, want[seid]) || s.Has(seid) != (want[seid] != nil) {
			t.Fatalf("%#x has %x, want %x", seid, got, want[seid])
		}
		if random.IntN(3) == 0 {
			s.Delete(seid)
			delete(want, seid)
			continue
		}
		want[seid] = make([]byte, 1+random.IntN(maxSize))
		_, _ = source.Read(want[seid]) // it never fails
		s.Put(seid, want[seid])
		most = max(most, len(want))
	}
	if limit := most * maxSize * 2 / 3; len(s.chunks) < 2 || int(s.blocks)*blockSize > limit {
		t.Errorf("it has used %d blocks for at most %d values", s.blocks, most)
	}
	var seen []uint64
	for seid := range s.SEIDs {
		seen = append(seen, seid)
		s.Put(seid, s.Get(seid))
	}
	slices.Sort(seen)
	if s.Len() != len(want) || !slices.Equal(seen, slices.Sorted(maps.Keys(want))) {
		t.Errorf("it counts %d values and lists %d, want %d", s.Len(), len(seen), len(want))
	}
}
