package netns_test

import (
	"bytes"
	"errors"
	"maps"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"hopon/internal/api"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

const readyLine = `"message":"ready"`

// A upf is an installation of the binary on a host, and what its local API tells.
type upf struct {
	t                testing.TB
	on               *lab.Host
	stateDir, pinDir string
	process          *lab.Process
}

func newUPF(t testing.TB, l *lab.Lab, on *lab.Host) *upf {
	t.Helper()
	state, err := l.TempDir()
	check(t, err)
	pins, err := l.BPFFS()
	check(t, err)
	return &upf{t: t, on: on, stateDir: filepath.Join(state, "state"), pinDir: filepath.Join(pins, "pins")}
}

// launch starts `upf run` and does not wait for it.
func (u *upf) launch(flags ...string) *lab.Process {
	u.t.Helper()
	return u.launchProgram(labtest.UPF(u.t), flags...)
}

func (u *upf) launchProgram(program string, flags ...string) *lab.Process {
	u.t.Helper()
	own := []string{"run", "--state-dir", u.stateDir, "--pin-dir", u.pinDir, "--max-sessions", "1024", "--echo-interval", "0"}
	p, err := u.on.Start(program, append(own, flags...)...)
	check(u.t, err)
	return p
}

// run starts the UPF and waits until it is ready. Unless the test ends it, it must last, and then stop cleanly.
func (u *upf) run(flags ...string) {
	u.t.Helper()
	u.runProgram(labtest.UPF(u.t), flags...)
}

// runProgram is run with another build of the UPF.
func (u *upf) runProgram(program string, flags ...string) {
	u.t.Helper()
	p := u.launchProgram(program, flags...)
	u.process = p
	u.t.Cleanup(func() {
		if u.process == p {
			if hasEnded(p) {
				u.t.Error("the UPF ended by itself")
			}
			if err := p.Stop(); err != nil {
				u.t.Errorf("the UPF did not stop cleanly: %v", err)
			}
		}
		if u.t.Failed() {
			u.t.Logf("the log of %s:\n%s", u.on.Name, p.Output())
		}
	})
	labtest.Eventually(u.t, "the UPF to start", func() bool {
		if hasEnded(p) {
			u.t.FailNow()
		}
		return strings.Contains(p.Output(), readyLine)
	})
}

func (u *upf) awaitLog(words string) {
	u.t.Helper()
	labtest.Eventually(u.t, "a log line with "+strconv.Quote(words), func() bool { return strings.Contains(u.process.Output(), words) })
}

// disown hands the process to a test that will end it.
func (u *upf) disown() *lab.Process {
	p := u.process
	u.process = nil
	return p
}

// unload stops the UPF, and takes it off its host.
func (u *upf) unload() {
	u.t.Helper()
	check(u.t, u.disown().Stop())
	if p := u.launchUnload(); p.Wait() != nil {
		u.t.Fatalf("upf unload: %v\n%s", p.Wait(), p.Output())
	}
}

func hasEnded(p *lab.Process) bool {
	select {
	case <-p.Done():
		return true
	default:
		return false
	}
}

// command runs a subcommand that must succeed, and returns its standard output.
func (u *upf) command(args ...string) string {
	u.t.Helper()
	var complaint bytes.Buffer
	cmd := exec.Command(labtest.UPF(u.t), append(args, "--state-dir", u.stateDir)...)
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		u.t.Fatalf("upf %v: %v: %s", args, err, &complaint)
	}
	return string(out)
}

// parseMetrics returns Hopon's own series by name, labels included.
func parseMetrics(t testing.TB, text string) map[string]int {
	t.Helper()
	series := map[string]int{}
	for line := range strings.Lines(text) {
		if at := strings.LastIndexByte(line, ' '); strings.HasPrefix(line, "hopon_") {
			value, err := strconv.ParseFloat(strings.TrimSpace(line[at:]), 64)
			check(t, err)
			series[line[:at]] = int(value)
		}
	}
	return series
}

func (u *upf) metricsText() string {
	u.t.Helper()
	text, err := api.NewClient(u.stateDir).Metrics(u.t.Context())
	check(u.t, err)
	return string(text)
}

func (u *upf) metrics() map[string]int {
	u.t.Helper()
	return parseMetrics(u.t, u.metricsText())
}

