package datapath

import (
	"hash/maphash"
	"slices"
	"unsafe"
)

// sharedCells are classifiers. Most sessions have their filters from a few policies, and one
// copy of each stays in the CPU's cache.
type sharedCells struct {
	seed   maphash.Seed
	bySum  map[uint64]span // of several with one sum, the latest
	usedBy map[span]int32
}

func newSharedCells() sharedCells {
	return sharedCells{seed: maphash.MakeSeed(), bySum: map[uint64]span{}, usedBy: map[span]int32{}}
}

func (s *sharedCells) sum(cells []bpfCell) uint64 {
	return maphash.Bytes(s.seed, unsafe.Slice((*byte)(unsafe.Pointer(&cells[0])), len(cells)*cellSize))
}

func (t *tables) cellsOf(s span) []bpfCell { return t.cells[s.first:][:s.count] }

// shareCells returns cells with that content, which nobody may change.
func (d *Datapath) shareCells(content []bpfCell) (s span, err error) {
	sum := d.classifiers.sum(content)
	s = d.classifiers.bySum[sum]
	if !slices.Equal(d.cellsOf(s), content) {
		if s.first, err = d.takeCells(len(content)); err != nil {
			return s, err
		}
		s.count = uint32(copy(d.cells[s.first:], content))
		d.classifiers.bySum[sum] = s
	}
	d.classifiers.usedBy[s]++
	return s, nil
}

// claimShared is shareCells for what the last run has left, and reports whether that is possible.
func (d *Datapath) claimShared(s span) bool {
	if d.classifiers.usedBy[s] == 0 {
		if !d.freeCells.Claim(s.first, s.count) {
			return false
		}
		d.classifiers.bySum[d.classifiers.sum(d.cellsOf(s))] = s
	}
	d.classifiers.usedBy[s]++
	return true
}

func (d *Datapath) releaseShared(s span) {
	d.classifiers.usedBy[s]--
	if d.classifiers.usedBy[s] > 0 {
		return
	}
	delete(d.classifiers.usedBy, s)
	if sum := d.classifiers.sum(d.cellsOf(s)); d.classifiers.bySum[sum] == s {
		delete(d.classifiers.bySum, sum)
	}
	d.freeCells.Give(s.first, s.count)
}
