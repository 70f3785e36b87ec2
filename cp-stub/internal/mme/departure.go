package mme

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A departure is a handover to 5G that may yet be cancelled.
type departure struct {
	peer     string
	grant    *msg.Grant
	complete bool
}

// prepareDeparture hands both contexts to the 5G side, as they are (TS 23.502 clause 4.11.1.2.2).
func (m *mme) prepareDeparture(ctx context.Context, _ string, required msg.HandoverRequired) (command msg.HandoverCommand, err error) {
	if m.topology.IsENB(required.Target) {
		return command, errors.New("there is no handover between eNBs: move the UE to a gNB")
	}
	err = m.with(required.UE, func(ue *ueContext) error {
		connections := ue.all()
		if i := slices.IndexFunc(connections, func(c msg.PDNConnection) bool { return c.PGW != c.SMF }); i >= 0 {
			return fmt.Errorf("session %s is anchored at %s, which 5G cannot use: release it first", connections[i].ID, connections[i].PGW)
		}
		peer := topology.IWF
		if m.topology.Variants().To5G == topology.AMFSplits {
			peer = m.topology.AMFFor(required.Target, msg.Slices(eps.Records(connections)))
		}
		ue.departure = &departure{peer: peer}
		m.contexts.Responses.Drop(ue.id)
		contexts := &msg.SMContexts{PDN: connections, Asked: len(connections)}
		request := msg.RelocationRequest{UE: ue.id, Target: required.Target, Peer: m.node.Name, MM: ue.mm, SM: contexts, Downlink: required.Downlink}
		if err := bus.Tell(ctx, m.node, peer, request); err != nil {
			return err
		}
		responses, err := m.contexts.Responses.Await(ctx, m.node, ue.id, 1)
		if err == nil {
			ue.departure.grant, command = responses[0].Grant, msg.HandoverCommand{Grant: responses[0].Grant, Uplink: responses[0].Uplink}
		}
		return err
	})
	return command, err
}

func (m *mme) noteCompletion(_ context.Context, _ string, n msg.RelocationCompleteNotification) (msg.RelocationCompleteAcknowledge, error) {
	return msg.RelocationCompleteAcknowledge{}, m.with(n.UE, func(ue *ueContext) error {
		if ue.departure == nil {
			return msg.TooLate(ue.id)
		}
		ue.departure.complete = true
		return nil
	})
}

func (m *mme) cancelDeparture(ctx context.Context, _ string, cancel msg.HandoverCancel) error {
	return m.with(cancel.UE, func(ue *ueContext) error {
		d := ue.departure
		ue.departure = nil
		if d == nil {
			return nil
		}
		return eps.Cancel(ctx, m.node, msg.RelocationCancel{UE: ue.id, Originated: m.node.Clock.Now()}, d.peer)
	})
}

func (m *mme) releaseSource(ctx context.Context, _ string, request msg.UEContextReleaseRequest) error {
	return m.with(request.UE, func(ue *ueContext) error { return m.depart(ctx, ue) })
}

// depart frees what a UE had in 4G, if it has reached 5G. The sessions that could not follow it end.
func (m *mme) depart(ctx context.Context, ue *ueContext) error {
	d, enb := ue.departure, ue.enb
	if d == nil || !d.complete {
		return nil
	}
	ue.departure, ue.enb = nil, ""
	_, err := bus.Call(ctx, m.node, enb, msg.UEContextReleaseCommand{UE: ue.id, Left: true})
	// If this is lost, the eNB keeps a stale context, which it replaces when the UE returns.
	err = bus.IgnoreLoss(err)
	for _, c := range ue.all() {
		var cause msg.ReleaseCause
		if d.grant.Has(c.ID.Number) {
			cause = msg.MovedTo5G
		}
		err = errors.Join(err, m.deleteSession(ctx, ue, c.ID, cause))
	}
	return err
}
