package gnb

import (
	"context"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// Release asks the AMF to send a UE to idle.
func (g *GNB) Release(ctx context.Context, id string) error { return g.askRelease(ctx, id, "") }

func (g *GNB) askRelease(ctx context.Context, id string, reason msg.ReleaseReason) error {
	var amf string
	if g.with(id, func(ue *ueContext) { amf = ue.amf }) != nil {
		return nil // It has moved or gone idle meanwhile.
	}
	return bus.Tell(ctx, g.node, amf, msg.UEContextReleaseRequest{UE: id, Reason: reason})
}

func (g *GNB) releaseContext(ctx context.Context, _ string, m msg.UEContextReleaseCommand) (done msg.UEContextReleaseComplete, err error) {
	// The UE may connect again as soon as it is told, so remember which context to remove.
	var released *ueContext
	if err := g.with(m.UE, func(ue *ueContext) { released = ue }); err != nil {
		return done, err
	}
	if !m.Left {
		err = bus.Tell(ctx, g.node, m.UE, msg.RRCRelease{})
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.removeLocked(released)
	return done, err
}

func (g *GNB) page(ctx context.Context, _ string, m msg.Paging) error {
	return bus.IgnoreLoss(bus.Tell(ctx, g.node, m.UE, m)) // A UE may well be out of coverage.
}
