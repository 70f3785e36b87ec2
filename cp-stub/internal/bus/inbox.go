package bus

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"
)

// PairingLimit is how long the parts of one request may be apart.
const PairingLimit = 2 * time.Second

// An Inbox pairs the messages about one UE that come from several senders, in any order.
// It holds at most one for each UE and sender. The zero value is empty.
type Inbox[M any] struct {
	mu    sync.Mutex
	parts map[string][]part[M]
	grown chan struct{}
}

type part[M any] struct {
	from    string
	weight  int
	at      time.Duration
	message M
}

// Put stores a message, in place of any earlier one from that sender about that UE. Its weight is how many of the
// awaited things it answers for, such as the number of sessions in it.
func (in *Inbox[M]) Put(n Node, ue, from string, weight int, message M) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.parts == nil {
		in.parts = map[string][]part[M]{}
	}
	others := slices.DeleteFunc(in.parts[ue], func(p part[M]) bool { return p.from == from })
	in.parts[ue] = append(others, part[M]{from, weight, n.Clock.Now(), message})
	if in.grown != nil {
		close(in.grown)
		in.grown = nil
	}
}

// Drop discards a UE's messages.
func (in *Inbox[M]) Drop(ue string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	delete(in.parts, ue)
}

// Await takes a UE's messages once their weights add up to weight. It ignores those that came more than
// PairingLimit before the call, and fails if the rest have not come within PairingLimit after it.
func (in *Inbox[M]) Await(ctx context.Context, n Node, ue string, weight int) ([]M, error) {
	defer in.Drop(ue)
	earliest := n.Clock.Now() - PairingLimit
	ctx, cancel := n.Clock.WithTimeout(ctx, PairingLimit, fmt.Errorf("the other messages about %s did not come within %v: try again", ue, PairingLimit))
	defer cancel()
	for {
		messages, got, grown := in.since(ue, earliest)
		if got >= weight {
			return messages, nil
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (in *Inbox[M]) since(ue string, earliest time.Duration) (messages []M, weight int, grown <-chan struct{}) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, p := range in.parts[ue] {
		if p.at >= earliest {
			messages, weight = append(messages, p.message), weight+p.weight
		}
	}
	if in.grown == nil {
		in.grown = make(chan struct{})
	}
	return messages, weight, in.grown
}
