package amf

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/ismf"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// prepareUserPlane has an SMF prepare a session for the UE's gNB, through an I-SMF if the gNB is outside the
// anchor's domain (TS 23.502 clause 4.23). If create is not nil, the session is new. It adds to the arrival the
// resource for the gNB, what to undo on failure, and what to release on success.
func (a *amf) prepareUserPlane(ctx context.Context, ue *ueContext, in *arrival, r msg.SessionRecord, create *msg.CreateSMContextRequest) (err error) {
	candidates := []string{r.Anchor}
	if len(a.topology.Domains) == 0 {
		candidates[0] = r.SMF
	} else {
		ctx = bus.WithAnswerTimeout(ctx, ismf.AnswerTimeout)
		if a.topology.Variants().ISMF == topology.AMFSelects {
			candidates, err = a.selector.Select(ctx, topology.DomainQuery{GNB: ue.gnb, Anchor: r.Anchor, Current: r.ISMF})
			if err != nil {
				return err
			}
		}
	}
	var offer msg.CreateSMContextResponse
	var smf string
	ask := func(next string) (err error) {
		smf = next
		offer, err = a.askSMF(ctx, ue, in, smf, r, create)
		return err
	}
	if candidates[0] == r.Anchor || len(a.topology.Domains) == 0 {
		err = ask(candidates[0])
		candidates = offer.Redirect
	}
	if err == nil && candidates != nil {
		err = ismf.First(candidates, ask)
	}
	if err != nil {
		return err
	}
	if len(a.topology.Domains) > 0 && smf != r.Anchor {
		offer.ISMF = smf
	}
	old := cmp.Or(offer.OldISMF, r.ISMF)
	r.SMF, r.ISMF = smf, offer.ISMF
	if old != "" && old != r.ISMF {
		in.replaced = append(in.replaced, release{old, r.ID, msg.ContextTransferred})
	}
	if r.ISMF != "" && r.ISMF != old {
		in.switched = append(in.switched, r.ID.Number)
	}
	r.Addresses, r.Flows = offer.Resource.Addresses, 1+len(offer.Resource.Flows)
	ue.sessions[r.ID.Number], in.resources = r, append(in.resources, offer.Resource)
	return nil
}

// askSMF sends an Update SM Context Request to an SMF that has the session, and else a Create.
func (a *amf) askSMF(ctx context.Context, ue *ueContext, in *arrival, smf string, r msg.SessionRecord, create *msg.CreateSMContextRequest) (msg.CreateSMContextResponse, error) {
	if create == nil && (smf == r.Anchor || smf == r.SMF || smf == r.ISMF) {
		updated, err := bus.Call(ctx, a.node, smf, msg.UpdateSMContextRequest{Session: r.ID, State: msg.Activating, GNB: ue.gnb, Source: in.source})
		return msg.CreateSMContextResponse{Resource: updated.Resource, Redirect: updated.Redirect, ISMF: updated.ISMF, OldISMF: updated.OldISMF}, err
	}
	request, undo := msg.CreateSMContextRequest{Session: r.ID, DNN: r.DNN, GNB: ue.gnb, Existing: true, Source: in.source}, release{smf, r.ID, ""}
	if create != nil {
		request = *create
	}
	if smf != r.Anchor {
		request.Anchor, undo.cause = r.Anchor, msg.Cancelled
	}
	created, err := bus.Call(ctx, a.node, smf, request)
	if errors.Is(err, bus.ErrLost) { // The SMF may have acted on the request, with only its answer lost.
		return created, errors.Join(err, a.release(ctx, undo))
	}
	if err == nil && created.Redirect == nil {
		in.created = append(in.created, undo)
	}
	return created, err
}

// prepareUserPlanes begins an arrival at another gNB of this AMF, and prepares every session for it. The source is
// empty if the UE was idle.
func (a *amf) prepareUserPlanes(ctx context.Context, ue *ueContext, source, gnb string) error {
	ue.arrival, ue.gnb = &arrival{from: a.node.Name, source: source, before: ue.records()}, gnb
	for _, r := range ue.arrival.before {
		if err := a.prepareUserPlane(ctx, ue, ue.arrival, r, nil); err != nil {
			return err
		}
	}
	return nil
}

// activateAll gives a UE that was idle a user plane for every session, or else sends it back to idle.
func (a *amf) activateAll(ctx context.Context, ue *ueContext, gnb string) error {
	err := a.prepareUserPlanes(ctx, ue, "", gnb)
	for _, resource := range ue.arrival.resources {
		if err == nil {
			err = a.activate(ctx, ue, resource)
		}
	}
	if err != nil {
		told := bus.Tell(ctx, a.node, ue.id, msg.ServiceReject{Cause: err.Error()})
		_, failed := bus.Call(ctx, a.node, gnb, msg.UEContextReleaseCommand{UE: ue.id})
		return errors.Join(fmt.Errorf("%w: %w", msg.ErrServiceRejected, err), told, failed, a.revertArrival(ctx, ue, nil))
	}
	return a.commitArrival(ctx, ue)
}

// revertArrival undoes an arrival that prepareUserPlanes began. The UE stays on the given tunnels of its source gNB
// or, with none, idle.
func (a *amf) revertArrival(ctx context.Context, ue *ueContext, downlinks map[uint8]msg.Tunnel) error {
	in := ue.arrival
	ue.arrival, ue.gnb = nil, in.source
	for _, r := range in.before {
		ue.sessions[r.ID.Number] = r
	}
	return errors.Join(a.restorePaths(ctx, in.before, in.from, in.source, downlinks), a.release(ctx, in.created...))
}

// restorePaths puts sessions back on the paths that they had before a failed move. That takes a request to each
// SMF, because an anchor switches to a new I-UPF while the move is still being prepared.
func (a *amf) restorePaths(ctx context.Context, sessions []msg.SessionRecord, amf, gnb string, downlinks map[uint8]msg.Tunnel) (err error) {
	for _, r := range sessions {
		request := msg.UpdateSMContextRequest{Session: r.ID, State: msg.Deactivated, GNB: gnb, AMF: amf, Restore: true, ISMF: r.ISMF}
		request.Downlink = downlinks[r.ID.Number]
		if request.Downlink.IsValid() {
			request.State = msg.Activated
		}
		_, failed := bus.Call(ctx, a.node, r.SMF, request)
		err = errors.Join(err, failed)
	}
	return err
}
