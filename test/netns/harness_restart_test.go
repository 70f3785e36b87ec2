package netns_test

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/lab"
)

// unrecorded is a parallel test whose bed keeps no frames for tshark, since they are too many.
func unrecorded(t *testing.T) testing.TB {
	t.Parallel()
	return struct{ testing.TB }{t}
}

// killAgent may be called from any goroutine. A killed process has no status that would tell of a race.
func killAgent(p *lab.Process) error {
	if hasEnded(p) {
		return fmt.Errorf("the UPF ended by itself:\n%s", p.Output())
	}
	p.Signal(syscall.SIGKILL)
	<-p.Done()
	if strings.Contains(p.Output(), "DATA RACE") {
		return errors.New(p.Output())
	}
	return nil
}

func (u *upf) kill() {
	u.t.Helper()
	check(u.t, killAgent(u.disown()))
}

// attachFast returns a plain session whose packets need no agent, as do those of later ones.
func (b *bed) attachFast() *ue {
	b.t.Helper()
	u := b.attach()
	b.expectFastPath(func() { u.exchange(1, 1) })
	return u
}

// arguments returns those of the running UPF, for starts that run does not serve.
func (u *upf) arguments() []string {
	u.t.Helper()
	line, err := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", u.process.PID()))
	check(u.t, err)
	return strings.Split(strings.TrimSuffix(string(line), "\x00"), "\x00")[1:]
}

type logEntry struct {
	Level, Message, Reason string
	Sessions               int
}

// logged returns the first entry whose message has those words, or nil.
func logged(p *lab.Process, words string) *logEntry {
	for line := range strings.Lines(p.Output()) {
		var entry logEntry
		if json.Unmarshal([]byte(line), &entry) == nil && strings.Contains(entry.Message, words) {
			return &entry
		}
	}
	return nil
}

// awaitTakeOver may be called from any goroutine. It returns the count of sessions that a start has kept.
func awaitTakeOver(p *lab.Process) (sessions int, err error) {
	ready := false
	settle(func() bool { ready = strings.Contains(p.Output(), readyLine); return ready || hasEnded(p) })
	entry := logged(p, "took over")
	if !ready || entry == nil {
		return 0, fmt.Errorf("the UPF did not take over:\n%s", p.Output())
	}
	return entry.Sessions, nil
}

// stamps returns the UPF's present Recovery Time Stamp, and the one that the SMF's association began with.
func (s *smf) stamps() (now, associated uint64) {
	s.t.Helper()
	response, err := s.Heartbeat(s.t.Context(), s.association.UPF)
	check(s.t, err)
	return response.Number(ie.RecoveryTimeStamp), s.association.Response.Number(ie.RecoveryTimeStamp)
}

func (b *bed) expectTakeOver(p *lab.Process, sessions int) {
	b.t.Helper()
	kept, err := awaitTakeOver(p)
	check(b.t, err)
	equal(b.t, "the count of sessions taken over", kept, sessions)
	now, associated := b.smf.stamps()
	equal(b.t, "the Recovery Time Stamp", now, associated)
}

// takeOver starts an agent, which must keep that many sessions and the Recovery Time Stamp.
func (b *bed) takeOver(sessions int, flags ...string) {
	b.t.Helper()
	b.run(bedFlags(flags...)...)
	b.expectTakeOver(b.process, sessions)
}

// startEmpty starts an agent, which must say why it has no sessions, and show the SMF that it has restarted.
func (b *bed) startEmpty(flags ...string) {
	b.t.Helper()
	b.run(bedFlags(flags...)...)
	if entry := logged(b.process, "starting empty"); entry == nil || entry.Reason == "" {
		b.t.Fatal("the UPF gave no reason for starting empty")
	}
	if now, associated := b.smf.stamps(); now <= associated {
		b.t.Fatalf("the Recovery Time Stamp went from %d to %d, want a later one", associated, now)
	}
}

// expectListed checks that the UPF has those sessions and no other.
func (b *bed) expectListed(ues ...*ue) {
	b.t.Helper()
	var got, want []uint64
	for _, s := range b.sessions() {
		got = append(got, s.SEID)
	}
	for _, u := range ues {
		want = append(want, u.session.RemoteSEID())
	}
	slices.Sort(want)
	equal(b.t, "the SEIDs", got, want)
}

// tables returns how much of its tables the UPF uses.
func (u *upf) tables() (use [4]int) {
	u.t.Helper()
	metrics := u.metrics()
	for i, name := range []string{"hopon_sessions", "hopon_teids", "hopon_ue_prefixes", "hopon_rule_memory_free_bytes"} {
		var exists bool
		use[i], exists = metrics[name]
		if !exists {
			u.t.Fatalf("there is no metric %s", name)
		}
	}
	return use
}

func (u *upf) journalDir() string { return filepath.Join(u.stateDir, "journal") }

func (u *upf) journalSize() (octets int) {
	u.t.Helper()
	files, err := os.ReadDir(u.journalDir())
	check(u.t, err)
	for _, file := range files {
		if info, err := file.Info(); err == nil { // or else it has just been renamed
			octets += int(info.Size())
		}
	}
	return octets
}

// lastSegment returns the file that the journal goes on in, and what is written there. It must not be a reused one.
func (b *bed) lastSegment() (path string, written []byte) {
	b.t.Helper()
	paths, err := filepath.Glob(filepath.Join(b.journalDir(), "*.log"))
	check(b.t, err)
	equal(b.t, "the count of segments", len(paths), 1)
	octets, err := os.ReadFile(paths[0])
	check(b.t, err)
	// A change is its length and a checksum, of four octets each, and then itself.
	end := 0
	for size := 1; size != 0; end += 8 + size {
		written, size = octets[:end], int(binary.LittleEndian.Uint32(octets[end:]))
	}
	return paths[0], written
}
