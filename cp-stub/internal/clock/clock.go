// Package clock is the time of every control-plane timer, which a scenario can speed up or skip.
// Under testing/synctest it is a fake clock.
package clock

import (
	"context"
	"sync"
	"time"
)

// A Clock runs at a fixed multiple of real time.
type Clock struct {
	start time.Time
	speed float64

	mu      sync.Mutex
	skipped time.Duration
	due     map[*time.Timer]time.Duration // the timers that have not fired
}

// New starts a clock at zero.
func New(speed float64) *Clock {
	return &Clock{start: time.Now(), speed: speed, due: map[*time.Timer]time.Duration{}}
}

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

// AfterFunc calls f on its own goroutine once d has passed, unless stop is called first.
func (c *Clock) AfterFunc(d time.Duration, f func()) (stop func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var timer *time.Timer
	stop = func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		timer.Stop()
		delete(c.due, timer)
	}
	due := c.nowLocked() + d
	timer = time.AfterFunc(c.real(d), func() {
		stop()
		f()
	})
	c.due[timer] = due
	return stop
}

// Skip moves the clock on at once. The timers that it passes fire, in no particular order.
func (c *Clock) Skip(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.skipped += d
	for timer, due := range c.due {
		if timer.Stop() {
			timer.Reset(c.real(due - c.nowLocked()))
		}
	}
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

func (c *Clock) real(d time.Duration) time.Duration { return time.Duration(float64(d) / c.speed) }
