package smf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// create answers a Create SM Context Request. Depending on the request and the gNB, this SMF becomes the session's
// I-SMF, its anchor behind an I-SMF, or its only SMF.
func (s *SMF) create(ctx context.Context, amf string, m msg.CreateSMContextRequest) (msg.CreateSMContextResponse, error) {
	if m.Anchor == "" {
		s.releaseRetained(ctx, amf, m.Session)
	}
	switch {
	case m.Anchor != "":
		return s.intermediate(ctx, amf, m)
	case !s.topology.Covers(s.node.Name, m.GNB):
		return s.createOutsideDomain(ctx, amf, m)
	}
	return s.createAnchor(ctx, amf, m, msg.Tunnel{})
}

// createAnchor establishes a PDU session (TS 23.502 clause 4.3.2). If the path that an application asked
// for cannot be built, it gets the ordinary one, unless it was to replace a session that is still there.
func (s *SMF) createAnchor(ctx context.Context, amf string, m msg.CreateSMContextRequest, n9 msg.Tunnel) (msg.CreateSMContextResponse, error) {
	replaced := msg.SessionID{UE: m.Session.UE, Number: m.Replaces}
	s.mu.Lock()
	r := s.redirections[replaced]
	s.mu.Unlock()
	if r == nil {
		r = s.admission(m)
		if all, i := s.topology.Subscriber(m.Session.UE).Sessions, int(m.Session.Number)-1; i >= 0 && i < len(all) {
			r.subscription = all[i]
		}
	}
	if r.subscription.DNN != m.DNN || r.subscription.Type != m.Type {
		return msg.CreateSMContextResponse{}, fmt.Errorf("session %s is not subscribed as %s on %q", m.Session, m.Type, m.DNN)
	}
	r.n9 = n9
	response, err := s.establish(ctx, amf, m, r)
	if r.chosen == nil {
		return response, err
	}
	r.failure = err
	if err != nil && s.session(replaced) == nil {
		if m.Replaces == 0 && len(r.others) > 0 {
			// Several requests applied, and any of them may have caused the failure. So the session starts with
			// none, and reconsider tries each once it is up.
			r.chosen, r.others, r.failure = nil, nil, nil
			return s.establish(ctx, amf, m, r)
		}
		response, err = s.establish(ctx, amf, m, r)
	}
	if err == nil {
		r.change.Session, r.change.Addresses = m.Session.Number, response.Resource.Addresses
	}
	if err == nil && m.Replaces == 0 {
		for _, chosen := range r.chosen.coApplied {
			s.node.Go(func(ctx context.Context) error { return s.notify(ctx, chosen, *r.change, r.failure) })
		}
	}
	return response, err
}

// admission chooses the path requests that a new session follows from its start. If one of them needs a certain
// anchor, that one leads.
func (s *SMF) admission(m msg.CreateSMContextRequest) *admission {
	r := &admission{change: &msg.PathChange{UE: m.Session.UE}}
	if wanted, _ := s.choose(m.Session, m.DNN, m.GNB, newSessionSerial, nil); wanted != nil {
		i := max(0, slices.IndexFunc(wanted, func(c *choice) bool { return c.Request.MovesAnchor() }))
		r.chosen, r.others = wanted[i], slices.Concat(wanted[:i], wanted[i+1:])
		r.chosen.coApplied = wanted
	}
	return r
}

// establish creates a session on the path that an admission gives, and installs it on its UPFs. A failure leaves
// nothing behind.
func (s *SMF) establish(ctx context.Context, amf string, m msg.CreateSMContextRequest, r *admission) (response msg.CreateSMContextResponse, err error) {
	c := &session{id: m.Session, amf: amf, subscription: r.subscription, serial: r.serial, gnb: m.GNB, hopped: make(chan struct{}), gnbTunnels: tunnelsByGNB{}}
	c.state, c.tentative, c.createdAt, c.flows = msg.Activating, r.tentative, s.node.Clock.Now(), r.subscription.AllFlows()
	if r.n9.IsValid() {
		c.state, c.ran, c.serving, c.pinned = msg.Activated, r.n9, r.n9, true
	}
	c.outcomes = outcomes{map[*policy]string{}, r.lost}
	maps.Copy(c.failed, r.failed)
	chosen := r.chosen
	if r.failure != nil {
		c.failed[chosen.policy], chosen = m.GNB, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := s.admit(c, chosen); err != nil {
		return response, err
	}
	if chosen != nil {
		for _, other := range r.others {
			c.path = s.routed(c.path, other)
		}
		c.path, err = s.pathFor(ctx, c.path, chosen)
	} else if access, _ := influence.Access(s.topology, c.anchor.UPF, []topology.GNB{s.topology.GNB(c.gnb)}, nil); access != "" {
		c.access = s.upf(access)
	} else if r.n9.IsValid() {
		c.access = c.anchor
	} else {
		err = fmt.Errorf(`no UPF of data network %q has N3: remove "n3: false" from one`, m.DNN)
	}
	if err == nil {
		err = s.sync(ctx, c)
	}
	if err != nil {
		return response, errors.Join(err, s.end(ctx, c))
	}
	c.announced = s.resource(c)
	return msg.CreateSMContextResponse{Resource: c.announced}, nil
}

// admit anchors a session where a request says, or else at the first UPF of its data network that has addresses for it.
func (s *SMF) admit(c *session, chosen *choice) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sessions[c.id] != nil {
		return fmt.Errorf("session %s exists: release it first", c.id)
	}
	for _, u := range s.upfs {
		if u.DNN != c.subscription.DNN || len(u.Pools) == 0 || chosen != nil && chosen.Request.MovesAnchor() && u.Name != chosen.Exit {
			continue
		}
		if u.Addresses == "smf" {
			c.addresses = u.pool.take(c.subscription.Type)
			if c.addresses == nil {
				continue
			}
		}
		s.created++
		c.anchor, c.serial, s.sessions[c.id] = u, cmp.Or(c.serial, s.created), c
		delete(s.usage, c.id)
		return nil
	}
	return fmt.Errorf("no UPF that could anchor it in data network %q has free %s addresses: add to the pools", c.subscription.DNN, c.subscription.Type)
}

