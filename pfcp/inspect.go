package pfcp

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"hopon/internal/observe"
)

// Status reads the agent's state and its associations. Any goroutine may call it while Run runs.
func (a *Agent) Status(ctx context.Context) (observe.N4, error) {
	answer := make(chan observe.N4, 1)
	select {
	case a.calls <- func() { answer <- a.status() }:
		return <-answer, nil
	case <-a.stopped:
		return observe.N4{}, errors.New("N4 has stopped")
	case <-ctx.Done():
		return observe.N4{}, ctx.Err()
	}
}

func (a *Agent) status() observe.N4 {
	status := observe.N4{
		NodeID: cmp.Or(a.cfg.NodeID, a.cfg.Addr.Addr().String()), Address: a.cfg.Addr, Recovery: a.recovery.Time(time.Now()),
		Draining: a.draining != serving, Associations: make([]observe.Association, 0, len(a.smfs)),
	}
	for _, smf := range a.smfs {
		status.Associations = append(status.Associations, observe.Association{
			NodeID: smf.nodeID, Address: smf.source, Silent: smf.silent, Since: smf.born.Time(), Sessions: smf.sessions,
		})
	}
	slices.SortFunc(status.Associations, func(a, b observe.Association) int { return strings.Compare(a.NodeID, b.NodeID) })
	return status
}
