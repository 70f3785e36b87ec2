package main

import (
	"testing"

	"hopon/internal/lab/labtest"
)

// The figures are not judged here, only that each comes from packets that were forwarded.
func TestEveryKindStaysOnTheFastPath(t *testing.T) {
	p := plan{upf: labtest.UPF(t), rounds: 2, packets: 1000}
	for _, k := range kinds {
		ways, err := p.measure(t.Context(), 20, k)
		if err != nil || len(ways[0].upf) != p.rounds || len(ways[1].floor) != p.rounds {
			t.Errorf("%s: %v, with figures %v", k.name, err, ways)
		}
	}
}
