package datapath

import (
	"context"
	"encoding/binary"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// firstFragmentWait is how long a fragment waits for the first of its datagram.
	firstFragmentWait = time.Second
	// firstFragmentPoll is the time between two looks at XDP's table, while any fragment waits.
	firstFragmentPoll = 2 * time.Millisecond
	// fragmentLifetime is how long XDP uses an entry of that table.
	fragmentLifetime = time.Duration(bpfFragmentLimitFRAGMENT_LIFETIME) * time.Second

	// The octets that may wait, for one session and for all. A short frame counts as minEarlyFragment,
	// which limits their number too.
	maxEarlyBytesOfSession = 256 << 10
	maxEarlyBytes          = 8 << 20
	minEarlyFragment       = 1 << 10
)

// An earlyFragment has arrived before the first of its datagram, so XDP cannot classify it yet. No rule has counted it.
type earlyFragment struct {
	frame    []byte // ready to re-enter
	datagram uint64 // its key in XDP's table
	slot     uint32
	deadline time.Time
}

func (f *earlyFragment) size() int { return max(len(f.frame), minEarlyFragment) }

// earlyFragments are those that wait, in order of arrival. See bpf/fragments.h.
type earlyFragments struct {
	added chan struct{}

	mu      sync.Mutex
	waiting []earlyFragment
	bytes   int
	bytesOf map[uint32]int // by the session's slot
}

func newEarlyFragments() *earlyFragments {
	return &earlyFragments{added: make(chan struct{}, 1), bytesOf: map[uint32]int{}}
}

// add reports whether there was room.
func (e *earlyFragments) add(f earlyFragment) (kept bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.bytes+f.size() > maxEarlyBytes || e.bytesOf[f.slot]+f.size() > maxEarlyBytesOfSession {
		return false
	}
	e.waiting = append(e.waiting, f)
	e.bytes += f.size()
	e.bytesOf[f.slot] += f.size()
	nudge(e.added)
	return true
}

// take removes the fragments whose first has come or whose time is up, and says how many are left.
func (e *earlyFragments) take(now time.Time, hasFirst func(datagram uint64) bool) (frames [][]byte, left int) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.waiting = slices.DeleteFunc(e.waiting, func(f earlyFragment) bool {
		if now.Before(f.deadline) && !hasFirst(f.datagram) {
			return false
		}
		frames = append(frames, f.frame)
		e.bytes -= f.size()
		e.bytesOf[f.slot] -= f.size()
		if e.bytesOf[f.slot] == 0 {
			delete(e.bytesOf, f.slot)
		}
		return true
	})
	return frames, len(e.waiting)
}

// isEarlyFragment tells one from the other packets that must follow earlier ones.
func isEarlyFragment(punt *bpfPunt) bool {
	return punt.Kind == uint8(bpfPuntKindPUNT_BEHIND) && punt.Unresolved != 0
}

// keepEarlyFragment takes one from XDP.
func (d *Datapath) keepEarlyFragment(punt *bpfPunt, frame []byte) {
	decrease(&d.sessions[punt.Session].Slow, 1)
	f := earlyFragment{
		frame:    forLoop(slices.Clone(frame), punt.Instance, bpfLoopFlagLOOP_WAITED),
		datagram: binary.NativeEndian.Uint64(punt.Gateway[:]),
		slot:     punt.Session,
		deadline: time.Now().Add(firstFragmentWait),
	}
	if !d.earlyFragments.add(f) {
		d.countDrop(bpfDropReasonDROP_SLOW_PATH_FULL)
	}
}

// hasFirstFragment reports whether XDP's table has an entry for a datagram, made after some time in jiffies.
func (t *tables) hasFirstFragment(datagram uint64, since uint32) bool {
	entries := &t.firstFragments[datagram%uint64(len(t.firstFragments))].Entries
	for i := range entries {
		e := &entries[i]
		key := atomic.LoadUint64(&e.Check) ^ atomic.LoadUint64(&e.Fields[0]) ^ atomic.LoadUint64(&e.Fields[1])
		if key == datagram && int32(atomic.LoadUint32(&e.Seen)-since) > 0 {
			return true
		}
	}
	return false
}

// reenterEarlyFragments sends each through the program again. One whose first has not come is dropped there.
func (d *Datapath) reenterEarlyFragments(ctx context.Context) error {
	for await(ctx, d.earlyFragments.added) {
		// An entry that is about to expire is left from an earlier datagram with the same Identification.
		since := d.clock.after(firstFragmentWait - fragmentLifetime)
		frames, left := d.earlyFragments.take(time.Now(), func(datagram uint64) bool { return d.hasFirstFragment(datagram, since) })
		for batch := range slices.Chunk(frames, loopBatch) {
			d.reenter(batch...)
		}
		if left > 0 {
			time.Sleep(firstFragmentPoll)
			nudge(d.earlyFragments.added)
		}
	}
	return nil
}
