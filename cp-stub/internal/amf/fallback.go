package amf

import (
	"cmp"
	"context"
	"errors"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A fallback is a handover to 4G that may yet be cancelled.
type fallback struct {
	peer     string
	smfs     []string
	grant    *msg.Grant
	complete bool
}

func (a *amf) serveEPS() {
	bus.Listen(a.node, a.takeRelocationResponse)
	bus.Handle(a.node, a.noteCompletion)
	bus.Listen(a.node, a.admitFromEPS)
	bus.Listen(a.node, a.takeSetupRequest)
	bus.Listen(a.node, a.takeSetupResponse)
	bus.Listen(a.node, a.cancelReturn)
}

// hint returns the one of three fields by which, in the variant in force, an SMF learns that a handover is
// inter-RAT.
func (a *amf) hint(target, access, indication string) msg.Hint {
	return map[string]msg.Hint{"target": {Target: target}, "access": {Access: access}, "indication": {Indication: indication}}[a.topology.Variants().Hint]
}

// fallBack prepares a handover to an eNB (TS 23.502 clause 4.11.1.2.1).
func (a *amf) fallBack(ctx context.Context, ue *ueContext, source string, m msg.HandoverRequired) (command msg.HandoverCommand, err error) {
	flow, sessions := a.topology.Variants().To4G, eps.AssignEBIs(ue.records())
	request := msg.RelocationRequest{UE: ue.id, Source: source, Target: m.Target, Peer: a.node.Name, MM: cmp.Or(ue.mm, eps.NewMM(ue.id)), Downlink: m.Downlink}
	ue.fallback = &fallback{peer: topology.IWF, smfs: eps.SMFs(sessions)}
	if flow != topology.PushToIWF && flow != topology.IWFPulls {
		ue.fallback.peer, request.MM = topology.MME, eps.ConvertMM(request.MM)
	}
	a.relocations.Drop(ue.id)
	if err := a.transferContexts(ctx, flow, ue.fallback.peer, request, sessions); err != nil {
		return command, err
	}
	responses, err := a.relocations.Await(ctx, a.node, ue.id, 1)
	if err != nil {
		return command, err
	}
	ue.fallback.grant = responses[0].Grant
	return msg.HandoverCommand{Grant: responses[0].Grant, Uplink: responses[0].Uplink, Unmarked: responses[0].Unmarked}, nil
}

// transferContexts gets the UE's MM and SM contexts to the MME or the IWF. The variants of the handover to 4G
// differ only in this step: in who collects the SM contexts, and who sends them.
func (a *amf) transferContexts(ctx context.Context, flow, peer string, request msg.RelocationRequest, sessions []msg.SessionRecord) error {
	switch {
	case flow == topology.AMFGathers || sessions == nil:
		request.SM = msg.Merge()
		for _, smf := range eps.SMFs(sessions) {
			asked := msg.SMContextRequest{Hint: a.hint(request.Target, msg.EUTRAN, msg.To4G), Source: request.Source, Sessions: eps.At(smf, sessions)}
			response, err := bus.Call(ctx, a.node, smf, asked)
			if err != nil {
				return err
			}
			request.SM = msg.Merge(request.SM, response.SM)
		}
	case flow == topology.SMFGathers:
		return bus.Tell(ctx, a.node, sessions[0].SMF, msg.MMContextTransfer{
			UE: request.UE, Source: request.Source, Target: request.Target, MM: request.MM, Sessions: sessions, Downlink: request.Downlink,
		})
	case flow == topology.IWFPulls || flow == topology.MMEPulls:
		request.Sessions = sessions
	default:
		request.Expected = len(sessions)
		return eps.SendConcurrently(ctx, a.node, peer, request, eps.SMFs(sessions), func(smf string) error {
			return bus.Tell(ctx, a.node, smf, msg.HandoverNotification{
				UE: request.UE, Source: request.Source, Hint: a.hint(request.Target, msg.EUTRAN, msg.To4G), To: peer, Sessions: eps.At(smf, sessions),
			})
		})
	}
	return bus.Tell(ctx, a.node, peer, request)
}

func (a *amf) takeRelocationResponse(_ context.Context, from string, m msg.RelocationResponse) error {
	a.relocations.Put(a.node, m.UE, from, 1, m)
	return nil
}

func (a *amf) noteCompletion(_ context.Context, _ string, m msg.RelocationCompleteNotification) (msg.RelocationCompleteAcknowledge, error) {
	return msg.RelocationCompleteAcknowledge{}, a.with(m.UE, func(ue *ueContext) error {
		if ue.fallback == nil {
			return msg.TooLate(ue.id)
		}
		ue.fallback.complete = true
		return nil
	})
}

// cancelFallback cancels a handover to 4G. The SMFs are told before the 4G side, so that the anchors have stopped
// sending downlink to the S-GW by the time it deletes its session.
func (a *amf) cancelFallback(ctx context.Context, ue *ueContext) error {
	f := ue.fallback
	ue.fallback = nil
	return eps.Cancel(ctx, a.node, msg.RelocationCancel{UE: ue.id, Originated: a.node.Clock.Now()}, append(f.smfs, f.peer)...)
}

// leftForEPS frees what a UE had in 5G, if it has reached 4G. The sessions that could not follow it end.
func (a *amf) leftForEPS(ctx context.Context, ue *ueContext) error {
	f, gnb := ue.fallback, ue.gnb
	if f == nil || !f.complete {
		return nil
	}
	var releases []release
	for _, r := range ue.records() {
		if !f.grant.Has(r.ID.Number) {
			releases = append(releases, release{r.SMF, r.ID, ""})
			continue
		}
		if relay := cmp.Or(r.ISMF, r.SMF); relay != r.Anchor {
			releases = append(releases, release{relay, r.ID, msg.ContextTransferred})
		}
		releases = append(releases, release{r.Anchor, r.ID, msg.MovedTo4G})
	}
	ue.fallback, ue.gnb = nil, ""
	clear(ue.sessions)
	clear(ue.inactive)
	_, err := bus.Call(ctx, a.node, gnb, msg.UEContextReleaseCommand{UE: ue.id, Left: true})
	// If this is lost, the gNB keeps a stale context, which it replaces when the UE returns.
	err = bus.IgnoreLoss(err)
	return errors.Join(err, a.release(ctx, releases...))
}
