package bus

import (
	"context"
	"fmt"
)

type link struct{ from, to string }

// Hold keeps the messages from one node to another from being acted on, until release is called.
func (b *Bus) Hold(from, to string) (release func(), err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.held[link{from, to}] != nil {
		return nil, fmt.Errorf("messages from %s to %s are held already: remove the inner hold", from, to)
	}
	released := make(chan struct{})
	b.held[link{from, to}] = released
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.held, link{from, to})
		close(released)
	}, nil
}

// Pass returns once messages from one node to another are not held, or the run has ended.
func (b *Bus) Pass(from, to string) error {
	b.mu.Lock()
	released := b.held[link{from, to}]
	b.mu.Unlock()
	if released == nil {
		return nil
	}
	select {
	case <-released:
		return nil
	case <-b.ctx.Done():
		return context.Cause(b.ctx)
	}
}
