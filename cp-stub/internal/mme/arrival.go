package mme

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
)

// relocate prepares the S-GW and the eNB for a UE, once it has both of its contexts (TS 23.502 clause 4.11.1.2.1).
func (m *mme) relocate(ctx context.Context, from string, request msg.RelocationRequest) error {
	if request.MM == nil {
		m.contexts.Put(m.node, request.UE, from, request.SM)
		return nil
	}
	contexts, smfs, err := m.contexts.Gather(ctx, m.node, request)
	if err != nil {
		return err
	}
	if !request.MM.EPS || contexts.PDU != nil {
		return eps.ErrUnconverted
	}
	return m.with(request.UE, func(ue *ueContext) error {
		// The last handover is still open here if its last message was lost.
		if err := errors.Join(m.depart(ctx, ue), m.undo(ctx, ue)); err != nil {
			return err
		}
		ue.mm, ue.enb, ue.arrival = request.MM, request.Target, &arrival{peer: request.Peer, begun: m.node.Clock.Now()}
		offered, failure := m.createSessions(ctx, ue, contexts.PDN)
		for _, smf := range smfs {
			if err := bus.Tell(ctx, m.node, smf, msg.RelocationResponse{UE: ue.id}); err != nil {
				return err
			}
		}
		ack, err := bus.Call(ctx, m.node, ue.enb, msg.HandoverRequest{UE: ue.id, Connections: offered, Downlink: request.Downlink})
		if err == nil {
			err = m.admit(ctx, ue, ack.Downlinks)
		}
		if err != nil {
			return err
		}
		if len(ue.connections) == 0 && contexts.Asked > 0 {
			return errors.Join(eps.ErrNoneAdmitted, contexts.Failure, failure)
		}
		response := msg.RelocationResponse{UE: ue.id, Grant: &msg.Grant{AMF: m.node.Name, EPS: true, Sessions: eps.Records(ue.all())}, Uplink: ack.Uplink}
		for _, c := range ue.all() {
			if c.PGW != c.SMF {
				response.Unmarked = append(response.Unmarked, c.ID.Number)
			}
		}
		return bus.Tell(ctx, m.node, request.Peer, response)
	})
}

// createSessions returns the connections that the S-GW has taken, with its ends of S1-U, and why it has not taken the rest.
func (m *mme) createSessions(ctx context.Context, ue *ueContext, connections []msg.PDNConnection) (taken []msg.PDNConnection, failure error) {
	for _, c := range connections {
		created, err := bus.Call(ctx, m.node, m.topology.SGW(), msg.CreateSessionRequest{Connection: c})
		if err != nil {
			failure = errors.Join(failure, err, m.deleteSession(ctx, ue, c.ID, msg.Cancelled))
			continue
		}
		c.Bearers = slices.Clone(c.Bearers)
		for i, b := range c.Bearers {
			c.Bearers[i].Uplink = created.Uplinks[b.EBI]
		}
		ue.connections[c.ID.Number], taken = c, append(taken, c)
	}
	return taken, failure
}

// admit keeps the bearers that the eNB has a tunnel for. A connection goes with its default bearer.
func (m *mme) admit(ctx context.Context, ue *ueContext, downlinks map[uint8]msg.Tunnel) (err error) {
	ue.arrival.downlinks = downlinks
	refused := func(b msg.Bearer) bool { return !downlinks[b.EBI].IsValid() }
	for _, c := range ue.all() {
		if refused(c.Bearers[0]) {
			err = errors.Join(err, m.deleteSession(ctx, ue, c.ID, msg.Cancelled))
			continue
		}
		c.Bearers = slices.DeleteFunc(slices.Clone(c.Bearers), refused)
		ue.connections[c.ID.Number] = c
	}
	return err
}

// completeArrival tells 5G that the UE is here, and then has the downlink moved.
func (m *mme) completeArrival(ctx context.Context, _ string, notify msg.HandoverNotify) error {
	return m.with(notify.UE, func(ue *ueContext) error {
		if ue.arrival == nil {
			return msg.TooLate(ue.id)
		}
		_, err := bus.Call(ctx, m.node, ue.arrival.peer, msg.RelocationCompleteNotification{UE: ue.id})
		for _, c := range ue.all() {
			request := msg.ModifyBearerRequest{Session: c.ID, Downlinks: map[uint8]msg.Tunnel{}}
			for _, b := range c.Bearers {
				request.Downlinks[b.EBI] = ue.arrival.downlinks[b.EBI]
			}
			if err == nil {
				err = bus.Tell(ctx, m.node, m.topology.SGW(), request)
			}
		}
		if err == nil {
			ue.arrival = nil
		}
		return err
	})
}

func (m *mme) cancelArrival(ctx context.Context, _ string, cancel msg.RelocationCancel) error {
	m.contexts.Drop(cancel.UE)
	return m.with(cancel.UE, func(ue *ueContext) error {
		if ue.arrival != nil && cancel.Originated < ue.arrival.begun {
			return nil
		}
		return m.undo(ctx, ue)
	})
}

// undo takes back all that an arrival prepared, if there is one.
func (m *mme) undo(ctx context.Context, ue *ueContext) error {
	if ue.arrival == nil {
		return nil
	}
	// If this is lost, the eNB keeps a stale context, which it replaces when the UE comes again.
	err := bus.IgnoreLoss(bus.Tell(ctx, m.node, ue.enb, msg.HandoverCancel{UE: ue.id}))
	ue.arrival, ue.enb = nil, ""
	for _, c := range ue.all() {
		err = cmp.Or(m.deleteSession(ctx, ue, c.ID, msg.Cancelled), err)
	}
	return err
}
