package smf

import (
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// create establishes a PDU session (TS 23.502 clause 4.3.2).
func (s *SMF) create(ctx context.Context, amf string, m msg.CreateSMContextRequest) (msg.CreateSMContextResponse, error) {
	c := &session{id: m.Session, amf: amf, state: msg.Activating}
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := s.admit(c, m); err != nil {
		return msg.CreateSMContextResponse{}, err
	}
	if err := s.sync(ctx, c); err != nil {
		return msg.CreateSMContextResponse{}, errors.Join(err, s.end(ctx, c))
	}
	return msg.CreateSMContextResponse{Addresses: c.addresses, Resource: c.resource()}, nil
}

// admit anchors a session at the first UPF of its data network that has addresses for it.
func (s *SMF) admit(c *session, m msg.CreateSMContextRequest) error {
	c.subscription = s.subscription(m.Session)
	if c.subscription.DNN != m.DNN || c.subscription.Type != m.Type {
		return fmt.Errorf("session %s is not subscribed as %s on %q", m.Session, m.Type, m.DNN)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sessions[c.id] != nil {
		return fmt.Errorf("session %s exists: release it first", c.id)
	}
	for _, u := range s.upfs {
		if u.DNN != m.DNN {
			continue
		}
		if c.addresses = u.pool.take(m.Type); c.addresses != nil {
			c.anchor, c.root = u, newLeg(u)
			s.sessions[c.id] = c
			delete(s.usage, c.id)
			return nil
		}
	}
	return fmt.Errorf("no UPF of data network %q has free %s addresses: add to its pools", m.DNN, m.Type)
}

func (s *SMF) subscription(id msg.SessionID) topology.Session {
	for _, subscriber := range s.topology.Subscribers {
		if i := int(id.Number) - 1; subscriber.Name == id.UE && i >= 0 && i < len(subscriber.Sessions) {
			return subscriber.Sessions[i]
		}
	}
	return topology.Session{}
}

// update activates, deactivates or moves a session's user-plane connection.
func (s *SMF) update(ctx context.Context, _ string, m msg.UpdateSMContextRequest) (response msg.UpdateSMContextResponse, err error) {
	err = s.with(m.Session, func(c *session) error {
		response.Resource = c.resource()
		if m.State == msg.Activating {
			return nil // The UPF goes on buffering until the gNB's tunnel is known.
		}
		c.state, c.ran = m.State, m.Downlink
		return s.sync(ctx, c)
	})
	return response, err
}

// release ends a PDU session (TS 23.502 clause 4.3.4).
func (s *SMF) release(ctx context.Context, _ string, m msg.ReleaseSMContextRequest) (msg.ReleaseSMContextResponse, error) {
	return msg.ReleaseSMContextResponse{}, s.with(m.Session, func(c *session) error { return s.end(ctx, c) })
}

func (s *SMF) end(ctx context.Context, c *session) error {
	c.root = nil
	err := s.sync(ctx, c)
	if err == nil { // Otherwise a UPF may still be using the addresses.
		c.anchor.pool.free(c.addresses)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.sessions, c.id)
	return err
}

// with runs a procedure on a session, one at a time.
func (s *SMF) with(id msg.SessionID, procedure func(*session) error) error {
	s.mu.Lock()
	c := s.sessions[id]
	s.mu.Unlock()
	if c != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
	}
	if c == nil || c.root == nil {
		return fmt.Errorf("has no session %s: attach the UE first, to a data network of this SMF", id)
	}
	return procedure(c)
}

func (c *session) resource() msg.Resource {
	return msg.Resource{Session: c.id, Uplink: c.root.uplink, QFI: c.subscription.QFI}
}
