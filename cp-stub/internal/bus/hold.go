package bus

import (
	"context"
	"fmt"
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

// Pass returns once a message from one node to another is not held, or the run has ended.
func (b *Bus) Pass(from, to, message string) error {
	b.mu.Lock()
	h, held := b.held[link{from, to}]
	b.mu.Unlock()
	if !held || h.message != "" && h.message != message {
		return nil
	}
	select {
	case <-h.released:
		return nil
	case <-b.ctx.Done():
		return context.Cause(b.ctx)
	}
}
