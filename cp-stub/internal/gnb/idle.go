package gnb

import (
	"context"
	"errors"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// Release asks the AMF to send a UE to idle.
func (g *GNB) Release(ctx context.Context, id string) error {
	var amf string
	if g.with(id, func(ue *ueContext) { amf = ue.amf }) != nil {
		return nil // It has moved or gone idle meanwhile.
	}
	return bus.Tell(ctx, g.node, amf, msg.UEContextReleaseRequest{UE: id})
}

// watchInactivity looks again when the timer could next expire, so packets need not reset it.
func (g *GNB) watchInactivity(ue *ueContext, wait time.Duration) {
	g.node.After(wait, func(ctx context.Context) error {
		g.mu.Lock()
		here, left := g.ues[ue.id] == ue, ue.lastActive+g.config.Inactivity-g.node.Clock.Now()
		g.mu.Unlock()
		if here && left <= 0 {
			return g.Release(ctx, ue.id)
		}
		if here {
			g.watchInactivity(ue, left)
		}
		return nil
	})
}

func (g *GNB) releaseContext(ctx context.Context, _ string, m msg.UEContextReleaseCommand) (done msg.UEContextReleaseComplete, err error) {
	var released *ueContext // The UE may connect again as soon as it is told.
	if err := g.with(m.UE, func(ue *ueContext) { released = ue }); err != nil {
		return done, err
	}
	err = bus.Tell(ctx, g.node, m.UE, msg.RRCRelease{})
	g.mu.Lock()
	defer g.mu.Unlock()
	g.removeLocked(released)
	return done, err
}

func (g *GNB) page(ctx context.Context, _ string, m msg.Paging) error {
	if err := bus.Tell(ctx, g.node, m.UE, m); !errors.Is(err, bus.ErrLost) {
		return err
	}
	return nil // A UE may well be out of coverage.
}
