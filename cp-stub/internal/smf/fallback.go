package smf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// export prepares some sessions for 4G, and returns their contexts. They are converted to 4G's form unless the
// receiver is the IWF, which converts them itself.
func (s *SMF) export(ctx context.Context, receiver, source string, sessions []msg.SessionRecord) *msg.SMContexts {
	contexts := &msg.SMContexts{Asked: len(sessions)}
	for _, r := range sessions {
		contexts.Failure = errors.Join(contexts.Failure, s.with(r.ID, func(c *session) error {
			err := s.addBearers(ctx, c, source, r.EBIs)
			if err == nil {
				contexts.PDU = append(contexts.PDU, s.contextOf(c, r.EBIs))
			}
			return err
		}))
	}
	if receiver == topology.IWF {
		return contexts
	}
	return eps.To4G(contexts)
}

// addBearers gives the anchor an uplink tunnel for each bearer, unless another gateway is to take its place.
func (s *SMF) addBearers(ctx context.Context, c *session, source string, ebis []uint8) error {
	if err := s.beginInterRAT(ctx, c, false); err != nil {
		return err
	}
	if err := s.pinDownlink(ctx, c, source); err != nil || s.topology.PGWFor(c.anchor.Name).Name != "" {
		return err
	}
	var bearers []bearer
	for i, ebi := range ebis[:min(len(ebis), len(c.flows))] {
		bearers = append(bearers, bearer{ebi: ebi, qfi: c.flows[i].QFI, uplink: new(c.access.newTunnel())})
	}
	return s.change(ctx, c, func() { c.bearers = bearers })
}

func (s *SMF) contextOf(c *session, ebis []uint8) msg.PDUSessionContext {
	kind := c.subscription
	described := msg.PDUSessionContext{DNN: kind.DNN, SessionIdentity: msg.SessionIdentity{
		ID: c.id, Slice: kind.Slice, Type: kind.Type, Addresses: c.addresses, AMBR: kind.AMBR,
		SMF: s.node.Name, PGW: cmp.Or(s.topology.PGWFor(c.anchor.Name).SMF, s.node.Name),
	}}
	for i, f := range c.flows {
		mapped := msg.MappedFlow{QoSFlow: f}
		if i < len(ebis) {
			mapped.EBI = ebis[i]
		}
		if i < len(c.bearers) {
			mapped.Uplink = *c.bearers[i].uplink
		}
		described.Flows = append(described.Flows, mapped)
	}
	return described
}

// takeRelocation takes the contexts that the IWF has converted, or else gives this SMF's to the node that asks.
func (s *SMF) takeRelocation(ctx context.Context, from string, m msg.RelocationRequest) error {
	if m.SM != nil {
		return s.receive(ctx, m.Peer, from, m.UE, msg.Hint{Target: m.Target}, m.SM)
	}
	return bus.Tell(ctx, s.node, from, msg.RelocationResponse{UE: m.UE, SM: s.export(ctx, from, m.Source, m.Sessions)})
}

func (s *SMF) push(ctx context.Context, _ string, m msg.HandoverNotification) error {
	if s.direction(m.Hint) != msg.To4G {
		return fmt.Errorf("%q does not say that %s is going to 4G", m.Hint, m.UE)
	}
	return bus.Tell(ctx, s.node, m.To, msg.RelocationRequest{UE: m.UE, SM: s.export(ctx, m.To, m.Source, m.Sessions)})
}

// gather sends the MME both contexts, with those of any other SMFs. The answer goes to the AMF.
func (s *SMF) gather(ctx context.Context, amf string, m msg.MMContextTransfer) error {
	contexts := s.export(ctx, topology.MME, m.Source, eps.At(s.node.Name, m.Sessions))
	for _, smf := range eps.SMFs(m.Sessions) {
		if smf != s.node.Name {
			response, err := bus.Call(ctx, s.node, smf, msg.SMContextRequest{Hint: msg.Hint{Target: m.Target}, Source: m.Source, Sessions: eps.At(smf, m.Sessions)})
			if err != nil {
				return err
			}
			contexts = msg.Merge(contexts, response.SM)
		}
	}
	return bus.Tell(ctx, s.node, topology.MME, msg.RelocationRequest{UE: m.UE, Target: m.Target, Peer: amf, MM: m.MM, SM: contexts, Downlink: m.Downlink})
}

// modifyBearers moves the downlink to the S-GW. A flow whose bearer was refused is no longer told apart.
func (s *SMF) modifyBearers(ctx context.Context, sgw string, m msg.ModifyBearerRequest) error {
	if err := bus.Tell(ctx, s.node, sgw, msg.ModifyBearerResponse{Session: m.Session}); err != nil {
		return err
	}
	return s.with(m.Session, func(c *session) error {
		if c.bearers == nil {
			return msg.TooLate(c.id)
		}
		lost := func(f topology.QoSFlow) bool {
			b, _ := c.bearerOf(f)
			return !m.Downlinks[b.ebi].IsValid()
		}
		return s.change(ctx, c, func() {
			c.flows = slices.DeleteFunc(slices.Clone(c.flows), lost)
			c.bearers, c.onEPS = withDownlinks(c.bearers, m.Downlinks), true
		})
	})
}

// withDownlinks returns the bearers that have a downlink tunnel among some, each with it.
func withDownlinks(bearers []bearer, downlinks map[uint8]msg.Tunnel) (kept []bearer) {
	for _, b := range bearers {
		b.downlink = downlinks[b.ebi]
		if b.downlink.IsValid() {
			kept = append(kept, b)
		}
	}
	return kept
}

// leftForEPS ends a handover to 4G, once the gNB has been released. If a separate PGW has taken the session over,
// it is deleted here, but its addresses stay allocated until that PGW gives them back.
func (s *SMF) leftForEPS(ctx context.Context, c *session) error {
	if c.interRAT == nil || c.interRAT.before.onEPS {
		return nil // The UE has come back since.
	}
	c.ismf, c.proxiesISMF = "", false
	if s.topology.PGWFor(c.anchor.Name).Name != "" {
		c.addressesAtPGW = true
		return s.end(ctx, c)
	}
	s.endInterRAT(c)
	return nil
}
