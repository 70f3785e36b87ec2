// Package packedstore holds evicted sessions. N4 and the datapath each move a session with nothing under way here, as
// the octets that the journal has of it, and decode it when they next need it. That is a tenth of its size in use, and
// nothing that the garbage collector has to visit.
package packedstore

import (
	"encoding/binary"
	"runtime"

	"golang.org/x/sys/unix"
)

// A value is a chain of equal blocks, so whatever one frees, any other can use.
const (
	blockSize   = 64
	linkSize    = 4
	chunkSize   = 2 << 20 // a huge page
	chunkBlocks = chunkSize / blockSize
)

// A Store maps SEIDs to octets. Its memory is outside the heap, which the collector lets grow to
// twice what it holds. It is used again, and given back only with the Store. The zero Store is empty.
type Store struct {
	index   Index[chain]
	chunks  [][]byte
	blocks  uint32 // that have ever been used; they count from one
	free    uint32 // the first of a chain, or zero
	scratch []byte
}

type chain struct{ first, size uint32 }

// Len returns how many values there are.
func (s *Store) Len() int { return s.index.Len() }

// Has reports whether a SEID has a value.
func (s *Store) Has(seid uint64) bool {
	_, ok := s.index.Get(seid)
	return ok
}

// SEIDs yields each SEID. The caller may change or delete the one that it was given.
func (s *Store) SEIDs(yield func(uint64) bool) { s.index.IDs(yield) }

// Get returns a value, or nil. It is valid until the next Get.
func (s *Store) Get(seid uint64) []byte {
	c, ok := s.index.Get(seid)
	if !ok {
		return nil
	}
	value := s.scratch[:0]
	for n := c.first; n != 0; n = s.next(n) {
		value = append(value, s.block(n)[linkSize:]...)
	}
	s.scratch = value
	return value[:c.size]
}

// Put stores a copy of a value, which must not be empty.
func (s *Store) Put(seid uint64, value []byte) {
	s.Delete(seid)
	n := s.take()
	s.index.Swap(seid, chain{n, uint32(len(value))})
	for n != 0 {
		block := s.block(n)
		value, n = value[copy(block[linkSize:], value):], 0
		if len(value) > 0 {
			n = s.take()
		}
		binary.NativeEndian.PutUint32(block, n)
	}
	runtime.KeepAlive(s)
}

// Delete removes a value, if there is one.
func (s *Store) Delete(seid uint64) {
	first := s.index.Delete(seid).first
	if first == 0 {
		return
	}
	last := first
	for s.next(last) != 0 {
		last = s.next(last)
	}
	binary.NativeEndian.PutUint32(s.block(last), s.free)
	s.free = first
}

func (s *Store) block(n uint32) []byte {
	return s.chunks[(n-1)/chunkBlocks][(n-1)%chunkBlocks*blockSize:][:blockSize]
}

func (s *Store) next(n uint32) uint32 { return binary.NativeEndian.Uint32(s.block(n)) }

func (s *Store) take() (n uint32) {
	n = s.free
	if n != 0 {
		s.free = s.next(n)
		return n
	}
	if s.blocks%chunkBlocks == 0 {
		s.grow()
	}
	s.blocks++
	return s.blocks
}

func (s *Store) grow() {
	chunk, err := unix.Mmap(-1, 0, chunkSize, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANONYMOUS)
	if err != nil {
		chunk = make([]byte, chunkSize) // The heap may have room still, and ends the process if it has none.
	} else {
		_ = unix.Madvise(chunk, unix.MADV_HUGEPAGE) // Small pages are only slower.
		runtime.AddCleanup(s, func(chunk []byte) { _ = unix.Munmap(chunk) }, chunk)
	}
	s.chunks = append(s.chunks, chunk)
}
