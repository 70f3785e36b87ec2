package arena

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestArenaAgreesWithAPlainList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		used := make([]bool, rapid.SampledFrom([]int{1, 63, 64, 65, 128, 300}).Draw(t, "size"))
		a := New(uint32(len(used)))
		var taken [][2]uint32
		set := func(first, n uint32, to bool) {
			for i := first; i < first+n; i++ {
				if used[i] == to {
					t.Fatalf("%d was handed out twice", i)
				}
				used[i] = to
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"take": func(t *rapid.T) {
				n := rapid.Uint32Range(1, 130).Draw(t, "n")
				take := rapid.SampledFrom([]func(uint32) (uint32, bool){a.Take, a.TakeApart}).Draw(t, "take")
				if first, ok := take(n); ok {
					set(first, n, true)
					taken = append(taken, [2]uint32{first, n})
					return
				}
				for i := 0; i+int(n) <= len(used); i++ {
					if !slices.Contains(used[i:][:n], true) {
						t.Fatalf("refused %d, which are free from %d", n, i)
					}
				}
			},
			"give": func(t *rapid.T) {
				if len(taken) > 0 {
					i := rapid.IntRange(0, len(taken)-1).Draw(t, "i")
					a.Give(taken[i][0], taken[i][1])
					set(taken[i][0], taken[i][1], false)
					taken = slices.Delete(taken, i, i+1)
				}
			},
			"": func(t *rapid.T) {
				if free := len(slices.DeleteFunc(slices.Clone(used), func(u bool) bool { return u })); int(a.Free()) != free {
					t.Fatalf("%d are free, not %d", free, a.Free())
				}
			},
		})
	})
}
