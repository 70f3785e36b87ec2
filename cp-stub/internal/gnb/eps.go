package gnb

import (
	"context"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// leftForEPS is the source gNB's end of a handover to 4G. It waits for the End Markers, which show that the anchors
// have stopped sending here, and then asks the AMF to release the UE's context.
func (g *GNB) leftForEPS(ctx context.Context, amf, id string, command msg.HandoverCommand) error {
	var marked []uint8
	for _, r := range command.Grant.Sessions {
		if !slices.Contains(command.Unmarked, r.ID.Number) {
			marked = append(marked, r.ID.Number)
		}
	}
	g.awaitEndMarkers(ctx, id, marked)
	if command.Unmarked != nil {
		waiting, cancel := context.WithTimeout(ctx, unmarkedTimeout)
		defer cancel()
		<-waiting.Done()
	}
	return g.Gap.Close(ctx, g.node, amf, id, command.Grant)
}

// admitFromEPSLocked opens a bearer for the flows that this gNB takes, unless it refuses the default one.
func (g *GNB) admitFromEPSLocked(ue *ueContext, r msg.Resource) msg.SessionSetup {
	setup := msg.SessionSetup{Number: r.Session.Number, Admitted: !slices.Contains(g.config.Refuses, r.FiveQI)}
	if !setup.Admitted {
		return setup
	}
	r.Flows = slices.DeleteFunc(slices.Clone(r.Flows), func(f topology.QoSFlow) bool {
		refused := slices.Contains(g.config.Refuses, f.FiveQI)
		if refused {
			setup.Refused = append(setup.Refused, f.QFI)
		}
		return refused
	})
	b := g.openBearerLocked(ue, r)
	if g.topology.Variants().TunnelInfo == topology.Early {
		setup.Downlink = b.downlink
	}
	return setup
}

// setUpSessions is the exchange that follows a Handover Request with no sessions in it.
func (g *GNB) setUpSessions(ctx context.Context, amf string, m msg.SessionSetupRequest) error {
	response := msg.SessionSetupResponse{UE: m.UE, GNB: g.node.Name}
	err := g.with(m.UE, func(ue *ueContext) {
		for _, r := range m.Resources {
			response.Sessions = append(response.Sessions, g.admitFromEPSLocked(ue, r))
		}
	})
	if err != nil {
		return err
	}
	return bus.Tell(ctx, g.node, amf, response)
}

// arrivedFromEPS tells the AMF, and gives it the tunnels if they were kept back until now.
func (g *GNB) arrivedFromEPS(ctx context.Context, ue *ueContext, downlinks map[uint8]msg.Tunnel) error {
	defer close(ue.sourceReleased)
	if g.topology.Variants().TunnelInfo == topology.Early {
		downlinks = nil
	}
	return bus.Tell(ctx, g.node, ue.amf, msg.HandoverNotify{UE: ue.id, Downlinks: downlinks})
}
