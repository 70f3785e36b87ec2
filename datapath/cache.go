package datapath

import (
	"iter"
	"sync/atomic"
)

// XDP fills the entries of the flow cache, in bpf/cache_fill.h. The agent only reads, invalidates and frees them.

// maxUEPlaces keeps all cache entries within what the verifier lets a program reach directly.
const maxUEPlaces = 1 << 20

// divideCache divides the cache among TEIDs and the two address families, and returns how many entries it has.
func divideCache(s *bpfSettings, sessions int) uint32 {
	n := min(powerOfTwo(max(sessions, 256)), maxUEPlaces)
	s.TeidPlaceMask, s.UePlaceMask, s.FirstUePlace, s.CacheMask = 2*n-1, n-1, [2]uint32{2 * n, 3 * n}, 4*n-1
	return 4 * n
}

func (d *Datapath) cacheEntriesOf(a *counterSet) iter.Seq[*bpfCacheEntry] {
	return func(yield func(*bpfCacheEntry) bool) {
		next := atomic.LoadUint32(&view[bpfCounterSet](d.tables, a.cell).CacheEntries)
		for range bpfLimitMAX_CACHE_ENTRIES {
			if next == 0 || !yield(&d.cacheEntries[next-1]) {
				return
			}
			next = d.cacheEntries[next-1].Next
		}
	}
}

// invalidateCache revokes the credit of a session's cache entries. It must come after the lookup entries and the active
// tunnel have changed, so that XDP fills each entry again with the new rules or not at all.
func (d *Datapath) invalidateCache(s *installed) {
	for _, counterSets := range [][]*counterSet{s.counterSets, s.retired} {
		for _, a := range counterSets {
			for entry := range d.cacheEntriesOf(a) {
				revoke(&entry.Shard.UrrCreditEnd, &entry.Shard)
			}
		}
	}
}

// freeCacheEntry frees an entry. No packet may be using it, and the journal must have its counts.
func freeCacheEntry(s *bpfCacheEntry) {
	s.Owner, s.Refused = 0, 0 // XDP clears the shard: half cleared, it would have credit
	atomic.StoreUint32(&s.CounterSet, 0)
}

// sweepCache invalidates every cache entry, and frees those whose counter set has ended, since the last run may have
// been killed before it did. It runs before any cell is taken, and again when that run's programs have gone.
func (d *Datapath) sweepCache() error {
	for i := range d.cacheEntries {
		s := &d.cacheEntries[i]
		if counterSet := atomic.LoadUint32(&s.CounterSet); counterSet != 0 && d.freeCells.IsTaken(counterSet) {
			revoke(&s.Shard.UrrCreditEnd, &s.Shard)
		} else if counterSet != 0 {
			freeCacheEntry(s)
		}
	}
	return nil
}
