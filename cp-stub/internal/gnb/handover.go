package gnb

import (
	"context"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/gtpu"
)

// endMarkerPatience is in real time, since it waits for a real packet.
const endMarkerPatience = 3 * time.Second

// handOver is the source's part in an Xn handover (TS 38.300 clause 9.2.3).
// Downlink that still arrives here is forwarded to the target, up to the End Marker.
func (g *GNB) handOver(ctx context.Context, id string, m msg.MeasurementReport) error {
	request := msg.HandoverRequest{UE: id}
	err := g.with(id, func(ue *ueContext) {
		request.Downlink = ue.radio
		for _, b := range ue.bearers {
			request.Resources = append(request.Resources, b.Resource)
		}
	})
	if err != nil {
		return err
	}
	ack, err := bus.Call(ctx, g.node, m.Best, request)
	if err != nil {
		return err
	}
	err = g.with(id, func(ue *ueContext) {
		for number, b := range ue.bearers {
			b.forwardTo = ack.Forwarding[number]
		}
	})
	if err != nil {
		return err
	}
	return bus.Tell(ctx, g.node, id, msg.RRCReconfiguration{Target: m.Best, Uplink: ack.Uplink})
}

func (g *GNB) forget(_ context.Context, _ string, m msg.UEContextRelease) error {
	return g.with(m.UE, g.removeLocked)
}

// admit prepares the target.
func (g *GNB) admit(_ context.Context, source string, m msg.HandoverRequest) (msg.HandoverRequestAcknowledge, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ue := g.addLocked(m.UE, m.Downlink)
	ue.source = source
	ack := msg.HandoverRequestAcknowledge{Forwarding: map[uint8]msg.Tunnel{}, Uplink: g.uplink(ue)}
	for _, resource := range m.Resources {
		b := g.openBearerLocked(ue, resource)
		b.oldPath = make(chan struct{})
		b.forwarding = g.n3.open(func(m gtpu.Message, _ string) { g.fromSource(ue, b, m, source) })
		ack.Forwarding[resource.Session.Number] = b.forwarding
	}
	return ack, nil
}

// fromSource takes forwarded downlink, which waits for the UE and goes before the new path's.
func (g *GNB) fromSource(ue *ueContext, b *bearer, m gtpu.Message, source string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case m.Type == gtpu.EndMarker:
		g.record(source, endMarker, b.Session.String())
		g.endOldPathLocked(ue, b)
	case ue.source != "":
		b.hold(m.Payload)
	default:
		g.transmitLocked(ue, b, m.Payload)
	}
}

func (g *GNB) endOldPathLocked(ue *ueContext, b *bearer) {
	if b.oldPath != nil {
		g.flushLocked(ue, b)
		g.n3.close(b.forwarding)
		close(b.oldPath)
		b.oldPath = nil
	}
}

// completeHandover switches the path, and lets the source go once the old path has ended.
func (g *GNB) completeHandover(ctx context.Context, id string, _ msg.RRCReconfigurationComplete) error {
	request := msg.PathSwitchRequest{UE: id, Downlinks: map[uint8]msg.Tunnel{}}
	var source string
	var oldPaths []chan struct{}
	err := g.with(id, func(ue *ueContext) {
		source, ue.source = ue.source, ""
		for number, b := range ue.bearers {
			g.flushLocked(ue, b)
			request.Downlinks[number], oldPaths = b.downlink, append(oldPaths, b.oldPath)
		}
	})
	if err != nil {
		return err
	}
	if _, err := bus.Call(ctx, g.node, g.amf, request); err != nil {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, endMarkerPatience)
	defer cancel()
	for _, ended := range oldPaths {
		select {
		case <-ended:
		case <-waiting.Done():
		}
	}
	err = g.with(id, func(ue *ueContext) {
		for _, b := range ue.bearers {
			g.endOldPathLocked(ue, b)
		}
	})
	if err != nil {
		return err
	}
	return bus.Tell(ctx, g.node, source, msg.UEContextRelease{UE: id})
}
