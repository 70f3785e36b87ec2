package gnb

import (
	"context"
	"errors"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// relocate is the source's part in an N2 handover, which changes the AMF, the SMFs' domain or the system (TS 38.413 clause 8.4).
// If it fails, the UE stays here.
func (g *GNB) relocate(ctx context.Context, amf, target string, request msg.HandoverRequest) error {
	if g.topology.IsENB(target) {
		ctx = bus.WithAnswerTimeout(ctx, msg.InterRATTimeout)
	}
	_ = g.with(request.UE, func(ue *ueContext) { ue.viaAMF = true }) // If it has gone, the command fails.
	command, err := bus.Call(ctx, g.node, amf, msg.HandoverRequired{UE: request.UE, Target: target, Downlink: request.Downlink})
	if err == nil {
		g.awaitEndMarkers(ctx, request.UE, command.Switched)
		err = g.command(ctx, request.UE, command.Forwarding, msg.RRCReconfiguration{Target: target, Uplink: command.Uplink, Grant: command.Grant})
	}
	if err == nil && command.Grant.EPS {
		return g.leftForEPS(ctx, amf, request.UE, command)
	} else if err == nil {
		return nil
	}
	cancel := msg.HandoverCancel{UE: request.UE, Downlinks: map[uint8]msg.Tunnel{}}
	heard := make(chan struct{})
	gone := g.with(request.UE, func(ue *ueContext) {
		ue.cancelled = heard
		ue.leaving, ue.viaAMF, ue.sentToENB = false, false, false
		for number, b := range ue.bearers {
			b.forwardTo, cancel.Downlinks[number] = msg.Tunnel{}, b.downlink
		}
	})
	return errors.Join(err, gone, Cancel(ctx, g.node, amf, cancel, heard))
}

// Cancel sends a Handover Cancel until it gets through, and then closes heard. The UE's next handover must wait for
// heard, or else a repeated Handover Cancel could cancel that one.
func Cancel(ctx context.Context, source bus.Node, to string, m msg.HandoverCancel, heard chan struct{}) error {
	return source.RetryIfLost(ctx, func(ctx context.Context) error {
		err := bus.Tell(ctx, source, to, m)
		if !errors.Is(err, bus.ErrLost) {
			close(heard)
		}
		return err
	})
}

// awaitEndMarkers returns once some sessions' old paths have brought all their downlink.
func (g *GNB) awaitEndMarkers(ctx context.Context, id string, sessions []uint8) {
	var drained []chan struct{}
	_ = g.with(id, func(ue *ueContext) { // If it has gone, there is nothing to wait for.
		for number, b := range ue.bearers {
			if slices.Contains(sessions, number) {
				drained = append(drained, b.drained)
			}
		}
	})
	AwaitEndMarkers(ctx, drained)
}

// AwaitEndMarkers returns once each channel is nil or closed, or the markers that would close them are overdue.
func AwaitEndMarkers(ctx context.Context, drained []chan struct{}) {
	ctx, cancel := context.WithTimeout(ctx, endMarkerTimeout)
	defer cancel()
	for _, done := range drained {
		Await(ctx, done)
	}
}

// cancelHandover drops what the target prepared, if the request for it came at all.
func (g *GNB) cancelHandover(_ context.Context, _ string, m msg.HandoverCancel) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if ue := g.ues[m.UE]; ue != nil {
		g.removeLocked(ue)
	}
	return nil
}
