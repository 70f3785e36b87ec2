// Package replay_test plays the recordings of `make interop` against the upf binary in native
// XDP, so that CI meets each SMF's messages without the SMF. README.md describes the recordings.
package replay_test

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

var (
	otherUPF = flag.String("upf", "", "the path of a upf binary to test in place of this tree's")

	check = labtest.Check
)

// atOnce is how many replays run together. Most of them are waiting, for a CPU or for a UPF's timer.
const atOnce = 16

func TestRecordings(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/*/*.txt")
	check(t, err)
	if len(paths) == 0 {
		t.Fatal("testdata has no recordings: make them with make interop RECORD=1")
	}
	type replay struct {
		path string
		upf  recording.UPF
	}
	var replays []replay
	for _, path := range paths {
		for _, upf := range parse(t, read(t, path)).UPFs {
			replays = append(replays, replay{path, upf})
		}
	}
	// Those that wait longest go first, so that the others run meanwhile. t.Parallel keeps no order.
	slices.SortStableFunc(replays, func(a, b replay) int { return waits(b.upf) - waits(a.upf) })
	var group errgroup.Group
	group.SetLimit(atOnce)
	for _, r := range replays {
		name := strings.TrimSuffix(strings.TrimPrefix(r.path, "testdata/"), ".txt") + "/" + r.upf.Name
		group.Go(func() error {
			t.Run(name, func(t *testing.T) {
				err := newPlayer(t, &r.upf).play()
				if err != nil {
					t.Fatalf("%s:%v", r.path, err)
				}
			})
			return nil
		})
	}
	check(t, group.Wait())
}

func waits(upf recording.UPF) (count int) {
	for _, e := range upf.Events {
		if e.Kind == recording.Timer || e.Kind == recording.Drained || e.Kind == recording.Mend {
			count++
		}
	}
	return count
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	check(t, err)
	return string(text)
}

func parse(t *testing.T, text string) recording.Recording {
	t.Helper()
	r, err := recording.Parse(text)
	check(t, err)
	if len(r.UPFs) == 0 {
		t.Fatal("the recording has no UPF")
	}
	return r
}
