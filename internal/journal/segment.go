package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// A segment is a file of frames, named by the number of its first. A frame is one batch: its
// length, a checksum, and its entries. The checksum covers the journal's ID and the frame's
// number too, so what a file held in an earlier life is never taken for a frame.
const (
	segmentSize = 4 << 20
	frameHead   = 4 + 4
	suffix      = ".log"
	spareName   = "spare"
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func (j *Journal) checksum(number uint64, entries []byte) uint32 {
	salt := j.anchor.ID ^ number*0x9e3779b97f4a7c15
	return crc32.Update(uint32(salt^salt>>32), castagnoli, entries)
}

func (j *Journal) path(first uint64) string {
	return filepath.Join(j.dir, fmt.Sprintf("%016x%s", first, suffix))
}

// read returns a file's octets, which are valid until the next is read.
func (j *Journal) read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	j.reading.Reset()
	j.reading.Grow(segmentSize + bytes.MinRead)
	_, err = j.reading.ReadFrom(file)
	return j.reading.Bytes(), errors.Join(err, file.Close())
}

// eachFrame visits a segment's frames up to the first that is not sound, and returns where that is, and its number.
func (j *Journal) eachFrame(octets []byte, number uint64, visit func(k Key, entry []byte, at int)) (end int, next uint64) {
	for len(octets)-end > frameHead {
		size, start := int(binary.LittleEndian.Uint32(octets[end:])), end+frameHead
		if size == 0 || size > len(octets)-start {
			break
		}
		entries := octets[start:][:size]
		if j.checksum(number, entries) != binary.LittleEndian.Uint32(octets[end+4:]) || !eachEntry(entries, func(Key, []byte, int) {}) {
			break
		}
		eachEntry(entries, func(k Key, entry []byte, at int) { visit(k, entry, start+at) })
		end, number = start+size, number+1
	}
	return end, number
}

// addSpare reserves the disk for one more segment.
func (j *Journal) addSpare() error {
	path := j.sparePath(j.spares)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err = unix.Fallocate(int(file.Fd()), 0, 0, segmentSize); errors.Is(err, unix.EOPNOTSUPP) {
		_, err = file.Write(make([]byte, segmentSize))
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(path) // The next try, or the next start, meets whatever stays.
		return fmt.Errorf("reserve %d MiB in %s: %w", segmentSize>>20, j.dir, err)
	}
	j.spares++
	return nil
}

func (j *Journal) sparePath(n int) string { return filepath.Join(j.dir, fmt.Sprint(spareName, n)) }

// startSegment goes on in a spare.
func (j *Journal) startSegment() (err error) {
	if j.spares == 0 {
		if err := j.addSpare(); err != nil {
			return err
		}
	}
	if err := os.Rename(j.sparePath(j.spares-1), j.path(j.next)); err != nil {
		return err
	}
	j.spares--
	j.segments, j.end = append(j.segments, j.next), 0
	return j.openLast()
}

func (j *Journal) openLast() (err error) {
	if j.file != nil {
		err = j.file.Close()
	}
	file, failure := os.OpenFile(j.path(j.segments[len(j.segments)-1]), os.O_WRONLY, 0)
	j.file = file
	return errors.Join(err, failure)
}
