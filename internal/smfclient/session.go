package smfclient

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// A Session is one PFCP session.
type Session struct {
	LocalSEID uint64

	association *Association
	remoteSEID  atomic.Uint64 // atomic, since a report may arrive before the Establishment Response is handled
}

// Establish creates a session from the given IEs, to which it adds Node ID and F-SEID.
func (a *Association) Establish(ctx context.Context, ies ...*ie.IE) (*Session, Message, error) {
	s, ies := a.begin(ies)
	response, err := a.client.Request(ctx, a.UPF, message.MsgTypeSessionEstablishmentRequest, 0, ies...)
	s, err = s.established(response, err)
	return s, response, err
}

// begin registers a new session, and returns it with the IEs of its request. It is registered before the request is
// sent, so that a report which overtakes the response finds it.
func (a *Association) begin(ies []*ie.IE) (*Session, []*ie.IE) {
	c := a.client
	c.mu.Lock()
	c.lastSEID++
	s := &Session{LocalSEID: c.lastSEID, association: a}
	c.sessions[s.LocalSEID] = s
	c.mu.Unlock()

	v4, v6 := byFamily(c.addr)
	return s, slices.Concat([]*ie.IE{c.NodeID(), ie.NewFSEID(s.LocalSEID, v4, v6)}, ies)
}

// established takes the outcome of an establishment. It returns the session if that succeeded, and else forgets it.
func (s *Session) established(response Message, err error) (*Session, error) {
	if err == nil {
		err = s.learnSEID(response)
	}
	if err != nil {
		s.forget()
		return nil, err
	}
	return s, nil
}

// Recall returns a session that an earlier client established, and sends nothing.
func (a *Association) Recall(localSEID, remoteSEID uint64) *Session {
	c, s := a.client, &Session{LocalSEID: localSEID, association: a}
	s.remoteSEID.Store(remoteSEID)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.sessions[localSEID], c.lastSEID = s, max(c.lastSEID, localSEID)
	return s
}

func (s *Session) learnSEID(response Message) error {
	if i := response.Find(ie.FSEID); i != nil {
		if fields, err := i.FSEID(); err == nil {
			s.remoteSEID.Store(fields.SEID)
			return nil
		}
	}
	return fmt.Errorf("%s accepted a session but gave no valid F-SEID", response.Peer.Addr())
}

// RemoteSEID returns the UPF's SEID.
func (s *Session) RemoteSEID() uint64 { return s.remoteSEID.Load() }

// Modify sends a Session Modification Request.
func (s *Session) Modify(ctx context.Context, ies ...*ie.IE) (Message, error) {
	return s.association.client.Request(ctx, s.association.UPF, message.MsgTypeSessionModificationRequest, s.RemoteSEID(), ies...)
}

// Delete sends a Session Deletion Request. The response holds the final usage.
func (s *Session) Delete(ctx context.Context, ies ...*ie.IE) (Message, error) {
	response, err := s.association.client.Request(ctx, s.association.UPF, message.MsgTypeSessionDeletionRequest, s.RemoteSEID(), ies...)
	if err == nil || response.Cause() == ie.CauseSessionContextNotFound {
		s.forget()
	}
	return response, err
}

func (s *Session) forget() {
	c := s.association.client
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.sessions, s.LocalSEID)
}

// Created returns the F-TEID that the UPF chose for a PDR, or the zero Tunnel.
func (m Message) Created(pdr uint16) Tunnel {
	for _, created := range m.Groups(ie.CreatedPDR) {
		if tunnel := created.fteid(); tunnel.IsValid() && created.Number(ie.PDRID) == uint64(pdr) {
			return tunnel
		}
	}
	return Tunnel{}
}
