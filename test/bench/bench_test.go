package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
)

// The figures are not judged here, only that each comes from packets that were forwarded.
func TestEveryPartMeasuresForwardedPackets(t *testing.T) {
	var out strings.Builder
	p := plan{upf: labtest.PlainUPF(t), rounds: 1, packets: minPackets, out: &out, plot: filepath.Join(t.TempDir(), "cost.svg")}
	labtest.Check(t, p.run(t.Context(), []string{"1"}, []string{"rules", "cores", "veth", "tcp", "n4"}))
	p.peer = strings.Join(p.hopon().command, " ")
	labtest.Check(t, p.run(t.Context(), []string{"20"}, []string{"cost"}))
	for text, want := range map[string]int{"16 filters": 2, "16 by UE port": 2, "second CPU": 2, "1400 B": 4, "peer": 2, "floor": 10, "10 a round": 1, "NaN": 0, "Inf": 0} {
		if got := strings.Count(out.String(), text); got != want {
			t.Errorf("%q is there %d times, not %d, in:\n%s", text, got, want, &out)
		}
	}
	if svg, err := os.ReadFile(p.plot); strings.Count(string(svg), "<polyline") != 4 {
		t.Errorf("the plot has no curve for each UPF and direction: %v\n%s", err, svg)
	}
}

func TestAPeerWithoutXDPIsNamed(t *testing.T) {
	bed, err := newTestbed(t.Context(), floor, 1)
	labtest.Check(t, err)
	defer func() { labtest.Check(t, bed.lab.Close()) }()
	if _, err := bed.attached("n3"); err == nil || !strings.Contains(err.Error(), "no XDP program on n3") {
		t.Errorf("got %v", err)
	}
}
