package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Patience is how long a node waits for an answer that does not come.
const Patience = 3 * time.Second

// ErrLost is the failure of an exchange whose request or response was lost.
var ErrLost = errors.New("no answer")

type loss struct {
	link
	message string
}

// Lose discards a node's messages to another, or only those of one name, until restore is called.
func (b *Bus) Lose(from, to, message string) (restore func()) {
	l := &loss{link{from, to}, message}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.losses = append(b.losses, l)
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.losses = slices.DeleteFunc(b.losses, func(other *loss) bool { return other == l })
	}
}

// lose fails if the message is to be lost, once its sender has waited in vain.
func (b *Bus) lose(ctx context.Context, from, to, message string) error {
	b.mu.Lock()
	lost := slices.ContainsFunc(b.losses, func(l *loss) bool { return l.link == link{from, to} && cmp.Or(l.message, message) == message })
	b.mu.Unlock()
	if !lost {
		return nil
	}
	return cmp.Or(b.Clock.Sleep(ctx, Patience), fmt.Errorf("%w in %v, as the %s from %s to %s was lost: try again", ErrLost, Patience, message, from, to))
}
