// Package clock is the time of every control-plane timer, which a scenario can speed up.
// Under testing/synctest it is a fake clock.
package clock

import (
	"context"
	"time"
)

// A Clock runs at a fixed multiple of real time.
type Clock struct {
	start time.Time
	speed float64
}

// New starts a clock at zero.
func New(speed float64) Clock { return Clock{time.Now(), speed} }

// Now returns the time since the start.
func (c Clock) Now() time.Duration { return time.Duration(float64(time.Since(c.start)) * c.speed) }

// AfterFunc calls f on its own goroutine once d has passed.
func (c Clock) AfterFunc(d time.Duration, f func()) *time.Timer { return time.AfterFunc(c.real(d), f) }

// Sleep waits until d has passed or ctx ends.
func (c Clock) Sleep(ctx context.Context, d time.Duration) error {
	if d > 0 {
		select {
		case <-time.After(c.real(d)):
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

func (c Clock) real(d time.Duration) time.Duration { return time.Duration(float64(d) / c.speed) }
