package gnb

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/gtpu"
)

// These bound the wait for the end of an old path. They are in real time, since they wait for real packets.
const (
	endMarkerTimeout = 3 * time.Second
	// unmarkedTimeout is for a path that gets no End Marker, such as a shared tunnel. It lasts until well after the
	// last dummy packet.
	unmarkedTimeout = 500 * time.Millisecond
)

// handOver is the source's part in an Xn handover (TS 38.300 clause 9.2.3).
// Downlink that still arrives here is forwarded to the target, up to the End Marker.
func (g *GNB) handOver(ctx context.Context, id string, m msg.MeasurementReport) error {
	if err := g.awaitLastHandover(ctx, id); err != nil {
		return err
	}
	request := msg.HandoverRequest{UE: id}
	err := g.with(id, func(ue *ueContext) {
		request.Downlink, request.AMF, ue.leaving = ue.radio, ue.amf, true
		for number, b := range ue.bearers {
			b.drained = make(chan struct{})
			request.Resources = append(request.Resources, b.Resource)
			if b.shared {
				request.Unmarked = append(request.Unmarked, number)
			}
		}
	})
	if err != nil {
		return err
	}
	if !g.serves(m.Best, request.AMF) || !g.topology.SameDomains(g.node.Name, m.Best) {
		return g.relocate(ctx, request.AMF, m.Best, request)
	}
	ack, err := bus.Call(ctx, g.node, m.Best, request)
	if err != nil {
		return err
	}
	err = g.command(ctx, id, ack.Forwarding, msg.RRCReconfiguration{Target: m.Best, Uplink: ack.Uplink})
	// The UE was released to idle during the handover, so the target must drop what it prepared.
	if err != nil && (errors.Is(err, msg.ErrReleased) || g.with(id, func(*ueContext) {}) != nil) {
		return errors.Join(err, bus.Tell(ctx, g.node, m.Best, msg.HandoverCancel{UE: id}))
	}
	return err
}

// command starts forwarding to the target, and sends the UE there.
func (g *GNB) command(ctx context.Context, id string, forwarding map[uint8]msg.Tunnel, m msg.RRCReconfiguration) error {
	err := g.with(id, func(ue *ueContext) {
		ue.makeBeforeBreak = slices.Contains(ue.assistance.Targets, m.Target)
		ue.sentToENB = m.Grant != nil && m.Grant.EPS
		for number, b := range ue.bearers {
			b.forwardTo = forwarding[number]
			if ue.sentToENB {
				b.drained = make(chan struct{})
			}
		}
	})
	if err != nil {
		return err
	}
	return bus.Tell(ctx, g.node, id, m)
}

// awaitLastHandover makes sure that the UE's previous handover is over before the next begins. If the UE has sent
// nothing here, the UPF still sends to the previous gNB, so it is made to hop first. Otherwise downlink would be
// forwarded along a chain of gNBs.
func (g *GNB) awaitLastHandover(ctx context.Context, id string) error {
	var sourceReleased, cancelled chan struct{}
	err := g.with(id, func(ue *ueContext) {
		sourceReleased, cancelled = ue.sourceReleased, ue.cancelled
		for _, b := range ue.bearers {
			g.activateLocked(b)
		}
	})
	Await(ctx, sourceReleased)
	Await(ctx, cancelled)
	return err
}

// Await returns when the channel is nil or closed, or ctx ends.
func Await(ctx context.Context, done chan struct{}) {
	if done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		}
	}
}

func (g *GNB) releaseAtSource(_ context.Context, _ string, m msg.UEContextRelease) error {
	return g.with(m.UE, func(ue *ueContext) {
		if ue.leaving { // Otherwise it has gone idle and come back meanwhile.
			g.removeLocked(ue)
		}
	})
}

// admit is the target's part in preparing a handover. It opens a bearer for each session, and a tunnel for the
// downlink that the source will forward.
func (g *GNB) admit(_ context.Context, source string, m msg.HandoverRequest) (msg.HandoverRequestAcknowledge, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	ue := g.addLocked(m.UE, m.AMF, m.Downlink)
	source, ue.relocated = cmp.Or(m.Source, source), m.Source != ""
	ue.source, ue.sourceReleased = source, make(chan struct{})
	ack := msg.HandoverRequestAcknowledge{Forwarding: map[uint8]msg.Tunnel{}, Uplink: g.uplink(ue)}
	ue.fromEPS = m.FromEPS
	for _, resource := range m.Resources {
		if m.FromEPS {
			ack.Sessions = append(ack.Sessions, g.admitFromEPSLocked(ue, resource))
			continue
		}
		b := g.openBearerLocked(ue, resource)
		if slices.Contains(m.Switched, resource.Session.Number) {
			continue
		}
		b.oldPath, b.unmarked = make(chan struct{}), slices.Contains(m.Unmarked, resource.Session.Number)
		b.forwarding = g.n3.Open(func(m gtpu.Message, _ string) { g.fromSource(b, m, source) })
		ack.Forwarding[resource.Session.Number] = b.forwarding
	}
	return ack, nil
}

