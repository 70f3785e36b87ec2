// Package arena hands out runs of numbered things: cells, slots and lookup entries.
package arena

import "math/bits"

// An Arena is a next-fit allocator. Going round before it reuses a number keeps what one
// session takes together, and keeps stale numbers unused for as long as it can.
type Arena struct {
	used            []uint64
	size, free      uint32
	next, nextApart uint32
}

// New returns an arena of the numbers below size.
func New(size uint32) *Arena {
	a := &Arena{used: make([]uint64, size/64+1), size: size, free: size, nextApart: size / 2}
	a.used[size/64] = ^uint64(0) << (size % 64)
	return a
}

// Free returns how many numbers are not taken.
func (a *Arena) Free() uint32 { return a.free }

// Take returns the first of n consecutive numbers, if there is such a run.
func (a *Arena) Take(n uint32) (first uint32, ok bool) { return a.take(&a.next, n) }

// TakeApart is Take from another place, so that one kind of thing lies densely.
func (a *Arena) TakeApart(n uint32) (first uint32, ok bool) { return a.take(&a.nextApart, n) }

func (a *Arena) take(next *uint32, n uint32) (first uint32, ok bool) {
	if n > a.free {
		return 0, false
	}
	if first, ok = a.find(*next, n); !ok {
		if first, ok = a.find(0, n); !ok {
			return 0, false
		}
	}
	a.flip(first, n)
	a.free -= n
	*next = first + n
	return first, true
}

// Claim takes certain numbers, and reports whether they all exist and were free.
func (a *Arena) Claim(first, n uint32) bool {
	if n == 0 || first >= a.size || n > a.size-first {
		return false
	}
	for i := first; i < first+n; i++ {
		if a.used[i/64]&(1<<(i%64)) != 0 {
			return false
		}
	}
	a.flip(first, n)
	a.free -= n
	return true
}

// Give takes back numbers that Take returned.
func (a *Arena) Give(first, n uint32) {
	a.flip(first, n)
	a.free += n
}

func (a *Arena) find(from, n uint32) (uint32, bool) {
	start := from
	for at := from; at < a.size; {
		rest, left := a.used[at/64]>>(at%64), 64-at%64
		if rest&1 != 0 {
			at += uint32(bits.TrailingZeros64(^rest))
			start = at
			continue
		}
		at += min(uint32(bits.TrailingZeros64(rest)), left)
		if at-start >= n {
			return start, true
		}
	}
	return 0, false
}

func (a *Arena) flip(first, n uint32) {
	for i := first; i < first+n; i++ {
		a.used[i/64] ^= 1 << (i % 64)
	}
}

// IsTaken reports whether a number exists and is not free.
func (a *Arena) IsTaken(n uint32) bool { return n < a.size && a.used[n/64]&(1<<(n%64)) != 0 }
