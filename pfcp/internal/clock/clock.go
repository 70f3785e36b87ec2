// Package clock keeps time for the N4 agent: instants of eight octets, and one heap for all timers.
package clock

import (
	"container/heap"
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// An Instant is a point in monotonic time, a third the size of a time.Time. Zero is "never".
type Instant int64

var origin, originUptime = time.Now(), uptime()

func uptime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every Linux has this clock
	return time.Duration(now.Nano())
}

// Now returns the present.
func Now() Instant { return Instant(origin.UnixNano()).Add(time.Since(origin)) }

// Of converts a time. The zero time becomes the zero Instant.
func Of(t time.Time) Instant {
	if t.IsZero() {
		return 0
	}
	return Instant(origin.UnixNano()).Add(t.Sub(origin))
}

// Time returns the instant by the wall clock as it is now set.
func (i Instant) Time() time.Time {
	now := time.Now()
	return now.Add(i.Sub(Of(now)))
}

// Uptime returns the first second of CLOCK_MONOTONIC after the instant, and zero for the zero Instant.
func (i Instant) Uptime() uint32 {
	if i == 0 {
		return 0
	}
	return uint32(min(max(0, originUptime+i.Sub(Of(origin)))/time.Second+1, math.MaxUint32))
}

// Add returns the instant d later.
func (i Instant) Add(d time.Duration) Instant { return i + Instant(d) }

// Sub returns the time from j to i.
func (i Instant) Sub(j Instant) time.Duration { return time.Duration(i - j) }

// Reached reports whether i is set and no later than now.
func (i Instant) Reached(now Instant) bool { return i != 0 && i <= now }

// Earlier returns whichever comes first, leaving out one that is unset.
func Earlier(i, j Instant) Instant {
	if i == 0 || j.Reached(i) {
		return j
	}
	return i
}

// A Timer lives inside whatever it times. The zero Timer is stopped.
type Timer struct {
	at    Instant
	place int // in the heap, counted from one
	fire  func()
}

// When returns the time that a timer is set to, or zero if it is stopped.
func (t *Timer) When() Instant {
	if t.place == 0 {
		return 0
	}
	return t.at
}

// Timers is a set of running timers, for one goroutine.
type Timers struct{ heap byTime }

// Set starts or moves a timer.
func (ts *Timers) Set(t *Timer, at Instant, fire func()) {
	t.at, t.fire = at, fire
	if t.place == 0 {
		heap.Push(&ts.heap, t)
	} else {
		heap.Fix(&ts.heap, t.place-1)
	}
}

// After starts or moves a timer to d from now.
func (ts *Timers) After(t *Timer, d time.Duration, fire func()) { ts.Set(t, Now().Add(d), fire) }

// Stop stops a timer if it runs.
func (ts *Timers) Stop(t *Timer) {
	if t.place != 0 {
		heap.Remove(&ts.heap, t.place-1)
	}
}

// Next returns when the first timer is due, or zero if none runs.
func (ts *Timers) Next() Instant {
	if len(ts.heap) == 0 {
		return 0
	}
	return ts.heap[0].at
}

// Fire runs up to limit timers that are due, earliest first.
func (ts *Timers) Fire(now Instant, limit int) {
	for ; limit > 0 && ts.Next().Reached(now); limit-- {
		t := ts.heap[0]
		ts.Stop(t)
		t.fire()
	}
}

type byTime []*Timer

func (h byTime) Len() int           { return len(h) }
func (h byTime) Less(i, j int) bool { return h[i].at < h[j].at }

func (h byTime) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].place, h[j].place = i+1, j+1
}

func (h *byTime) Push(x any) {
	t := x.(*Timer)
	*h = append(*h, t)
	t.place = len(*h)
}

func (h *byTime) Pop() any {
	last := len(*h) - 1
	t := (*h)[last]
	(*h)[last], t.place = nil, 0
	*h = (*h)[:last]
	return t
}
