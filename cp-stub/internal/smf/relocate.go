package smf

import (
	"context"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// describe gives a session's context to the SMF that is to take it over, or some sessions' for 4G.
func (s *SMF) describe(ctx context.Context, from string, m msg.SMContextRequest) (response msg.SMContextResponse, err error) {
	if s.direction(m.Hint) == msg.To4G {
		return msg.SMContextResponse{SM: s.export(ctx, from, m.Source, m.Sessions)}, nil
	}
	err = s.with(m.Session, func(c *session) error {
		c.tentative = false
		response = msg.SMContextResponse{Subscription: c.subscription, Addresses: c.addresses, Anchor: s.node.Name, Uplink: c.leg(c.access).uplink}
		if c.relay != nil {
			response.Anchor, response.Uplink = c.relay.smf, c.relay.uplink
		}
		return nil
	})
	return response, err
}

// takeOver prepares a UPF for another SMF's session. The downlink moves when the session is activated.
func (s *SMF) takeOver(ctx context.Context, amf string, m msg.RelocateSMContextRequest) (msg.RelocateSMContextResponse, error) {
	old, err := bus.Call(ctx, s.node, m.From, msg.SMContextRequest{Session: m.Session})
	response := msg.RelocateSMContextResponse{Anchor: old.Anchor, OldAnchor: old.Anchor}
	switch {
	case err != nil:
	case old.Anchor == s.node.Name: // The UE is back where it began.
		err = s.with(m.Session, func(c *session) error {
			response.Resource = s.resource(c)
			return nil
		})
	case m.NewAnchor:
		var created msg.CreateSMContextResponse
		request := msg.CreateSMContextRequest{Session: m.Session, DNN: old.Subscription.DNN, GNB: m.GNB}
		created, err = s.establish(ctx, amf, request, &admission{subscription: old.Subscription, tentative: true})
		response.Resource, response.Anchor = created.Resource, s.node.Name
	default:
		response.Resource, err = s.insertRelay(ctx, amf, m, old)
	}
	return response, err
}

func (s *SMF) insertRelay(ctx context.Context, amf string, m msg.RelocateSMContextRequest, old msg.SMContextResponse) (msg.Resource, error) {
	c, err := s.openRelay(ctx, m.Session, old.Subscription, amf, m.GNB, relay{smf: old.Anchor, uplink: old.Uplink})
	if err != nil {
		return msg.Resource{}, err
	}
	defer c.mu.Unlock()
	c.flows, c.addresses = old.Subscription.AllFlows(), old.Addresses
	c.announced = s.resource(c)
	return c.announced, nil
}
