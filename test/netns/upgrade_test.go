package netns_test

import (
	"bytes"
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// migrationSource is the next version's step. It tells whether it was given the maps that are in use.
const migrationSource = `package datapath

import (
	"errors"
	"fmt"
	"os"
	"slices"
)

func init() {
	migrations[layoutVersion-1] = func(t *tables) error {
		if os.Getenv("FAIL_MIGRATION") != "" {
			return errors.New("the step failed")
		}
		_, err := fmt.Println("migrated live maps:", slices.Max(t.lookupEntries) != 0)
		return err
	}
}
`

func runIn(t *testing.T, dir, program string, args ...string) {
	t.Helper()
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, out)
	}
}

// edited returns a file with the one match of a pattern replaced.
func edited(t *testing.T, path, pattern, replacement string) []byte {
	t.Helper()
	source, err := os.ReadFile(path)
	check(t, err)
	place := regexp.MustCompile(pattern)
	equal(t, fmt.Sprintf("the count of %q in %s", pattern, path), len(place.FindAll(source, -1)), 1)
	return place.ReplaceAll(source, []byte(replacement))
}

// compileNextProgram returns an XDP object that lowers the TTL by two.
func compileNextProgram(t *testing.T, root string) []byte {
	t.Helper()
	labtest.Need(t, "clang-19")
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(filepath.Join(root, "bpf"))))
	header := filepath.Join(dir, "packet.h")
	check(t, os.WriteFile(header, edited(t, header, `ip->ttl--`, `ip->ttl -= 2`), 0o600))
	check(t, os.WriteFile(header, edited(t, header, `(ip->check \+ bpf_htons\(0x0)100`, `${1}200`), 0o600))
	flags := edited(t, filepath.Join(root, "datapath/generate.go"), `(?s).* -- (.*?)\n.*`, "$1")
	runIn(t, dir, "clang-19", append(strings.Fields(string(flags)), "-target", "bpfel", "-g", "-fdebug-compilation-dir=.", "-c", "upf.c", "-o", "upf.o")...)
	object, err := os.ReadFile(filepath.Join(dir, "upf.o"))
	check(t, err)
	return object
}

// buildNextVersion returns a binary with another program, and with the journal and the maps each one version on.
func buildNextVersion(t *testing.T) string {
	t.Helper()
	root, err := filepath.Abs("../..")
	check(t, err)
	dir, replace := t.TempDir(), map[string]string{}
	for path, content := range map[string][]byte{
		"datapath/bpf_bpfel.o":      compileNextProgram(t, root),
		"datapath/next_version.go":  []byte(migrationSource),
		"datapath/layout.go":        edited(t, filepath.Join(root, "datapath/layout.go"), `const layoutVersion = \d+`, "$0 + 1"),
		"internal/codec/version.go": edited(t, filepath.Join(root, "internal/codec/version.go"), `const Version = \d+`, "$0 + 1"),
	} {
		replace[filepath.Join(root, path)] = filepath.Join(dir, filepath.Base(path))
		check(t, os.WriteFile(filepath.Join(dir, filepath.Base(path)), content, 0o600))
	}
	overlay, err := json.Marshal(map[string]any{"Replace": replace})
	check(t, err)
	check(t, os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600))
	// With the test's own setting, all but the changed packages are in the cache.
	info, _ := debug.ReadBuildInfo()
	race := fmt.Sprint("-race=", slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}))
	runIn(t, root, "go", "build", race, "-buildvcs=false", "-overlay", filepath.Join(dir, "overlay.json"), "-o", dir, "./cmd/upf")
	return filepath.Join(dir, "upf")
}

// unloadable returns a copy of the binary whose program for N6 starts with an instruction that no kernel knows.
func unloadable(t *testing.T) string {
	t.Helper()
	binary, err := os.ReadFile(labtest.UPF(t))
	check(t, err)
	embedded, err := os.ReadFile("../../datapath/bpf_bpfel.o")
	check(t, err)
	object, err := elf.NewFile(bytes.NewReader(embedded))
	check(t, err)
	symbols, err := object.Symbols()
	check(t, err)
	program := symbols[slices.IndexFunc(symbols, func(s elf.Symbol) bool { return s.Name == "hopon_n6" })]
	const unknownOpcode = 0xe7
	spoilt := bytes.Clone(embedded)
	spoilt[object.Sections[program.Section].Offset+program.Value] = unknownOpcode

	path := filepath.Join(t.TempDir(), "upf")
	syscall.ForkLock.RLock() // a child of another test would inherit the open file, and make it busy
	defer syscall.ForkLock.RUnlock()
	check(t, os.WriteFile(path, bytes.Replace(binary, embedded, spoilt, 1), 0o700))
	return path
}

func TestUpgradeUnderTrafficLosesNothingAndFailedOnesChangeNothing(t *testing.T) {
	b := wireBed(unrecorded(t))
	next := buildNextVersion(t)
	b.start()
	b.attachFast().release()
	traffic, u := b.startMeasuredEcho(), b.plan().measure(1).establish(createURR(1, 0))
	arguments := b.arguments()
	start := func(program string, first ...string) *lab.Process {
		t.Helper()
		p, err := b.host.Start(program, append(first, arguments...)...)
		check(t, err)
		return p
	}
	expectNextProgram := func() {
		t.Helper()
		up, down := u.up(), u.down()
		u.send(up)
		b.n6.expect(up.routed())
		b.n6.send(down)
		b.gnb.expect(u.downlinkFAR().Tunnel.TEID, down.routed().routed(), gtpu.Container(false, defaultQFI))
		traffic.flows()
	}
	const migrated = "migrated live maps: true"
	check(t, b.disown().Stop())

	expectComplaint(t, start(unloadable(t)), "the kernel refuses")
	expectComplaint(t, start("env", "FAIL_MIGRATION=1", next), "migrate", "the step failed")
	u.exchange(1, 1)
	b.takeOver(2)
	expectUsage(t, u.update(query(1)), used(1, 0, immer, 1, 1))
	check(t, b.disown().Stop())

	upgraded := start(next)
	b.expectTakeOver(upgraded, 2)
	equal(t, "how often the maps were migrated", strings.Count(upgraded.Output(), migrated), 1)
	expectNextProgram()
	// Now the journal has entries of both versions.
	u.downlinkFAR().Tunnel = smfclient.Tunnel{Addr: gnbAddr, TEID: u.teid + 1}
	_, err := u.session.Modify(t.Context(), u.downlinkFAR().Update(false))
	check(t, err)
	check(t, killAgent(upgraded))

	expectComplaint(t, b.launch(bedFlags()...), "layout", "go on forwarding")
	expectNextProgram()
	upgraded = start(next)
	b.expectTakeOver(upgraded, 2)
	equal(t, "how often the maps were migrated again", strings.Count(upgraded.Output(), "migrated"), 0)
	expectNextProgram()
	expectUsage(t, u.release(), used(1, 1, termr, 3, 3))
	traffic.audit()
	check(t, upgraded.Stop())
}