// fromSource takes the downlink that the source gNB forwards. That is buffered until the UE arrives, and is
// delivered before any downlink of the new path.
func (g *GNB) fromSource(b *bearer, m gtpu.Message, source string) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case m.Type == gtpu.EndMarker && b.ue.source != "" && (!b.onReadyTunnel || b.firstUplink != nil):
		// The UE has not arrived and nothing has made the UPF hop, so this End Marker cannot be for this handover.
		// It is left over from an earlier change of path.
	case m.Type == gtpu.EndMarker:
		g.record(source, EndMarker, b.Session.String())
		g.endOldPathLocked(b)
	case b.ue.source != "":
		b.forwarded.add(m.Payload)
	default:
		g.transmitLocked(b, m.Payload)
	}
}

// endOldPathLocked delivers what was buffered during a handover: first what the source forwarded, because that is
// older, and then what came by the new path.
func (g *GNB) endOldPathLocked(b *bearer) {
	if b.oldPath != nil {
		g.flushLocked(b, &b.forwarded)
		g.flushLocked(b, &b.buffered)
		close(b.oldPath)
		b.oldPath = nil
	}
}

// completeHandover moves each session's downlink here: by a packet on its ready tunnel, or else by a path switch.
func (g *GNB) completeHandover(ctx context.Context, id string, m msg.RRCReconfigurationComplete) error {
	request := msg.PathSwitchRequest{UE: id, Downlinks: map[uint8]msg.Tunnel{}}
	var arrived *ueContext
	var source string
	var hops, silent bool
	err := g.with(id, func(ue *ueContext) {
		arrived, source, ue.source = ue, ue.source, ""
		if m.Waiting != nil {
			g.fromUELocked(ue, m.Waiting.Session, m.Waiting.Data)
		}
		for number, b := range ue.bearers {
			if g.config.SendsDummies() {
				g.activateLocked(b)
			}
			g.flushLocked(b, &b.forwarded)
			hops, silent = hops || b.onReadyTunnel, silent || b.firstUplink != nil
			if !b.onReadyTunnel {
				request.Downlinks[number] = b.downlink
			}
		}
	})
	if err != nil {
		return err
	}
	switch {
	case arrived.fromEPS:
		return g.arrivedFromEPS(ctx, arrived, request.Downlinks)
	case arrived.relocated:
		err = bus.Tell(ctx, g.node, arrived.amf, msg.HandoverNotify{UE: id, Downlinks: request.Downlinks})
	case hops && len(request.Downlinks) == 0:
		err = bus.Tell(ctx, g.node, arrived.amf, msg.LocationReport{UE: id})
	default:
		_, err = bus.Call(ctx, g.node, arrived.amf, request)
	}
	switch {
	case err != nil: // The source stays, and goes on forwarding.
		close(arrived.sourceReleased)
		return err
	case silent:
		g.node.Go(func(ctx context.Context) error { return g.releaseSource(ctx, arrived, source) })
		return nil
	}
	return g.releaseSource(ctx, arrived, source)
}

// releaseSource releases the source once every session's old path has ended.
func (g *GNB) releaseSource(ctx context.Context, ue *ueContext, source string) error {
	defer close(ue.sourceReleased)
	g.mu.Lock()
	bearers := slices.Collect(maps.Values(ue.bearers))
	g.mu.Unlock()
	for _, b := range bearers {
		g.mu.Lock()
		firstUplink, ended, timeout := b.firstUplink, b.oldPath, endMarkerTimeout
		g.mu.Unlock()
		if b.unmarked {
			timeout = unmarkedTimeout
		}
		Await(ctx, firstUplink)
		waiting, cancel := context.WithTimeout(ctx, timeout)
		Await(waiting, ended)
		cancel()
	}
	// If this release is lost, the source only keeps a context that it will not use, so it is not repeated.
	err := bus.IgnoreLoss(bus.Tell(ctx, g.node, source, msg.UEContextRelease{UE: ue.id}))
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, b := range bearers {
		g.endOldPathLocked(b)
	}
	return err
}
