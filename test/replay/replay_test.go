// Package replay_test plays the recordings of `make interop` against the upf binary in native
// XDP, so that CI meets each SMF's messages without the SMF. README.md describes the recordings.
package replay_test

import (
	"flag"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"hopon/internal/lab/labtest"
	"hopon/internal/recording"
)

var (
	otherUPF = flag.String("upf", "", "the path of a upf binary to test in place of this tree's")

	check = labtest.Check
)

func TestMain(m *testing.M) {
	// Some replays wait for the UPF's timers, so more can run than there are CPUs. -parallel overrides this.
	err := flag.Set("test.parallel", strconv.Itoa(max(10, runtime.GOMAXPROCS(0))))
	if err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func TestRecordings(t *testing.T) {
	t.Parallel()
	paths, err := filepath.Glob("testdata/*/*.txt")
	check(t, err)
	if len(paths) == 0 {
		t.Fatal("testdata has no recordings: make them with make interop RECORD=1")
	}
	for _, path := range paths {
		name := strings.TrimSuffix(strings.TrimPrefix(path, "testdata/"), ".txt")
		for _, upf := range parse(t, read(t, path)).UPFs {
			t.Run(name+"/"+upf.Name, func(t *testing.T) {
				t.Parallel()
				err := newPlayer(t, &upf).play()
				if err != nil {
					t.Fatalf("%s:%v", path, err)
				}
			})
		}
	}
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
