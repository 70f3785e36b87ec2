package bus

import (
	"context"
	"fmt"
	"time"
)

type link struct{ from, to string }

type hold struct {
	message  string // all, if empty
	released chan struct{}
}

// Hold keeps a node's messages to another, or only those of one name, from being acted on until release is called.
func (b *Bus) Hold(from, to, message string) (release func(), err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if _, held := b.held[link{from, to}]; held {
		return nil, fmt.Errorf("messages from %s to %s are held already: remove the inner hold", from, to)
	}
	released := make(chan struct{})
	b.held[link{from, to}] = hold{message, released}
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.held, link{from, to})
		close(released)
	}, nil
}

// AwaitUnheld returns once a message from one node to another is not held, or the run has ended.
func (b *Bus) AwaitUnheld(from, to, message string) error {
	return b.awaitUnheld(b.ctx, from, to, message)
}

// awaitUnheld is AwaitUnheld for a message of a procedure. If that has an answer timeout, the wait fails with
// ErrLost when it expires.
func (b *Bus) awaitUnheld(ctx context.Context, from, to, message string) error {
	b.mu.Lock()
	h, held := b.held[link{from, to}]
	b.mu.Unlock()
	if !held || h.message != "" && h.message != message {
		return nil
	}
	waiting := b.ctx
	if timeout, timed := ctx.Value(answerTimeoutKey{}).(time.Duration); timed {
		var cancel context.CancelFunc
		waiting, cancel = b.Clock.WithTimeout(waiting, timeout, fmt.Errorf("%w in %v, as the %s from %s to %s is held: end the hold", ErrLost, timeout, message, from, to))
		defer cancel()
	}
	select {
	case <-h.released:
		return nil
	case <-waiting.Done():
		return context.Cause(waiting)
	}
}
