package amf

import (
	"context"
	"errors"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// An epsArrival is the extra state of an arrival from 4G.
type epsArrival struct {
	begun   time.Duration
	offered []msg.SessionRecord
	setups  []msg.SessionSetup // as the gNB answered
}

// admitFromEPS prepares a gNB for a UE that is in 4G (TS 23.502 clause 4.11.1.2.2). If it fails, the MME cancels it.
func (a *amf) admitFromEPS(ctx context.Context, peer string, m msg.RelocationRequest) error {
	a.ensureContext(m.UE)
	return a.with(m.UE, func(ue *ueContext) error {
		// The last handover is still open here if its last message was lost.
		if err := errors.Join(a.leftForEPS(ctx, ue), a.undoArrival(ctx, ue)); err != nil {
			return err
		}
		fromEPS := &epsArrival{begun: a.node.Clock.Now(), offered: m.Sessions}
		ue.arrival, ue.gnb, ue.mm = &arrival{from: peer, fromEPS: fromEPS}, m.Target, m.MM
		if m.SM != nil {
			ue.mm, fromEPS.offered = eps.ConvertMM(m.MM), eps.Records(m.SM.PDN)
			for _, smf := range eps.SMFs(fromEPS.offered) {
				if err := bus.Tell(ctx, a.node, smf, msg.SMContextTransfer{UE: ue.id, Hint: a.hint(m.Target, msg.NR, msg.To5G), SM: eps.Split(smf, m.SM)}); err != nil {
					return err
				}
			}
		}
		if ue.mm.EPS {
			return eps.ErrUnconverted
		}
		requests, err := a.setupRequests.Await(ctx, a.node, ue.id, len(fromEPS.offered))
		if err != nil {
			return err
		}
		failure, err := a.prepareFromEPS(ctx, ue, requests)
		if err != nil {
			return err
		}
		uplink, err := a.requestReturn(ctx, ue, m.Downlink)
		if err != nil {
			return err
		}
		if len(ue.sessions) == 0 && len(fromEPS.offered) > 0 {
			return errors.Join(eps.ErrNoneAdmitted, failure)
		}
		err = a.tellSMFs(ctx, ue, func(smf string, setups []msg.SessionSetup) error {
			return bus.Tell(ctx, a.node, smf, msg.SessionSetupResponse{UE: ue.id, GNB: ue.gnb, Sessions: setups})
		})
		if err != nil {
			return err
		}
		return bus.Tell(ctx, a.node, peer, msg.RelocationResponse{UE: ue.id, Grant: a.grant(ue.records()), Uplink: uplink})
	})
}

func (a *amf) takeSetupRequest(_ context.Context, smf string, m msg.SessionSetupRequest) error {
	a.setupRequests.Put(a.node, m.UE, smf, m.Asked, m)
	return nil
}

func (a *amf) takeSetupResponse(_ context.Context, gnb string, m msg.SessionSetupResponse) error {
	a.setupResponses.Put(a.node, m.UE, gnb, 1, m)
	return nil
}

// prepareFromEPS keeps the sessions that their SMFs have readied, whose slices may be used here, and that can reach the gNB.
func (a *amf) prepareFromEPS(ctx context.Context, ue *ueContext, requests []msg.SessionSetupRequest) (failure, err error) {
	in := ue.arrival
	allowed := in.fromEPS.offered
	if a.topology.Sliced() {
		allowed, _ = splitBySlice(allowed, a.config.Slices)
		if allowed, _, err = a.checkPolicy(ctx, allowed, a.node.Name); err != nil {
			return nil, err
		}
	}
	for _, request := range requests {
		failure = errors.Join(failure, request.Failure)
		for _, resource := range request.Resources {
			i := slices.IndexFunc(allowed, func(r msg.SessionRecord) bool { return r.ID == resource.Session })
			switch {
			case i < 0:
			case len(a.topology.Domains) > 0:
				failure = errors.Join(failure, a.prepareUserPlane(ctx, ue, in, allowed[i], nil))
			default:
				ue.sessions[resource.Session.Number], in.resources = allowed[i], append(in.resources, resource)
			}
		}
	}
	return failure, nil
}

// requestReturn sends the gNB the Handover Request, and the sessions either in it or, with session-setup: separate,
// after it. It drops the sessions that the gNB refuses.
func (a *amf) requestReturn(ctx context.Context, ue *ueContext, downlink msg.Radio) (uplink msg.Radio, err error) {
	in, separate := ue.arrival, a.topology.Variants().SessionSetup == "separate"
	request := msg.HandoverRequest{UE: ue.id, AMF: a.node.Name, FromEPS: true, Downlink: downlink}
	if !separate {
		request.Resources = in.resources
	}
	ack, err := bus.Call(ctx, a.node, ue.gnb, request)
	in.fromEPS.setups = ack.Sessions
	if separate && err == nil {
		in.fromEPS.setups, err = a.setUpSessions(ctx, ue)
	}
	for _, setup := range in.fromEPS.setups {
		r := ue.sessions[setup.Number]
		resource := in.resources[slices.IndexFunc(in.resources, func(x msg.Resource) bool { return x.Session == r.ID })]
		r.Flows = 1 + len(resource.Flows) - len(setup.Refused)
		ue.sessions[setup.Number] = r
		if !setup.Admitted {
			delete(ue.sessions, setup.Number)
			if r.ISMF != "" {
				in.replaced = append(in.replaced, release{r.ISMF, r.ID, msg.ContextTransferred})
			}
		}
	}
	return ack.Uplink, err
}

func (a *amf) setUpSessions(ctx context.Context, ue *ueContext) ([]msg.SessionSetup, error) {
	if err := bus.Tell(ctx, a.node, ue.gnb, msg.SessionSetupRequest{UE: ue.id, Resources: ue.arrival.resources}); err != nil {
		return nil, err
	}
	responses, err := a.setupResponses.Await(ctx, a.node, ue.id, 1)
	if err != nil {
		return nil, err
	}
	return responses[0].Sessions, nil
}

// tellSMFs gives each anchor's SMF the gNB's answer for its sessions. Where a session has an I-SMF, the gNB's
// tunnel goes to that one instead, since the anchor sends to the I-UPF.
func (a *amf) tellSMFs(ctx context.Context, ue *ueContext, tell func(smf string, setups []msg.SessionSetup) error) error {
	fromEPS := ue.arrival.fromEPS
	for _, smf := range eps.SMFs(fromEPS.offered) {
		var setups []msg.SessionSetup
		for _, offered := range eps.At(smf, fromEPS.offered) {
			setup, r := msg.SessionSetup{Number: offered.ID.Number}, ue.sessions[offered.ID.Number]
			if i := slices.IndexFunc(fromEPS.setups, func(s msg.SessionSetup) bool { return s.Number == setup.Number }); i >= 0 {
				setup = fromEPS.setups[i]
			}
			if r.ISMF != "" && setup.Downlink.IsValid() {
				update := msg.UpdateSMContextRequest{Session: r.ID, State: msg.Activated, Downlink: setup.Downlink, GNB: ue.gnb, Refused: setup.Refused}
				if _, err := bus.Call(ctx, a.node, r.SMF, update); err != nil {
					return err
				}
				setup.Downlink = msg.Tunnel{}
			}
			setups = append(setups, setup)
		}
		if err := tell(smf, setups); err != nil {
			return err
		}
	}
	return nil
}

// completeReturn tells the SMFs and 4G that the UE is here, and then has the downlink moved.
func (a *amf) completeReturn(ctx context.Context, ue *ueContext, downlinks map[uint8]msg.Tunnel) error {
	in := ue.arrival
	for i, setup := range in.fromEPS.setups {
		in.fromEPS.setups[i].Downlink = downlinks[setup.Number]
	}
	err := a.tellSMFs(ctx, ue, func(smf string, setups []msg.SessionSetup) error {
		return bus.Tell(ctx, a.node, smf, msg.SMMessage{UE: ue.id, GNB: ue.gnb, Sessions: setups})
	})
	notified := eps.SMFs(in.fromEPS.offered)
	if in.from != topology.IWF {
		notified = append([]string{in.from}, notified...)
	} else if err == nil {
		_, err = bus.Call(ctx, a.node, in.from, msg.HandoverComplete{UE: ue.id})
	}
	for _, to := range notified {
		if err == nil {
			_, err = bus.Call(ctx, a.node, to, msg.RelocationCompleteNotification{UE: ue.id})
		}
	}
	if err != nil {
		return err
	}
	return a.commitArrival(ctx, ue)
}

// cancelReturn undoes an arrival from 4G. The IWF, if there is one, tells the SMFs itself.
func (a *amf) cancelReturn(ctx context.Context, from string, m msg.RelocationCancel) error {
	// The Relocation Request that this cancels may have been lost, so there may be no context yet.
	a.ensureContext(m.UE)
	a.setupRequests.Drop(m.UE)
	return a.with(m.UE, func(ue *ueContext) (err error) {
		in := ue.arrival
		if in == nil || in.fromEPS == nil || m.Originated < in.fromEPS.begun {
			return nil
		}
		if from != topology.IWF {
			err = eps.Cancel(ctx, a.node, m, eps.SMFs(in.fromEPS.offered)...)
		}
		err = errors.Join(err, bus.IgnoreLoss(bus.Tell(ctx, a.node, ue.gnb, msg.HandoverCancel{UE: ue.id})))
		return errors.Join(err, a.undoArrival(ctx, ue))
	})
}
