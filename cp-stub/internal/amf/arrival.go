package amf

import (
	"context"
	"errors"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// noSlicesAvailable is a 5GMM cause (TS 24.501 clause 9.11.3.2).
const noSlicesAvailable = 62

// An arrival is the target AMF's record of a move that is prepared but may still fail. It lists what to undo if the
// move fails, and what to release if it succeeds. In a move between SMF domains, the source AMF is the same one.
type arrival struct {
	from      string
	source    string              // the source gNB, in a handover
	before    []msg.SessionRecord // the sessions as the source AMF had them
	fromEPS   *epsArrival         // nil unless the UE comes from 4G
	switched  []uint8             // the sessions whose anchors already send to a new I-UPF
	resources []msg.Resource
	created   []release   // the SM contexts made for the move, to release if it fails
	replaced  []release   // the SM contexts that it leaves behind, to release if it succeeds
	reclaimed []*retained // the sessions that were retained here for the UE's return
}

// reregister takes over a UE that was idle in another AMF's area (TS 23.502 clause 4.2.2.2.2).
func (a *amf) reregister(ctx context.Context, ue *ueContext, old string) error {
	request := msg.UEContextTransferRequest{UE: ue.id}
	if a.topology.SliceCheck != newDecides {
		request.Supported = a.config.Slices
	}
	gnb := ue.gnb
	transfer, err := bus.Call(ctx, a.node, old, request)
	// If the UE missed the end of its last registration, the AMF that it names has passed the context on. Each AMF
	// names the one that it passed it to, so follow that chain.
	for range a.topology.AMFs {
		if err != nil || transfer.MovedTo == "" {
			break
		}
		old = transfer.MovedTo
		if old == a.node.Name {
			return a.activateAll(ctx, ue, gnb)
		}
		transfer, err = bus.Call(ctx, a.node, old, request)
	}
	var notice msg.Notice
	if err == nil {
		notice, err = a.prepare(ctx, ue, old, "", gnb, transfer.Sessions)
	}
	if err == nil {
		err = bus.Tell(ctx, a.node, old, msg.RegistrationStatusUpdate{UE: ue.id, Notice: notice})
	}
	if err == nil && len(ue.sessions) == 0 && (transfer.AllLost || transfer.Sessions != nil) {
		err = errors.Join(msg.ErrNoSlices, bus.Tell(ctx, a.node, ue.id, msg.RegistrationReject{Cause: noSlicesAvailable}))
	}
	if err != nil {
		_, failed := bus.Call(ctx, a.node, gnb, msg.UEContextReleaseCommand{UE: ue.id})
		if ue.arrival != nil && len(a.topology.Domains) > 0 {
			failed = errors.Join(failed, a.restorePaths(ctx, ue.arrival.before, old, "", nil))
		}
		return errors.Join(err, failed, a.undoArrival(ctx, ue))
	}
	for _, resource := range ue.arrival.resources {
		err = errors.Join(err, a.activate(ctx, ue, resource))
	}
	return errors.Join(err, a.commitArrival(ctx, ue))
}

// createContext is the new AMF's part in preparing an N2 handover. It undoes nothing on an error, because the old
// AMF then sends Release UE Context, which does.
func (a *amf) createContext(ctx context.Context, old string, m msg.CreateUEContextRequest) (response msg.CreateUEContextResponse, err error) {
	a.ensureContext(m.UE)
	err = a.with(m.UE, func(ue *ueContext) (err error) {
		if response.Notice, err = a.prepare(ctx, ue, old, m.Source, m.Target, m.Sessions); err != nil {
			return err
		}
		if len(ue.sessions) == 0 && m.Sessions != nil {
			return a.undoArrival(ctx, ue)
		}
		command, err := a.requestHandover(ctx, ue, m.Downlink)
		response.Command = &command
		return err
	})
	return response, err
}

// requestHandover has the target prepare for an arrival's sessions.
func (a *amf) requestHandover(ctx context.Context, ue *ueContext, downlink msg.Radio) (msg.HandoverCommand, error) {
	in := ue.arrival
	request := msg.HandoverRequest{UE: ue.id, AMF: a.node.Name, Source: in.source, Resources: in.resources, Switched: in.switched, Downlink: downlink}
	// The target normally holds new downlink back until the old path's End Marker. None will come for a session
	// that the source does not carry, or whose anchor is replaced, so the target is told not to wait for those.
	for _, r := range in.reclaimed {
		request.Unmarked = append(request.Unmarked, r.ID.Number)
	}
	for _, r := range in.replaced {
		if r.cause != msg.ContextTransferred {
			request.Unmarked = append(request.Unmarked, r.session.Number)
		}
	}
	switched := slices.DeleteFunc(slices.Clone(in.switched), func(n uint8) bool { return slices.Contains(request.Unmarked, n) })
	ack, err := bus.Call(ctx, a.node, ue.gnb, request)
	return msg.HandoverCommand{Forwarding: ack.Forwarding, Uplink: ack.Uplink, Grant: a.grant(ue.records()), Switched: switched}, err
}

// prepare begins an arrival. It checks the slices of the sessions that the old AMF offers, and prepares the user
// plane of those that pass and of those retained here. It returns the verdict for the old AMF.
func (a *amf) prepare(ctx context.Context, ue *ueContext, old, source, gnb string, offered []msg.SessionRecord) (msg.Notice, error) {
	// An earlier change may still be open here, if its last message was lost.
	err := errors.Join(a.leftForEPS(ctx, ue), a.undoArrival(ctx, ue))
	if ue.departure != nil {
		err = errors.Join(err, a.depart(ctx, ue, ue.departure.to))
	}
	if err != nil {
		return nil, err
	}
	ue.arrival, ue.gnb = &arrival{from: old, source: source}, gnb
	kept, notice, err := a.checkAsNew(ctx, offered)
	if err != nil {
		return nil, err
	}
	ue.arrival.before, ue.arrival.reclaimed = kept, ue.reclaim(kept)
	for _, r := range ue.arrival.reclaimed {
		kept = append(kept, r.SessionRecord)
	}
	for _, r := range kept {
		if err := a.takeOverSession(ctx, ue, r); err != nil {
			return nil, err
		}
	}
	return notice, nil
}

// takeOverSession stores a session that arrives with its UE. If this AMF does not use the session's SMF, it moves
// the session to one that it does use.
func (a *amf) takeOverSession(ctx context.Context, ue *ueContext, r msg.SessionRecord) error {
	in := ue.arrival
	if a.config.Uses(r.SMF) {
		return a.prepareUserPlane(ctx, ue, in, r, nil)
	}
	smf, err := a.topology.SelectSMF(a.config, r.DNN, r.Slice)
	if err != nil {
		return err
	}
	// The new context is listed for undoing before it is requested, because the SMF may act on a request whose
	// answer is lost.
	in.created = append(in.created, release{smf, r.ID, msg.Cancelled})
	moved, err := bus.Call(ctx, a.node, smf, msg.RelocateSMContextRequest{Session: r.ID, From: r.SMF, GNB: ue.gnb, NewAnchor: a.config.Anchor == "relocated"})
	if err != nil {
		return err
	}
	if moved.Anchor != moved.OldAnchor {
		in.replaced = append(in.replaced, release{r.SMF, r.ID, ""})
	} else if moved.Anchor != r.SMF {
		in.replaced = append(in.replaced, release{r.SMF, r.ID, msg.ContextTransferred})
	}
	r.SMF, r.Anchor, r.Addresses = smf, moved.Anchor, moved.Resource.Addresses
	ue.sessions[r.ID.Number], in.resources = r, append(in.resources, moved.Resource)
	return nil
}

// completeHandover moves each downlink to the target, and then tells the old AMF (TS 23.502 clause 4.9.1.3.3).
func (a *amf) completeHandover(ctx context.Context, _ string, m msg.HandoverNotify) error {
	var old string
	err := a.with(m.UE, func(ue *ueContext) error {
		if ue.arrival == nil {
			return msg.TooLate(ue.id)
		}
		if ue.arrival.fromEPS != nil {
			old = a.node.Name
			return a.completeReturn(ctx, ue, m.Downlinks)
		}
		if err := a.moveDownlinks(ctx, ue, m.Downlinks); err != nil {
			return err
		}
		old = ue.arrival.from
		return a.commitArrival(ctx, ue)
	})
	if err != nil || old == a.node.Name {
		return err
	}
	return bus.TellUntilHeard(ctx, a.node, old, msg.N2InfoNotify{UE: m.UE})
}

// commitArrival makes an arrival final, and releases the SM contexts that it has replaced.
func (a *amf) commitArrival(ctx context.Context, ue *ueContext) error {
	replaced := ue.arrival.replaced
	ue.arrival, ue.movedTo = nil, ""
	return a.release(ctx, replaced...)
}

func (a *amf) releaseContext(ctx context.Context, _ string, m msg.ReleaseUEContext) error {
	// The Create UE Context Request that this cancels may have been lost, so there may be no context yet.
	a.ensureContext(m.UE)
	return a.with(m.UE, func(ue *ueContext) error {
		if ue.arrival == nil {
			return nil
		}
		return errors.Join(bus.Tell(ctx, a.node, ue.gnb, msg.HandoverCancel{UE: ue.id}), a.undoArrival(ctx, ue))
	})
}

// undoArrival takes back all that an arrival prepared, if there is one.
func (a *amf) undoArrival(ctx context.Context, ue *ueContext) error {
	in := ue.arrival
	if in == nil {
		return nil
	}
	ue.arrival, ue.gnb = nil, ""
	clear(ue.sessions)
	err := a.release(ctx, in.created...)
	for _, r := range in.reclaimed {
		err = errors.Join(err, a.retain(ctx, ue, r.SessionRecord, r.until))
	}
	return err
}

func (a *amf) grant(sessions []msg.SessionRecord) *msg.Grant {
	return &msg.Grant{AMF: a.node.Name, Area: a.config.GNBs, Sessions: sessions}
}
