package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// defaultAnswerTimeout is how long a node waits for an answer that does not come.
	defaultAnswerTimeout = 3 * time.Second
	// maxTries bounds the sending of a message whose loss would leave a session behind.
	maxTries = 100
	// skipPause is a pause in real time for each loss whose wait is skipped. Without it, RetryIfLost would use up
	// all its tries before the step that loses them had ended.
	skipPause = 100 * time.Millisecond
)

type answerTimeoutKey struct{}

// WithAnswerTimeout sets how long a sender waits for the answer to a lost or held message. It applies to a
// procedure and to all the procedures that it causes.
func WithAnswerTimeout(ctx context.Context, d time.Duration) context.Context {
	return context.WithValue(ctx, answerTimeoutKey{}, d)
}

// ErrLost is the failure of an exchange whose request or response was lost.
var ErrLost = errors.New("no answer")

type loss struct {
	link
	message string
	skip    bool
}

// Lose discards a node's messages to another, or only those of one name, until restore is called.
// With skip, the clock jumps over the sender's wait.
func (b *Bus) Lose(from, to, message string, skip bool) (restore func()) {
	l := &loss{link{from, to}, message, skip}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.losses = append(b.losses, l)
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.losses = slices.DeleteFunc(b.losses, func(other *loss) bool { return other == l })
	}
}

// lose returns nil unless the scenario discards this message. Then it waits out the sender's timeout, and returns
// ErrLost.
func (b *Bus) lose(ctx context.Context, from, to, message string) error {
	b.mu.Lock()
	i := slices.IndexFunc(b.losses, func(l *loss) bool { return l.link == link{from, to} && cmp.Or(l.message, message) == message })
	skip := i >= 0 && b.losses[i].skip
	b.mu.Unlock()
	if i < 0 {
		return nil
	}
	timeout, _ := ctx.Value(answerTimeoutKey{}).(time.Duration)
	timeout = cmp.Or(timeout, defaultAnswerTimeout)
	lost := fmt.Errorf("%w in %v, as the %s from %s to %s was lost: try again", ErrLost, timeout, message, from, to)
	if !skip {
		return cmp.Or(b.Clock.Sleep(ctx, timeout), lost)
	}
	time.Sleep(skipPause)
	b.Clock.Skip(timeout)
	return cmp.Or(context.Cause(ctx), lost)
}

// RetryIfLost sends a message and, if it is lost, goes on trying in the background.
func (n Node) RetryIfLost(ctx context.Context, send func(context.Context) error) error {
	err := send(ctx)
	if !errors.Is(err, ErrLost) {
		return err
	}
	n.Go(func(ctx context.Context) error {
		for tries := 1; tries < maxTries && errors.Is(err, ErrLost); tries++ {
			err = send(ctx)
		}
		return err
	})
	return nil
}

// TellUntilHeard is RetryIfLost for a one-way message.
func TellUntilHeard(ctx context.Context, n Node, to string, message Request[nothing]) error {
	return n.RetryIfLost(ctx, func(ctx context.Context) error { return Tell(ctx, n, to, message) })
}

// IgnoreLoss returns nil for the failure of an exchange that was lost, and any other as it is.
func IgnoreLoss(err error) error {
	if errors.Is(err, ErrLost) {
		return nil
	}
	return err
}
