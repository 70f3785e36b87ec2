package journal

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"hopon/internal/codec"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A model is a journal with what it should hold.
type model struct {
	*Journal
	t      testing.TB
	anchor Anchor
	want   map[Key][]byte
}

func newModel(t testing.TB) *model {
	m := &model{t: t, want: map[Key][]byte{}}
	j, err := Create(filepath.Join(t.TempDir(), "journal"), &m.anchor)
	check(t, err)
	m.Journal = j
	t.Cleanup(func() { _ = m.Close() })
	return m
}

// set writes one batch, in which a size of zero deletes.
func (m *model) set(size int, ids ...uint64) {
	var b Batch
	for _, id := range ids {
		if k := (Key{id, Session}); size == 0 {
			b.Delete(k)
		} else {
			b.Put(k, func(c *codec.Codec) { codec.Text(c, new(bytes.Repeat([]byte{byte(m.next)}, size))) })
		}
	}
	b.Each(func(k Key, value []byte) {
		delete(m.want, k)
		if len(value) > 0 {
			m.want[k] = bytes.Clone(value)
		}
	})
	check(m.t, m.Write(&b))
}

func entriesOf(found Contents) map[Key][]byte {
	all := maps.Clone(found.Entries)
	for seid := range found.Sessions.SEIDs {
		all[Key{seid, Session}] = bytes.Clone(found.Sessions.Get(seid))
	}
	return all
}

func (m *model) reopen() {
	m.t.Helper()
	check(m.t, m.Close())
	j, found, err := Open(m.dir, &m.anchor)
	check(m.t, err)
	m.Journal = j
	if !maps.EqualFunc(entriesOf(found), m.want, bytes.Equal) {
		m.t.Fatalf("it has %d entries, which are not the %d that were written", len(entriesOf(found)), len(m.want))
	}
}

func (m *model) onDisk() (octets int) {
	files, err := os.ReadDir(m.dir)
	check(m.t, err)
	for _, file := range files {
		info, err := file.Info()
		check(m.t, err)
		octets += int(info.Size())
	}
	return octets
}

func TestItsSizeFollowsWhatLives(t *testing.T) {
	m, random := newModel(t), rand.New(rand.NewPCG(1, 2))
	const entries, size = 2000, 10_000
	for i := range 12_000 {
		check(t, m.HasRoom())
		m.set(size*min(random.IntN(10), 1), random.Uint64N(entries))
		if i%3000 == 0 {
			m.reopen()
		}
		if limit := 2*m.live + slack + 4*segmentSize; m.onDisk() > limit {
			t.Fatalf("after %d changes it takes %d octets for %d, above %d", i, m.onDisk(), m.live, limit)
		}
	}
	m.reopen()
	for id := range uint64(entries - 1) {
		m.set(0, id)
	}
	for cleaned := true; cleaned; {
		var err error
		cleaned, err = m.Tidy()
		check(t, err)
	}
	m.reopen()
	if m.onDisk() > slack+wantedSpares*segmentSize {
		t.Errorf("all but empty, it takes %d octets", m.onDisk())
	}
}

func TestABatchMayExceedASegment(t *testing.T) {
	m := newModel(t)
	m.set(10, 9)
	m.set(segmentSize/2, 1, 2, 3)
	for range 40 {
		m.set(segmentSize/3, 4)
	}
	m.reopen()
}

func TestATornFrameIsIgnoredAndWrittenOver(t *testing.T) {
	m := newModel(t)
	m.set(100, 1)
	anchor, before, end := m.anchor, maps.Clone(m.want), m.end
	m.set(1000, 1, 2)
	_, err := m.file.WriteAt(make([]byte, 10), int64(end+1500))
	check(t, err)
	m.anchor, m.want = anchor, before
	m.reopen()
	m.set(10, 3)
	m.reopen()
}

func TestWhatIsNotWholeIsDamaged(t *testing.T) {
	for name, harm := range map[string]func(m *model) error{
		"a flipped bit":      func(m *model) error { _, err := m.file.WriteAt([]byte{0xff}, 100); return err },
		"a cut":              func(m *model) error { return m.file.Truncate(int64(m.end - 1)) },
		"no oldest segment":  func(m *model) error { return os.Remove(m.path(m.segments[0])) },
		"no middle segment":  func(m *model) error { return os.Remove(m.path(m.segments[1])) },
		"no newest segment":  func(m *model) error { return os.Remove(m.path(m.segments[2])) },
		"no directory":       func(m *model) error { return os.RemoveAll(m.dir) },
		"another's journal":  func(m *model) error { m.anchor.ID += 2; return nil },
		"an earlier journal": func(m *model) error { m.anchor.Next++; return nil },
		"a failed write": func(m *model) error {
			var b Batch
			b.Delete(Key{1, Session})
			if err := m.file.Close(); err != nil || m.Write(&b) == nil {
				return errors.New("a write to a closed file did not fail")
			}
			return nil
		},
	} {
		m := newModel(t)
		for id := range uint64(3) {
			m.set(segmentSize*2/3, id)
		}
		check(t, harm(m))
		if _, _, err := Open(m.dir, &m.anchor); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestANewerEntryIsRefused(t *testing.T) {
	m := newModel(t)
	var b Batch
	b.Put(Key{1, Session}, func(*codec.Codec) {})
	b.entries[entryHead] = codec.Version + 1
	check(t, m.Write(&b))
	if _, _, err := Open(m.dir, &m.anchor); !errors.Is(err, ErrNewer) {
		t.Errorf("got %v", err)
	}
}

// FuzzSegment overwrites part of a journal, and may cut it. It then opens with all that was written, or not at all.
func FuzzSegment(f *testing.F) {
	f.Add([]byte{}, uint16(0), uint16(9000))
	f.Add([]byte{0xff, 0xff, 0xff, 0xff}, uint16(0), uint16(9000))
	f.Add([]byte{1}, uint16(400), uint16(9000))
	f.Add([]byte{}, uint16(0), uint16(100))
	m := newModel(f)
	for id := range uint64(8) {
		m.set(int(id%3)*20, id/2, id)
	}
	whole, err := os.ReadFile(m.path(0))
	check(f, err)
	f.Fuzz(func(t *testing.T, patch []byte, at, length uint16) {
		octets := bytes.Clone(whole[:min(int(length), 1024)])
		copy(octets[min(int(at), len(octets)):], patch)
		check(t, os.WriteFile(m.path(0), octets, 0o600))
		j, found, err := Open(m.dir, new(m.anchor))
		if intact := bytes.HasPrefix(octets, whole[:m.end]); intact != (err == nil) || !intact && !errors.Is(err, ErrDamaged) {
			t.Fatalf("intact is %t, and it opened with %v", intact, err)
		}
		if err == nil && (j.Close() != nil || !maps.EqualFunc(entriesOf(found), m.want, bytes.Equal)) {
			t.Fatalf("it opened with %v, and not %v", entriesOf(found), m.want)
		}
	})
}
