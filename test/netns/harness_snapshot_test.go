package netns_test

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf"
)

// A snapshot is what a UPF leaves for the next, but for its links and programs.
type snapshot struct {
	Journal map[string]sparse    // by file
	Maps    map[string]pinnedMap // by pin
}

type pinnedMap struct {
	Type                                  ebpf.MapType
	KeySize, ValueSize, MaxEntries, Flags uint32
	Entries                               map[string]sparse // by key, in hex; an array's zeros are left out
}

// sparse is octets in hex, as the lines that are not all zeros, by offset.
type sparse struct {
	Size  int
	Lines map[int]string
}

func sparseOf(octets []byte) sparse {
	const line = 64
	s := sparse{len(octets), map[int]string{}}
	for at := 0; at < len(octets); at += line {
		if used := bytes.TrimRight(octets[at:min(at+line, len(octets))], "\x00"); len(used) > 0 {
			s.Lines[at] = hex.EncodeToString(used)
		}
	}
	return s
}

func (u *upf) unhex(text string) []byte {
	octets, err := hex.DecodeString(text)
	check(u.t, err)
	return octets
}

func (u *upf) octetsOf(s sparse) []byte {
	octets := make([]byte, s.Size)
	for at, line := range s.Lines {
		copy(octets[at:], u.unhex(line))
	}
	return octets
}

// snapshot reads the state of a UPF that does not run.
func (u *upf) snapshot() snapshot {
	u.t.Helper()
	s := snapshot{map[string]sparse{}, map[string]pinnedMap{}}
	segments, err := filepath.Glob(filepath.Join(u.journalDir(), "*.log"))
	check(u.t, err)
	for _, path := range segments {
		octets, err := os.ReadFile(path)
		check(u.t, err)
		s.Journal[filepath.Base(path)] = sparseOf(octets)
	}
	pins, err := os.ReadDir(u.pinDir)
	check(u.t, err)
	for _, pin := range pins {
		if strings.Contains(pin.Name(), "_link_") {
			continue
		}
		m, err := ebpf.LoadPinnedMap(filepath.Join(u.pinDir, pin.Name()), nil)
		check(u.t, err)
		if m.Type() != ebpf.RingBuf {
			s.Maps[pin.Name()] = u.readMap(m)
		}
		check(u.t, m.Close())
	}
	return s
}

func (u *upf) readMap(m *ebpf.Map) pinnedMap {
	read := pinnedMap{m.Type(), m.KeySize(), m.ValueSize(), m.MaxEntries(), m.Flags(), map[string]sparse{}}
	var key, value []byte
	entries := m.Iterate()
	for entries.Next(&key, &value) {
		if s := sparseOf(value); len(s.Lines) > 0 || m.Type() != ebpf.Array {
			read.Entries[hex.EncodeToString(key)] = s
		}
	}
	check(u.t, entries.Err())
	return read
}

// restore gives a UPF that has never run the state of another.
func (u *upf) restore(s snapshot) {
	u.t.Helper()
	check(u.t, os.MkdirAll(u.journalDir(), 0o700))
	check(u.t, os.MkdirAll(u.pinDir, 0o700))
	for name, file := range s.Journal {
		check(u.t, os.WriteFile(filepath.Join(u.journalDir(), name), u.octetsOf(file), 0o600))
	}
	for pin, was := range s.Maps {
		m, err := ebpf.NewMap(&ebpf.MapSpec{Type: was.Type, KeySize: was.KeySize, ValueSize: was.ValueSize, MaxEntries: was.MaxEntries, Flags: was.Flags})
		check(u.t, err)
		for key, value := range was.Entries {
			check(u.t, m.Put(u.unhex(key), u.octetsOf(value)))
		}
		check(u.t, m.Pin(filepath.Join(u.pinDir, pin)))
		check(u.t, m.Close())
	}
}

// layoutVersion returns the first word of the pinned header.
func (u *upf) layoutVersion() uint64 {
	u.t.Helper()
	m, err := ebpf.LoadPinnedMap(filepath.Join(u.pinDir, "hopon_header"), nil)
	check(u.t, err)
	header, err := m.LookupBytes(uint32(0))
	check(u.t, err)
	check(u.t, m.Close())
	return binary.NativeEndian.Uint64(header)
}
