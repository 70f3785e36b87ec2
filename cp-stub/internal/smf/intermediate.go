package smf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// DrainTime is how long the rules of a path that a session has left stay, for the packets in flight.
const DrainTime = time.Second

// A relay is a session whose anchor is with another SMF, and is reached over N9 (TS 23.502 clause 4.23).
type relay struct {
	smf           string
	uplink        msg.Tunnel // at the anchor, once that is known
	downlink      msg.Tunnel // here
	switched      bool       // the anchor sends its downlink here
	createdAnchor bool       // the anchor was made for this relay, and goes if that is cancelled
}

// openRelay selects an I-UPF and gives it a session, which it returns locked.
func (s *SMF) openRelay(ctx context.Context, id msg.SessionID, kind topology.Session, amf, gnb string, r relay) (*session, error) {
	i := slices.IndexFunc(s.upfs, func(u *upf) bool { return u.N3 && u.DNN == kind.DNN })
	if i < 0 { // A relay has no use for N6.
		i = slices.IndexFunc(s.upfs, func(u *upf) bool { return u.N3 })
	}
	if i < 0 || !s.topology.Covers(s.node.Name, gnb) {
		return nil, fmt.Errorf(`refuses, as none of its UPFs has N3 to %s: see its domain, and "n3: false"`, gnb)
	}
	u := s.upfs[i]
	r.downlink = u.newTunnel()
	c := &session{id: id, amf: amf, subscription: kind, gnb: gnb, tentative: true, relay: &r}
	return c, s.open(ctx, c, u)
}

// open registers a session whose addresses belong to another SMF, and installs it on its one UPF. Unless that
// fails, the session is left locked.
func (s *SMF) open(ctx context.Context, c *session, u *upf) error {
	c.anchor, c.access, c.state, c.createdAt = u, u, msg.Activating, s.node.Clock.Now()
	c.mu.Lock()
	s.mu.Lock()
	old := s.sessions[c.id]
	taken := old != nil && old.relay == nil
	if !taken {
		s.sessions[c.id] = c
		delete(s.usage, c.id)
	}
	s.mu.Unlock()
	if taken {
		c.mu.Unlock()
		return fmt.Errorf("session %s exists: release it first", c.id)
	}
	if old != nil { // The UE was here before, and the release of that relay was lost.
		s.deleteLater(old)
	}
	if err := s.sync(ctx, c); err != nil {
		defer c.mu.Unlock()
		return errors.Join(err, s.end(ctx, c))
	}
	return nil
}

// intermediate makes this SMF a session's I-SMF at an AMF's request, and tells the anchor's SMF so.
func (s *SMF) intermediate(ctx context.Context, amf string, m msg.CreateSMContextRequest) (response msg.CreateSMContextResponse, _ error) {
	c, err := s.openRelay(ctx, m.Session, topology.Session{DNN: m.DNN, Type: m.Type}, amf, m.GNB, relay{smf: m.Anchor, createdAnchor: !m.Existing})
	if err != nil {
		return response, err
	}
	defer c.mu.Unlock()
	var anchorage *msg.Anchorage
	if m.Existing {
		anchorage, err = s.switchAnchor(ctx, c, msg.PDUSessionUpdateRequest{Source: m.Source})
	} else {
		var created msg.PDUSessionCreateResponse
		created, err = bus.Call(ctx, s.node, m.Anchor, msg.PDUSessionCreateRequest{
			Session: m.Session, DNN: m.DNN, Type: m.Type, GNB: m.GNB, AMF: amf, Replaces: m.Replaces, Downlink: c.relay.downlink,
		})
		anchorage, c.relay.createdAnchor = created.Anchorage, err == nil || errors.Is(err, bus.ErrLost)
	}
	if err == nil {
		err = s.connectToAnchor(ctx, c, anchorage)
	}
	if err != nil {
		return response, errors.Join(err, s.releaseFor(ctx, c, amf, msg.Cancelled))
	}
	return msg.CreateSMContextResponse{Resource: c.announced}, nil
}