// update activates, deactivates or moves a session's user-plane connection.
func (s *SMF) update(ctx context.Context, from string, m msg.UpdateSMContextRequest) (response msg.UpdateSMContextResponse, err error) {
	amf := cmp.Or(m.AMF, from)
	err = s.with(m.Session, func(c *session) (err error) {
		switch {
		case m.State == msg.Activating: // The UPF goes on buffering until the gNB's tunnel is known.
			response, err = s.prepareForGNB(ctx, c, amf, m)
		case m.Restore && c.relay == nil:
			err = s.restore(ctx, c, amf, m)
		case c.proxiesISMF:
			response, err = s.relayUpdate(ctx, c, c.ismf, amf, m)
		default:
			err = s.connect(ctx, c, amf, m)
		}
		if c.relay != nil && from == c.relay.smf {
			response.N9 = c.relay.downlink
		}
		return err
	})
	return response, err
}

// connect gives the UPF that faces the RAN the state that an AMF reports.
func (s *SMF) connect(ctx context.Context, c *session, amf string, m msg.UpdateSMContextRequest) error {
	c.amf, c.gnb, c.gnbFromAMF, c.serving, c.ismf, c.proxiesISMF = amf, m.GNB, false, m.Downlink, "", false
	s.reconsiderLater(c)
	ready, _ := c.announced.ReadyAt(m.GNB)
	if c.state == msg.Activating && ready.Downlink == m.Downlink && m.Downlink.IsValid() {
		c.state = msg.Activated
		return nil // The gNB uses a ready tunnel, so its first packet tells the UPF, with no need for N4.
	}
	err := s.change(ctx, c, func() { c.state, c.ran, c.pinned, c.flows = m.State, m.Downlink, false, without(c.flows, m.Refused) })
	if err == nil && c.relay != nil && (m.Restore || !c.relay.switched && c.state == msg.Activated) {
		_, err = s.switchAnchor(ctx, c, msg.PDUSessionUpdateRequest{Restore: m.Restore})
	}
	return err
}

// release ends a PDU session (TS 23.502 clause 4.3.4).
func (s *SMF) release(ctx context.Context, from string, m msg.ReleaseSMContextRequest) (msg.ReleaseSMContextResponse, error) {
	return msg.ReleaseSMContextResponse{}, s.with(m.Session, func(c *session) error {
		if m.Originated != 0 && m.Originated < c.createdAt {
			return nil
		}
		return s.releaseFor(ctx, c, from, m.Cause)
	})
}

// end deletes a session from its UPFs, and then frees its addresses.
func (s *SMF) end(ctx context.Context, c *session) error {
	c.released = true
	err := s.sync(ctx, c)
	if err == nil && !c.addressesAtPGW { // The addresses are not freed if a UPF may still be using them.
		c.anchor.pool.free(c.addresses)
	}
	s.forget(c)
	return err
}

func (s *SMF) forget(c *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sessions[c.id] == c {
		delete(s.sessions, c.id)
	}
}

func (s *SMF) session(id msg.SessionID) *session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sessions[id]
}

// with runs a procedure on a session, one at a time.
func (s *SMF) with(id msg.SessionID, procedure func(*session) error) error {
	c := s.session(id)
	if c == nil {
		return fmt.Errorf("has no session %s: %w", id, msg.ErrNoSession)
	}
	return c.do(func() error { return procedure(c) })
}

func (c *session) do(procedure func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.released {
		return fmt.Errorf("session %s has ended: %w", c.id, msg.ErrNoSession)
	}
	return procedure()
}

// ifAlive is do for timers and other background work, for which it is no failure that the session has ended.
func (c *session) ifAlive(procedure func() error) error {
	if err := c.do(procedure); !errors.Is(err, msg.ErrNoSession) {
		return err
	}
	return nil
}
