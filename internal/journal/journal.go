// Package journal stores keyed entries so that they outlive a killed process. It never calls
// fsync: what it describes, the pinned maps, does not outlive the host either.
//
// It is a log in segments. When half of it is dead, the live entries of the oldest segment are
// written again, and that file becomes a spare. So no step takes long, and a full disk stops only growth.
package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"sync/atomic"

	"hopon/internal/packedstore"
)

const (
	// slack is the dead octets that a small journal may have. They hold the latest responses.
	slack = 4 * segmentSize
	// wantedSpares are one to go on in, and one for the entries that cleaning writes again.
	wantedSpares = 2
)

// An Anchor is the part of a journal that is kept with the pinned maps. It says which frames
// must exist, so a journal that is cut, stale or another's never passes for whole.
type Anchor struct {
	ID          uint64 // zero once the journal has missed a change
	First, Next uint64 // numbers of frames
}

// A Journal is safe for concurrent use.
type Journal struct {
	dir    string
	anchor *Anchor

	mu       sync.Mutex
	index    [1 << 8]packedstore.Index[place] // by kind
	live     int                              // octets
	segments []uint64                         // the first frame of each, oldest first
	retired  uint32                           // segments that have gone since the start, from which places count
	spares   int
	file     *os.File
	end      int    // in the last segment
	next     uint64 // frame
	frame    []byte
	reading  bytes.Buffer // a segment
	fault    error
}

// A place is where an entry is.
type place struct{ segment, at, size uint32 }

// Create replaces whatever is in a directory with an empty journal.
func Create(dir string, anchor *Anchor) (*Journal, error) {
	atomic.StoreUint64(&anchor.ID, 0)
	if err := errors.Join(os.RemoveAll(dir), os.MkdirAll(dir, 0o700)); err != nil {
		return nil, err
	}
	j := &Journal{dir: dir, anchor: anchor}
	if err := j.startSegment(); err != nil {
		return nil, err
	}
	if err := j.HasRoom(); err != nil {
		return nil, errors.Join(err, j.Close())
	}
	anchor.First, anchor.Next = 0, 0
	atomic.StoreUint64(&anchor.ID, rand.Uint64()|1)
	return j, nil
}

// Close leaves the files as they are.
func (j *Journal) Close() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.file.Close()
}

// Size returns the octets that the journal takes on disk, and why it has stopped, if it has.
func (j *Journal) Size() (octets int, fault error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return (len(j.segments) + j.spares) * segmentSize, j.fault
}

// HasRoom says why the live entries must not grow, or returns nil. Half of what is reserved
// stays free, so the entries that exist can go on changing.
func (j *Journal) HasRoom() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.fault != nil {
		return nil // Nothing is kept any more, so nothing can be lost by growing.
	}
	for j.lacksSpares() {
		if err := j.addSpare(); err != nil {
			return err
		}
	}
	return nil
}

// lacksSpares counts on two segments at least, since cleaning spares the last that is full.
func (j *Journal) lacksSpares() bool {
	return j.spares < wantedSpares || 2*max(j.live, segmentSize) > (len(j.segments)+j.spares-wantedSpares)*segmentSize
}

// Write stores a batch and clears it. It fails once at most: the journal is void from then on, and takes no more.
func (j *Journal) Write(b *Batch) error {
	defer b.Clear()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.fault != nil || b.Empty() {
		return nil
	}
	j.fault = j.makeRoom(len(b.entries))
	if j.fault == nil {
		j.fault = j.append(b.entries)
	}
	if j.fault != nil {
		atomic.StoreUint64(&j.anchor.ID, 0)
	}
	return j.fault
}

func (j *Journal) fits(size int) bool { return j.end == 0 || j.end+frameHead+size <= segmentSize }

// makeRoom cleans when a segment ends: two at most, so that a journal can shrink, unless the disk is full.
// It leaves that segment itself, which has the latest responses.
func (j *Journal) makeRoom(size int) error {
	if j.fits(size) {
		return nil
	}
	if err := j.startSegment(); err != nil {
		return err
	}
	for round, rounds := 0, len(j.segments)-2; round < rounds; round++ {
		wasteful := len(j.segments)*segmentSize > 2*j.live+slack
		if (!wasteful || round >= 2) && (j.spares >= wantedSpares || j.addSpare() == nil) {
			break
		}
		if err := j.clean(); err != nil {
			return err
		}
	}
	return nil
}

// Tidy cleans one segment if too much is dead, and reports whether it did. Writing does so too, but may have ceased.
func (j *Journal) Tidy() (cleaned bool, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.fault != nil || len(j.segments)*segmentSize <= 2*j.live+slack {
		return false, nil
	}
	j.fault = j.clean()
	if j.fault != nil {
		atomic.StoreUint64(&j.anchor.ID, 0)
	}
	return true, j.fault
}

// append starts a segment where need be. A batch larger than one has one to itself.
func (j *Journal) append(entries []byte) error {
	if !j.fits(len(entries)) {
		if err := j.startSegment(); err != nil {
			return err
		}
	}
	frame := binary.LittleEndian.AppendUint32(j.frame[:0], uint32(len(entries)))
	frame = append(binary.LittleEndian.AppendUint32(frame, j.checksum(j.next, entries)), entries...)
	if _, err := j.file.WriteAt(frame, int64(j.end)); err != nil {
		return err
	}
	eachEntry(entries, func(k Key, entry []byte, at int) { j.indexEntry(k, len(entry), j.end+frameHead+at) })
	j.end, j.next = j.end+len(frame), j.next+1
	if cap(frame) <= 1<<20 {
		j.frame = frame
	}
	atomic.StoreUint64(&j.anchor.Next, j.next)
	return nil
}

// indexEntry indexes an entry of the last segment.
func (j *Journal) indexEntry(k Key, size, at int) {
	if k.Kind == Response {
		return
	}
	if size == entryHead {
		j.live -= int(j.index[k.Kind].Delete(k.ID).size)
		return
	}
	old := j.index[k.Kind].Swap(k.ID, place{j.retired + uint32(len(j.segments)) - 1, uint32(at), uint32(size)})
	j.live += size - int(old.size)
}

// clean frees the oldest segment. Its deletions can go with it, since nothing is older.
func (j *Journal) clean() error {
	path := j.path(j.segments[0])
	octets, err := j.read(path)
	if err != nil {
		return err
	}
	kept := octets[:0] // It never overtakes the reading.
	_, next := j.eachFrame(octets, j.segments[0], func(k Key, entry []byte, at int) {
		if p, _ := j.index[k.Kind].Get(k.ID); p == (place{j.retired, uint32(at), uint32(len(entry))}) {
			kept = append(kept, entry...)
		}
	})
	if next != j.segments[1] {
		return fmt.Errorf("%w: %s has changed since it was written", ErrDamaged, path)
	}
	if err := j.appendInParts(kept); err != nil {
		return err
	}
	j.segments, j.retired = j.segments[1:], j.retired+1
	atomic.StoreUint64(&j.anchor.First, j.segments[0])
	if !j.lacksSpares() || len(octets) != segmentSize {
		return os.Remove(path)
	}
	j.spares++
	return os.Rename(path, j.sparePath(j.spares-1))
}

// appendInParts fills the last segment before it starts another.
func (j *Journal) appendInParts(entries []byte) (err error) {
	const part = 64 << 10
	start := 0
	eachEntry(entries, func(_ Key, entry []byte, at int) {
		if end := at + len(entry); err == nil && (end-start >= part || end == len(entries)) {
			start, err = end, j.append(entries[start:end])
		}
	})
	return err
}
