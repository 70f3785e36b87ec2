// Package clock is the time source of every control-plane timer in cp-stub. A scenario can speed it up, skip ahead
// or stop it, so that a timer of 24 hours is tested at its real value. Packets and the UPFs stay in real time. The
// network functions reach it through their bus.Node.
package clock

import (
	"context"
	"math"
	"sync"
	"time"
)

// A Clock runs at a fixed multiple of real time. At speed 0 only Step moves it.
type Clock struct {
	start time.Time
	speed float64

	mu      sync.Mutex
	skipped time.Duration
	started uint64
	pending map[*time.Timer]pendingTimer // the timers that have not fired
}

type pendingTimer struct {
	due   time.Duration
	order uint64 // of two timers with the same due time, the lower fires first
	fire  func()
}

// New starts a clock at zero.
func New(speed float64) *Clock {
	return &Clock{start: time.Now(), speed: speed, pending: map[*time.Timer]pendingTimer{}}
}

// Stopped reports whether the speed is 0.
func (c *Clock) Stopped() bool { return c.speed == 0 }

// Now returns the time since the start.
func (c *Clock) Now() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nowLocked()
}

func (c *Clock) nowLocked() time.Duration {
	return time.Duration(float64(time.Since(c.start))*c.speed) + c.skipped
}

// Date returns the calendar's time, which was the real one at the start.
func (c *Clock) Date() time.Time { return c.start.Add(c.Now()).Round(0) }

// AfterFunc calls f once d has passed, unless stop is called first.
// F must not block: a stopped clock calls it from Step, or from here if it is due.
func (c *Clock) AfterFunc(d time.Duration, f func()) (stop func()) {
	if c.Stopped() && d <= 0 {
		f()
		return func() {}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	var timer *time.Timer
	stop = func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		timer.Stop()
		delete(c.pending, timer)
	}
	c.started++
	a := pendingTimer{c.nowLocked() + d, c.started, func() {
		stop()
		f()
	}}
	timer = time.AfterFunc(c.real(d), a.fire)
	c.pending[timer] = a
	return stop
}

// Skip moves a running clock on at once. The timers that it passes fire, in no particular order.
func (c *Clock) Skip(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.skipLocked(d)
}

func (c *Clock) skipLocked(d time.Duration) {
	c.skipped += d
	for timer, a := range c.pending {
		if !c.Stopped() && timer.Stop() {
			timer.Reset(c.real(a.due - c.nowLocked()))
		}
	}
}

// Step moves the clock to its next timer, which it fires, or else to limit.
func (c *Clock) Step(limit time.Duration) (fired bool) {
	c.mu.Lock()
	var timer *time.Timer
	next := pendingTimer{due: limit, order: math.MaxUint64}
	for t, a := range c.pending {
		if a.due < next.due || a.due == next.due && a.order < next.order {
			timer, next = t, a
		}
	}
	// If Stop fails, real time has just fired the timer, and it must not fire twice.
	ours := timer != nil && timer.Stop()
	delete(c.pending, timer)
	c.skipLocked(max(0, next.due-c.nowLocked()))
	c.mu.Unlock()
	if ours {
		next.fire()
	}
	return timer != nil
}

// Sleep waits until d has passed or ctx ends.
func (c *Clock) Sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		waiting, cancel := c.WithTimeout(ctx, d, nil)
		defer cancel()
		<-waiting.Done()
	}
	return context.Cause(ctx)
}

// WithTimeout is context.WithTimeoutCause on this clock.
func (c *Clock) WithTimeout(ctx context.Context, d time.Duration, cause error) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := c.AfterFunc(d, func() { cancel(cause) })
	return ctx, func() {
		stop()
		cancel(nil)
	}
}

func (c *Clock) real(d time.Duration) time.Duration {
	if c.Stopped() {
		return math.MaxInt64
	}
	return time.Duration(float64(d) / c.speed)
}