func (u *upf) awaitMetric(name string, want int) {
	u.t.Helper()
	await(u.t, name, func() int { return u.metrics()[name] }, want)
}

// drops are counts of packets by the reason's label.
type drops map[string]int

func (d drops) total() (n int) {
	for _, count := range d {
		n += count
	}
	return n
}

func (u *upf) drops() drops {
	u.t.Helper()
	found := drops{}
	for name, value := range u.metrics() {
		if reason, ok := strings.CutPrefix(name, `hopon_dropped_packets_total{reason="`); ok && value != 0 {
			found[strings.TrimSuffix(reason, `"}`)] = value
		}
	}
	return found
}

// expectDrops waits until that many packets have been dropped since the start, for those reasons and no other.
func (u *upf) expectDrops(want drops) {
	u.t.Helper()
	var got drops
	settle(func() bool { got = u.drops(); return got.total() >= want.total() })
	if !maps.Equal(got, want) {
		u.t.Fatalf("the UPF dropped %v, want %v", got, want)
	}
}

// dropByDrop returns a function that expects one more drop, for that reason, each time it is called.
func (u *upf) dropByDrop() func(reason string) {
	want := drops{}
	return func(reason string) {
		u.t.Helper()
		want[reason]++
		u.expectDrops(want)
	}
}

func (u *upf) sessions() (all []api.Session) {
	u.t.Helper()
	check(u.t, api.NewClient(u.stateDir).Sessions(u.t.Context(), func(page []api.Session) error {
		all = append(all, page...)
		return nil
	}))
	return all
}

// await waits for a value. Unlike labtest.Eventually, it tells what it saw instead.
func await[T comparable](t testing.TB, what string, read func() T, want T) {
	t.Helper()
	var got T
	settle(func() bool { got = read(); return got == want })
	if got != want {
		t.Fatalf("%s is %+v after %v, want %+v", what, got, labtest.Patience, want)
	}
}

func settle(done func() bool) {
	for start := time.Now(); !done() && time.Since(start) < labtest.Patience; {
		time.Sleep(2 * time.Millisecond)
	}
}

// expectModes waits until the UPF has those ports, in those modes, and no others.
func (u *upf) expectModes(want string) {
	u.t.Helper()
	await(u.t, "the ports' modes", func() string {
		var modes []string
		for _, m := range regexp.MustCompile(`hopon_port_info\{interface="(.*)",mode="(.*)"\}`).FindAllStringSubmatch(u.metricsText(), -1) {
			modes = append(modes, m[1]+"="+m[2])
		}
		return strings.Join(modes, " ")
	}, want)
}

const slowPackets = "hopon_slow_path_packets_total"

// expectFastPath repeats traffic until the agent sees none of it. The first packets resolve the
// next hops, and those behind them follow them for a moment.
func (u *upf) expectFastPath(traffic func()) {
	u.t.Helper()
	await(u.t, "the count of packets on the slow path", func() int {
		before := u.metrics()[slowPackets]
		traffic()
		return u.metrics()[slowPackets] - before
	}, 0)
}

func (u *upf) launchUnload() *lab.Process {
	u.t.Helper()
	p, err := u.on.Start(labtest.UPF(u.t), "unload", "--state-dir", u.stateDir, "--pin-dir", u.pinDir)
	check(u.t, err)
	return p
}

// expectComplaint checks that the UPF gives up with status 1, and a last line that has those words.
func expectComplaint(t *testing.T, p *lab.Process, words ...string) {
	t.Helper()
	labtest.Eventually(t, "the UPF to end", func() bool { return hasEnded(p) })
	lines := strings.Split(strings.TrimSpace(p.Output()), "\n")
	if exit, ok := errors.AsType[*exec.ExitError](p.Wait()); !ok || exit.ExitCode() != 1 {
		t.Errorf("the UPF ended with %v, want status 1:\n%s", p.Wait(), p.Output())
	}
	for _, word := range append(words, "upf: ") {
		if last := lines[len(lines)-1]; !strings.Contains(last, word) {
			t.Errorf("the UPF said %q, want %q in it", last, word)
		}
	}
}

// awaitDrop repeats something until the UPF has dropped a packet for that reason.
func (u *upf) awaitDrop(reason string, send func()) {
	u.t.Helper()
	before := u.drops()[reason]
	await(u.t, "a drop for "+reason, func() bool { send(); return u.drops()[reason] > before }, true)
}
