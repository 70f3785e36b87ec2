package journal

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"

	"hopon/internal/codec"
	"hopon/internal/packedstore"
)

// maxResponses is how many of the latest responses are read back.
const maxResponses = 1 << 17

// The errors of Open that are about what it found.
var (
	ErrDamaged = errors.New("the journal is damaged")
	ErrNewer   = errors.New("the journal is of a newer version")
)

// Contents are what a journal held when it was opened.
type Contents struct {
	Installed, Sessions *packedstore.Store
	Entries             map[Key][]byte // of the other kinds
	Responses           [][]byte       // oldest first
}

// NewContents returns those of an empty journal.
func NewContents() Contents {
	return Contents{Installed: new(packedstore.Store), Sessions: new(packedstore.Store), Entries: map[Key][]byte{}}
}

// Open reads a journal, and changes nothing before the first Write. A torn frame at its end was never acknowledged, and is ignored.
func Open(dir string, anchor *Anchor) (*Journal, Contents, error) {
	j := &Journal{dir: dir, anchor: anchor, next: anchor.First}
	found := NewContents()
	if anchor.ID == 0 {
		return nil, found, fmt.Errorf("%w: the last run could not write all of it", ErrDamaged)
	}
	var newest uint8
	for j.segments == nil || j.next != j.segments[len(j.segments)-1] {
		octets, err := j.read(j.path(j.next))
		if errors.Is(err, os.ErrNotExist) {
			break
		} else if err != nil {
			return nil, found, err
		}
		j.segments = append(j.segments, j.next)
		j.end, j.next = j.eachFrame(octets, j.next, func(k Key, entry []byte, at int) {
			j.indexEntry(k, len(entry), at)
			newest = max(newest, codec.VersionOf(entry[entryHead:]))
			found.add(k, entry[entryHead:])
		})
	}
	switch {
	case j.segments == nil:
		return nil, found, fmt.Errorf("%w: %s is missing", ErrDamaged, j.path(j.next))
	case j.next < anchor.Next:
		return nil, found, fmt.Errorf("%w: it breaks off in %s, %d changes before its end", ErrDamaged, j.path(j.segments[len(j.segments)-1]), anchor.Next-j.next)
	case newest > codec.Version:
		return nil, found, fmt.Errorf("%w: it has version %d, and this binary reads up to %d", ErrNewer, newest, codec.Version)
	}
	found.Responses = found.Responses[max(0, len(found.Responses)-maxResponses):]
	atomic.StoreUint64(&anchor.Next, j.next)
	return j, found, errors.Join(j.findSpares(), j.openLast())
}

func (c *Contents) add(k Key, value []byte) {
	switch {
	case k.Kind == Installed:
		putOrDelete(c.Installed, k.ID, value)
	case k.Kind == Session:
		putOrDelete(c.Sessions, k.ID, value)
	case k.Kind == Response && len(c.Responses) == 2*maxResponses:
		c.Responses = append(c.Responses[:0], c.Responses[maxResponses:]...)
		fallthrough
	case k.Kind == Response:
		c.Responses = append(c.Responses, bytes.Clone(value))
	case len(value) == 0:
		delete(c.Entries, k)
	default:
		c.Entries[k] = bytes.Clone(value)
	}
}

func putOrDelete(s *packedstore.Store, seid uint64, value []byte) {
	if len(value) == 0 {
		s.Delete(seid)
	} else {
		s.Put(seid, value)
	}
}

// findSpares removes every other file, such as a segment that was cleaned just before a kill.
func (j *Journal) findSpares() error {
	var wanted []string
	for ; ; j.spares++ {
		if info, err := os.Stat(j.sparePath(j.spares)); err != nil || info.Size() != segmentSize {
			break
		}
		wanted = append(wanted, j.sparePath(j.spares))
	}
	for _, first := range j.segments {
		wanted = append(wanted, j.path(first))
	}
	files, err := os.ReadDir(j.dir)
	for _, file := range files {
		if path := filepath.Join(j.dir, file.Name()); !slices.Contains(wanted, path) {
			err = errors.Join(err, os.Remove(path))
		}
	}
	return err
}
