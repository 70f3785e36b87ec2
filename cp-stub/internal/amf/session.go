package amf

import (
	"context"
	"errors"
	"maps"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// establishSession establishes a PDU session (TS 23.502 clause 4.3.2). The SMF creates it first, since the gNB
// needs the UPF's tunnel. If the gNB then fails, the SM context is released again.
func (a *amf) establishSession(ctx context.Context, id string, m msg.PDUSessionEstablishmentRequest) (accept msg.PDUSessionEstablishmentAccept, err error) {
	err = a.with(id, func(ue *ueContext) error {
		if ue.gnb == "" {
			return msg.ErrReleased
		}
		r := msg.SessionRecord{ID: ue.session(m.Number), Slice: m.Slice, DNN: m.DNN}
		smf, err := a.selectSMF(ctx, r)
		if err == nil {
			err = a.dropRetained(ctx, ue, r.ID)
		}
		if err != nil {
			return err
		}
		r.SMF, r.Anchor = smf, smf
		in := &arrival{}
		if err := a.prepareUserPlane(ctx, ue, in, r, &msg.CreateSMContextRequest{Session: r.ID, DNN: m.DNN, Type: m.Type, GNB: ue.gnb, Replaces: m.Replaces}); err != nil {
			return err
		}
		accept.Addresses = in.resources[0].Addresses
		delete(ue.inactive, m.Number)
		activated, err := a.activateByDummy(ctx, ue, in.resources[0])
		if !activated && err == nil {
			err = a.activate(ctx, ue, in.resources[0])
		}
		if err != nil {
			delete(ue.sessions, m.Number)
			return errors.Join(err, a.release(ctx, in.created...))
		}
		return nil
	})
	return accept, err
}

// activate has the gNB carry a session, and gives the gNB's tunnel to the SMF.
func (a *amf) activate(ctx context.Context, ue *ueContext, resource msg.Resource) error {
	set, err := bus.Call(ctx, a.node, ue.gnb, msg.PDUSessionResourceSetupRequest{Resource: resource})
	if err == nil {
		err = a.updateSession(ctx, ue, resource.Session.Number, msg.Activated, set.Downlink)
	}
	return err
}

func (a *amf) updateSession(ctx context.Context, ue *ueContext, number uint8, state msg.UPState, downlink msg.Tunnel) error {
	_, err := bus.Call(ctx, a.node, ue.sessions[number].SMF, msg.UpdateSMContextRequest{Session: ue.session(number), State: state, Downlink: downlink, GNB: ue.gnb})
	return err
}

// moveDownlinks gives each session's SMF the tunnel of a handover's target.
func (a *amf) moveDownlinks(ctx context.Context, ue *ueContext, downlinks map[uint8]msg.Tunnel) error {
	for _, number := range slices.Sorted(maps.Keys(downlinks)) {
		if err := a.updateSession(ctx, ue, number, msg.Activated, downlinks[number]); err != nil {
			return err
		}
	}
	return nil
}

func (a *amf) releaseSession(ctx context.Context, id string, m msg.PDUSessionReleaseRequest) (msg.PDUSessionReleaseCommand, error) {
	return msg.PDUSessionReleaseCommand{}, a.with(id, func(ue *ueContext) error {
		if ue.gnb == "" {
			return msg.ErrReleased
		}
		if _, err := bus.Call(ctx, a.node, ue.sessions[m.Number].SMF, msg.ReleaseSMContextRequest{Session: ue.session(m.Number)}); err != nil {
			return err
		}
		delete(ue.sessions, m.Number)
		_, err := bus.Call(ctx, a.node, ue.gnb, msg.PDUSessionResourceReleaseCommand{Session: ue.session(m.Number)})
		return err
	})
}

func (ue *ueContext) session(number uint8) msg.SessionID {
	return msg.SessionID{UE: ue.id, Number: number}
}

// records returns the UE's sessions by their IDs.
func (ue *ueContext) records() (all []msg.SessionRecord) {
	for _, number := range slices.Sorted(maps.Keys(ue.sessions)) {
		all = append(all, ue.sessions[number])
	}
	return all
}

// A release names an SM context that is to be released, and the cause to give.
type release struct {
	smf     string
	session msg.SessionID
	cause   msg.ReleaseCause
}

func (a *amf) release(ctx context.Context, all ...release) (err error) {
	for _, r := range all {
		err = errors.Join(err, msg.Release(ctx, a.node, r.smf, r.session, r.cause))
	}
	return err
}