// provideIUPF sets up an I-UPF at the request of the anchor's SMF, which remains the AMF's peer for the session.
func (s *SMF) provideIUPF(ctx context.Context, anchor string, m msg.PDUSessionCreateRequest) (msg.PDUSessionCreateResponse, error) {
	c, err := s.openRelay(ctx, m.Session, topology.Session{DNN: m.DNN, Type: m.Type}, m.AMF, m.GNB, relay{smf: anchor})
	if err != nil {
		return msg.PDUSessionCreateResponse{}, err
	}
	defer c.mu.Unlock()
	return msg.PDUSessionCreateResponse{Uplink: c.leg(c.access).uplink, Downlink: c.relay.downlink}, nil
}

// connectToAnchor gives a relay its anchor's N9 tunnel, so that the I-UPF stops buffering uplink and forwards it.
func (s *SMF) connectToAnchor(ctx context.Context, c *session, a *msg.Anchorage) error {
	c.flows, c.addresses, c.relay.uplink, c.relay.switched = a.Subscription.AllFlows(), a.Addresses, a.Uplink, true
	c.announced = s.resource(c)
	return s.sync(ctx, c)
}

// switchAnchor has the anchor send its downlink to a relay.
func (s *SMF) switchAnchor(ctx context.Context, c *session, request msg.PDUSessionUpdateRequest) (*msg.Anchorage, error) {
	request.Session, request.GNB, request.AMF, request.Downlink = c.id, c.gnb, c.amf, c.relay.downlink
	updated, err := bus.Call(ctx, s.node, c.relay.smf, request)
	c.relay.switched = err == nil
	return updated.Anchorage, err
}

// relayRules gives a relay its rules. With no QER, packets keep their QFI; the anchor limits and counts them.
func (d *draft) relayRules(r *relay) *draft {
	d.URRs, d.QERs = nil, nil
	d.tunnelled(smfclient.PDR{ID: uplinkID, Precedence: defaultRoutePrecedence, Source: smfclient.Access, FAR: uplinkID}, &d.l.uplink, d.l.chooseID)
	d.tunnelled(smfclient.PDR{ID: downlinkID, Precedence: defaultRoutePrecedence, Source: smfclient.Core, FAR: downlinkID}, &r.downlink, 0)
	far := smfclient.FAR{ID: uplinkID, Action: smfclient.Buffer, Destination: smfclient.Core, Tunnel: r.uplink}
	if r.uplink.IsValid() {
		far.Action = smfclient.Forward
	}
	d.FARs = append(d.FARs, far)
	return d
}

// releaseFor acts on a release according to its cause. Some causes end only a path or a preparation. If the session
// itself ends and has a second SMF, that one is told too, unless the release came from it.
func (s *SMF) releaseFor(ctx context.Context, c *session, from string, cause msg.ReleaseCause) error {
	var other string
	switch {
	case cause == msg.Cancelled && !c.tentative:
		return nil // This SMF had the session before the move that was cancelled, so the UE still needs it.
	case cause == msg.MovedTo4G:
		return s.leftForEPS(ctx, c)
	case cause == msg.ContextTransferred:
		s.deleteLater(c)
		return nil
	case cause == msg.Cancelled && c.relay != nil && c.relay.createdAnchor:
		return errors.Join(msg.Release(ctx, s.node, c.relay.smf, c.id, ""), s.end(ctx, c))
	case cause != msg.Cancelled && c.relay != nil:
		other = c.relay.smf
	case c.proxiesISMF:
		other = c.ismf
	}
	c.cause = cause
	if cmp.Or(other, from) != from {
		// The other SMF goes first. If that request is lost, this SMF still has the session, so a repeated release
		// can reach the other again.
		_, err := bus.Call(ctx, s.node, other, msg.ReleaseSMContextRequest{Session: c.id, Cause: cause})
		if err != nil && !errors.Is(err, msg.ErrNoSession) {
			return err
		}
	}
	return s.end(ctx, c)
}

// deleteLater removes a relay from the table at once, so that the UE may come back to a new one. Its rules stay for
// DrainTime, for the packets in flight.
func (s *SMF) deleteLater(c *session) {
	s.forget(c)
	s.node.After(DrainTime, func(ctx context.Context) error { return c.ifAlive(func() error { return s.end(ctx, c) }) })
}
