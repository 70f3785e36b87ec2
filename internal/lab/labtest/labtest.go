// Package labtest gives tests a lab and the project's binaries.
package labtest

import (
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"hopon/internal/lab"
)

// Patience bounds a wait for something that should happen. It is long for the sake of busy machines.
const Patience = 30 * time.Second

// New returns a lab that is closed when the test ends. With -short, which is for runs without root, it skips the test.
func New(t testing.TB) *lab.Lab {
	t.Helper()
	if testing.Short() {
		t.Skip("a lab needs root")
	}
	l, err := lab.New()
	if errors.Is(err, lab.ErrPrivilege) {
		Unavailable(t, err.Error())
	}
	Check(t, err)
	t.Cleanup(func() {
		if err := l.Close(); err != nil {
			t.Errorf("close the lab: %v", err)
		}
	})
	return l
}

// Host adds a host to the lab.
func Host(t testing.TB, l *lab.Lab, name string) *lab.Host {
	t.Helper()
	h, err := l.Host(name)
	Check(t, err)
	return h
}

// Port describes a link's end, with addresses such as "10.3.0.1/24".
func Port(h *lab.Host, name string, addrs ...string) lab.Port {
	p := lab.Port{Host: h, Name: name}
	for _, a := range addrs {
		p.Addrs = append(p.Addrs, netip.MustParsePrefix(a))
	}
	return p
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually polls until done holds, and ends the test if that takes longer than Patience.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for start := time.Now(); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Since(start) > Patience {
			t.Fatalf("waited %v for %s", Patience, what)
		}
	}
}

// Need skips the test unless the programs are on the PATH.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, p := range programs {
		if _, err := exec.LookPath(p); err != nil {
			Unavailable(t, "this test needs "+p+": install it, as make test does")
		}
	}
}

// Output runs a program that must succeed on a host, and returns what it printed.
func Output(t testing.TB, h *lab.Host, program string, args ...string) string {
	t.Helper()
	Need(t, program)
	p, err := h.Start(program, args...)
	Check(t, err)
	if err := p.Wait(); err != nil {
		t.Fatalf("%s %v on %s: %v\n%s", program, args, h.Name, err, p.Output())
	}
	return p.Output()
}

// Shell is Output for commands that must all succeed.
func Shell(t testing.TB, h *lab.Host, script string) string {
	t.Helper()
	return Output(t, h, "sh", "-ec", script)
}

// Unavailable skips the test, except that CI must not go green by skipping.
func Unavailable(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// UPF returns the path of upf, built once for this test binary.
func UPF(t testing.TB) string {
	t.Helper()
	return build(t, "hopon/cmd/upf", "checked/upf", true)
}

// PlainUPF is UPF without the race detector, which doubles the cost of a start. It is for tests
// that start hundreds, and check another program or kill them before they could report a race.
func PlainUPF(t testing.TB) string {
	t.Helper()
	return build(t, "hopon/cmd/upf", "upf", false)
}

// CPStub returns the path of cp-stub, built once for this test binary, in the same directory as PlainUPF.
func CPStub(t testing.TB) string {
	t.Helper()
	return build(t, "hopon/cp-stub", "cp-stub", true)
}

var built struct {
	sync.Mutex
	dir string // in a lab that is never closed, so it goes with the test binary
}

func build(t testing.TB, pkg, file string, mayRace bool) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	if built.dir == "" {
		l, err := lab.New()
		if err != nil {
			Unavailable(t, err.Error())
		}
		built.dir, err = l.TempDir()
		Check(t, err)
	}
	binary := filepath.Join(built.dir, file)
	if _, err := os.Stat(binary); err == nil {
		return binary
	}
	args := []string{"build", "-buildvcs=false", "-o", binary}
	// Under go test -race the programs are checked too: a race makes them exit with status 66.
	if info, ok := debug.ReadBuildInfo(); ok && mayRace && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	// A test of another module must get the program that the product's own go.mod builds.
	root, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "hopon").Output()
	Check(t, err)
	cmd := exec.Command("go", append(args, pkg)...)
	cmd.Dir = strings.TrimSpace(string(root))
	if !mayRace {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=0") // as in make build, so that they share the cache
	}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("go build %s: %v\n%s", pkg, err, out)
	}
	return binary
}
