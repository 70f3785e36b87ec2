// Package bus carries typed messages between network functions, records them, and delays them.
//
// A message is handled on its sender's goroutine, so a procedure reads from top to bottom and a
// failure returns to whoever began it. Never send while holding a lock that a handler may need.
package bus

import (
	"context"
	"fmt"
	"reflect"
	"sync"
	"time"

	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/trace"
)

// maxTasks bounds the procedures that run in the background at once.
const maxTasks = 1 << 16

// A Bus joins the nodes of one run.
type Bus struct {
	Clock *clock.Clock
	Trace *trace.Trace

	delay time.Duration
	ctx   context.Context
	fail  context.CancelCauseFunc
	tasks sync.WaitGroup

	mu            sync.Mutex
	running       int
	busy          int           // procedures that a stopped clock waits for
	idle          chan struct{} // closed when they have ended
	handlers      map[address]handler
	held          map[link]hold
	losses        []*loss         // one for each step that is running
	interceptions []*interception // likewise
}

type address struct {
	node    string
	message reflect.Type
}

type handler func(ctx context.Context, from string, request any) (any, error)

// New returns a bus on which each message takes delay, and a context that ends when
// a background task fails, with that failure as its cause.
func New(ctx context.Context, c *clock.Clock, t *trace.Trace, delay time.Duration) (*Bus, context.Context) {
	b := &Bus{Clock: c, Trace: t, delay: delay, handlers: map[address]handler{}, held: map[link]hold{}}
	b.ctx, b.fail = context.WithCancelCause(ctx)
	return b, b.ctx
}

// Transit waits for as long as a message takes. It is for signalling that has its own transport.
func (b *Bus) Transit(ctx context.Context) error { return b.Clock.Sleep(ctx, b.delay) }

// Close ends the background tasks and waits for them.
func (b *Bus) Close() {
	b.mu.Lock()
	b.fail(nil)
	b.mu.Unlock()
	b.tasks.Wait()
}

// A Node is a network function's place on the bus.
type Node struct {
	*Bus
	Name string
}

// Node returns the node of that name.
func (b *Bus) Node(name string) Node { return Node{b, name} }

// Go runs a task in the background. Its failure ends the run.
func (n Node) Go(task func(context.Context) error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.running == maxTasks {
		n.fail(fmt.Errorf("%s: more than %d procedures at once: slow the scenario down", n.Name, maxTasks))
	}
	if n.ctx.Err() != nil {
		return
	}
	n.running++
	n.tasks.Go(func() {
		if err := task(n.ctx); err != nil {
			n.fail(fmt.Errorf("%s: %w", n.Name, err))
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.running--
	})
}
