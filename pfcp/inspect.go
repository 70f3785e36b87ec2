package pfcp

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// maxPage keeps a listing from holding up N4.
const maxPage = 10_000

// inspect runs read on the agent's goroutine.
func inspect[T any](ctx context.Context, a *Agent, read func() T) (none T, _ error) {
	answer := make(chan T, 1)
	select {
	case a.calls <- func() { answer <- read() }:
		return <-answer, nil
	case <-a.stopped:
		return none, errors.New("N4 has stopped")
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

// Status reads the agent's state and its associations. Any goroutine may call it while Run runs.
func (a *Agent) Status(ctx context.Context) (observe.N4, error) { return inspect(ctx, a, a.status) }

func (a *Agent) status() observe.N4 {
	status := observe.N4{
		NodeID: cmp.Or(a.cfg.NodeID, a.cfg.Addr.Addr().String()), Address: a.cfg.Addr, Recovery: a.recovery.Time(time.Now()),
		Draining: a.draining != serving, Associations: make([]observe.Association, 0, len(a.smfs)), Ended: &a.ended,
	}
	for _, smf := range a.smfs {
		status.Associations = append(status.Associations, observe.Association{
			NodeID: smf.nodeID, Address: smf.source, Silent: smf.silent, Since: smf.born.Time(), Sessions: smf.sessions,
		})
	}
	slices.SortFunc(status.Associations, func(a, b observe.Association) int { return strings.Compare(a.NodeID, b.NodeID) })
	return status
}

// Sessions returns the sessions whose SEID is above after, in SEID order: at most limit,
// and at most 10,000. An empty page is the last. Any goroutine may call it while Run runs.
func (a *Agent) Sessions(ctx context.Context, after uint64, limit int) ([]session.Listing, error) {
	return inspect(ctx, a, func() []session.Listing { return a.page(after, min(limit, maxPage)) })
}

func (a *Agent) page(after uint64, limit int) (page []session.Listing) {
	for at := range a.sessions.after(after) {
		if len(page) >= limit {
			break
		}
		page = append(page, a.look(at).listing())
	}
	return page
}
