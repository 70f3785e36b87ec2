package amf

import (
	"context"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

func (a *amf) establishSession(ctx context.Context, id string, m msg.PDUSessionEstablishmentRequest) (accept msg.PDUSessionEstablishmentAccept, err error) {
	err = a.with(id, func(ue *ueContext) error {
		r := msg.SessionRecord{ID: ue.session(m.Number), Slice: m.Slice, DNN: m.DNN}
		smf, err := a.selectSMF(ctx, r)
		if err != nil {
			return err
		}
		created, err := bus.Call(ctx, a.node, smf, msg.CreateSMContextRequest{Session: ue.session(m.Number), DNN: m.DNN, Type: m.Type, GNB: ue.gnb, Replaces: m.Replaces})
		if err != nil {
			return err
		}
		r.SMF, r.Addresses = smf, created.Addresses
		ue.sessions[m.Number], accept.Addresses = r, created.Addresses
		delete(ue.silent, m.Number)
		if activated, err := a.activateByDummy(ctx, ue, created.Resource); activated || err != nil {
			return err
		}
		return a.activate(ctx, ue, created.Resource)
	})
	return accept, err
}

// activate has the gNB carry a session, and gives the gNB's tunnel to the SMF.
func (a *amf) activate(ctx context.Context, ue *ueContext, resource msg.Resource) error {
	set, err := bus.Call(ctx, a.node, ue.gnb, msg.PDUSessionResourceSetupRequest{Resource: resource})
	if err == nil {
		_, err = a.updateSession(ctx, ue, resource.Session.Number, msg.Activated, set.Downlink)
	}
	return err
}

func (a *amf) updateSession(ctx context.Context, ue *ueContext, number uint8, state msg.UPState, downlink msg.Tunnel) (msg.Resource, error) {
	updated, err := bus.Call(ctx, a.node, ue.sessions[number].SMF, msg.UpdateSMContextRequest{Session: ue.session(number), State: state, Downlink: downlink, GNB: ue.gnb})
	return updated.Resource, err
}

func (a *amf) releaseSession(ctx context.Context, id string, m msg.PDUSessionReleaseRequest) (msg.PDUSessionReleaseCommand, error) {
	return msg.PDUSessionReleaseCommand{}, a.with(id, func(ue *ueContext) error {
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
