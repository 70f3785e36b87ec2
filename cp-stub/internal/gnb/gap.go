package gnb

import (
	"context"
	"fmt"
	"sync"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/trace"
)

// handoverGap is the name in the trace of a source's count of the downlink that came too late.
const handoverGap = "Handover Gap"

// A Gap counts the downlink packets that are lost in a handover between 5G and 4G. Nothing is forwarded between the
// two RANs, so the source drops what reaches it after it has sent the UE away.
type Gap struct {
	mu              sync.Mutex
	total, reported map[msg.SessionID]uint64 // one for each subscribed session
}

// NewGap returns a node's counts.
func NewGap(node bus.Node) *Gap {
	node.Trace.Declare(handoverGap)
	return &Gap{total: map[msg.SessionID]uint64{}, reported: map[msg.SessionID]uint64{}}
}

// Add counts a packet.
func (g *Gap) Add(id msg.SessionID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.total[id]++
}

// Total returns a session's count over all its handovers.
func (g *Gap) Total(id msg.SessionID) uint64 {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.total[id]
}

// Close reports the gap of each session that has followed a UE, and asks the core to release the source.
func (g *Gap) Close(ctx context.Context, node bus.Node, core, ue string, grant *msg.Grant) error {
	g.mu.Lock()
	for _, r := range grant.Sessions {
		detail := fmt.Sprintf("%s: %d packets", r.ID, g.total[r.ID]-g.reported[r.ID])
		node.Trace.Record(trace.Entry{From: node.Name, To: node.Name, Name: handoverGap, Detail: detail, Notable: true})
		g.reported[r.ID] = g.total[r.ID]
	}
	g.mu.Unlock()
	return bus.TellUntilHeard(ctx, node, core, msg.UEContextReleaseRequest{UE: ue, Left: true})
}
