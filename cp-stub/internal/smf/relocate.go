package smf

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// A relay is a session whose anchor stays with another SMF, and is reached over N9 (TS 23.502 clause 4.23).
type relay struct {
	smf      string
	uplink   msg.Tunnel // at the anchor
	downlink msg.Tunnel // here
	switched bool       // the anchor sends its downlink here
}

// describe gives a session's context to the SMF that is to take it over.
func (s *SMF) describe(_ context.Context, _ string, m msg.SMContextRequest) (response msg.SMContextResponse, err error) {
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
	i := slices.IndexFunc(s.upfs, func(u *upf) bool { return u.N3 && u.DNN == old.Subscription.DNN })
	if i < 0 {
		return msg.Resource{}, fmt.Errorf(`no UPF of data network %q has N3: remove "n3: false" from one`, old.Subscription.DNN)
	}
	u := s.upfs[i]
	c := &session{
		id: m.Session, amf: amf, subscription: old.Subscription, anchor: u, addresses: old.Addresses, gnb: m.GNB, tentative: true,
		plan: plan{path: path{access: u}, state: msg.Activating}, relay: &relay{smf: old.Anchor, uplink: old.Uplink, downlink: u.newTunnel()},
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	s.mu.Lock()
	taken := s.sessions[c.id] != nil
	if !taken {
		s.sessions[c.id] = c
	}
	s.mu.Unlock()
	if taken {
		return msg.Resource{}, fmt.Errorf("session %s exists: release it first", c.id)
	}
	if err := s.sync(ctx, c); err != nil {
		return msg.Resource{}, errors.Join(err, s.end(ctx, c))
	}
	c.announced = s.resource(c)
	return c.announced, nil
}

// relayed gives a relay its rules. The anchor counts the usage.
func (d *draft) relayed(r *relay) *draft {
	d.URRs = nil
	d.add(smfclient.PDR{ID: uplinkID, Precedence: trunkPrecedence, Source: smfclient.Access, FAR: uplinkID}, &d.l.uplink)
	d.add(smfclient.PDR{ID: downlinkID, Precedence: trunkPrecedence, Source: smfclient.Core, FAR: downlinkID}, &r.downlink)
	d.FARs = append(d.FARs, smfclient.FAR{ID: uplinkID, Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: r.uplink})
	return d
}

// switchAnchor has the anchor send its downlink to a relay that has just been activated.
func (s *SMF) switchAnchor(ctx context.Context, c *session) error {
	if c.relay == nil || c.relay.switched || c.state != msg.Activated {
		return nil
	}
	_, err := bus.Call(ctx, s.node, c.relay.smf, msg.UpdateSMContextRequest{Session: c.id, State: msg.Activated, Downlink: c.relay.downlink, GNB: c.gnb})
	c.relay.switched = err == nil
	return err
}

// releaseFor ends a session for a cause, at its anchor too unless only its path has changed.
func (s *SMF) releaseFor(ctx context.Context, c *session, cause msg.ReleaseCause) error {
	if cause == msg.Cancelled && !c.tentative {
		return nil // The move that failed would have brought it back to this anchor, which it still needs.
	}
	c.cause = cause
	if c.relay != nil && cause != msg.ContextTransferred && cause != msg.Cancelled {
		// The anchor goes first, so that a repeated request still finds the way to it.
		_, err := bus.Call(ctx, s.node, c.relay.smf, msg.ReleaseSMContextRequest{Session: c.id, Cause: cause})
		if err != nil && !errors.Is(err, errNoSession) {
			return err
		}
	}
	return s.end(ctx, c)
}
