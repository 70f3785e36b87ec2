// Package bus carries the typed messages of package msg between cp-stub's network functions, in place of NAS, NGAP
// and the service interfaces. It records each in the trace and delays it, and lets a scenario hold, lose or
// intercept it.
//
// A message is handled on its sender's goroutine, like a function call. So a procedure reads from top to bottom,
// and a failure returns to whoever began it. It follows that a node must never send while it holds a lock that a
// handler may need.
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
	idle          chan struct{} // closed when busy falls to zero
	handlers      map[address]handler
	held          map[link]hold
	losses        []*loss         // one for each lose step that is running
	interceptions []*interception // one for each step that waits to stop a procedure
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

// Transit waits for as long as a message takes. N4 does not go over the bus, so the SMF calls this to give it the
// same delay.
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
