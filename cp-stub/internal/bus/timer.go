package bus

import (
	"context"
	"errors"
	"sync"
	"time"
)

// idleTimeout bounds, in real time, the wait for running procedures to end before the clock moves on.
const idleTimeout = 30 * time.Second

// After is Go, once d has passed on the clock, unless stop is called first.
func (n Node) After(d time.Duration, task func(context.Context) error) (stop func()) {
	return n.Clock.AfterFunc(d, func() {
		done := n.Busy()
		n.Go(func(ctx context.Context) error {
			defer done()
			return task(ctx)
		})
	})
}

// Busy keeps a stopped clock from moving until done is called.
func (b *Bus) Busy() (done func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.busy++
	if b.busy == 1 {
		b.idle = make(chan struct{})
	}
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.busy--
		if b.busy == 0 {
			close(b.idle)
		}
	}
}

// Advance moves the clock on by d. Each timer's procedure ends before the next fires,
// so the outcome does not depend on the machine's speed.
func (b *Bus) Advance(ctx context.Context, d time.Duration) error {
	b.mu.Lock()
	hindered := len(b.held)+len(b.losses) > 0
	b.mu.Unlock()
	// A procedure that waits for a held or lost message might never end, so do not wait for any.
	if hindered && !b.Clock.Stopped() {
		b.Clock.Skip(d)
		return nil
	}
	for limit := b.Clock.Now() + d; ; {
		if err := b.awaitIdle(ctx); err != nil || !b.Clock.Step(limit) {
			return err
		}
	}
}

func (b *Bus) awaitIdle(ctx context.Context) error {
	for timeout := time.After(idleTimeout); ; {
		b.mu.Lock()
		busy, idle := b.busy, b.idle
		b.mu.Unlock()
		if busy == 0 {
			return context.Cause(ctx)
		}
		select {
		case <-idle:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-timeout:
			return errors.New("a procedure is stuck, so the clock cannot move on: end any hold first, or wait on a running clock")
		}
	}
}

// A Timer can be started again and stopped, with no race against its expiry. The zero value is stopped.
type Timer struct {
	mu   sync.Mutex
	runs uint64
	stop func()
}

// Start replaces any earlier run. After d it calls the task with lock held, unless it has been replaced or stopped by then.
func (t *Timer) Start(n Node, d time.Duration, lock sync.Locker, task func(context.Context) error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopLocked()
	run := t.runs
	t.stop = n.After(d, func(ctx context.Context) error {
		lock.Lock()
		defer lock.Unlock()
		t.mu.Lock()
		current := t.runs == run
		t.mu.Unlock()
		if !current {
			return nil
		}
		return task(ctx)
	})
}

// Stop stops the timer, if it runs.
func (t *Timer) Stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopLocked()
}

func (t *Timer) stopLocked() {
	t.runs++
	if t.stop != nil {
		t.stop()
	}
}
