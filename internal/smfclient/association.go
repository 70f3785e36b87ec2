package smfclient

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// An Association is this SMF's PFCP association with one UPF.
type Association struct {
	UPF      netip.AddrPort
	Response Message // the Association Setup Response

	client *Client
}

// NodeID returns the client's Node ID.
func (c *Client) NodeID() *ie.IE { return c.nodeID }

// Heartbeat sends a Heartbeat Request.
func (c *Client) Heartbeat(ctx context.Context, upf netip.AddrPort) (Message, error) {
	return c.Request(ctx, upf, message.MsgTypeHeartbeatRequest, 0, ie.NewRecoveryTimeStamp(c.recovery))
}

// AwaitReady sends heartbeats to a UPF that is starting, until one is answered or ctx ends.
func (c *Client) AwaitReady(ctx context.Context, upf netip.AddrPort) error {
	for patience := 20 * time.Millisecond; ctx.Err() == nil; patience += patience / 8 {
		attempt, cancel := context.WithTimeout(ctx, patience)
		_, err := c.Heartbeat(attempt, upf)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) && !errors.Is(err, ErrNoAnswer) {
			return err
		}
	}
	return fmt.Errorf("no answer to heartbeats from %s: %w", upf.Addr(), context.Cause(ctx))
}

// Associate sets up an association, adding any further IEs to the request.
func (c *Client) Associate(ctx context.Context, upf netip.AddrPort, more ...*ie.IE) (*Association, error) {
	ies := append([]*ie.IE{c.NodeID(), ie.NewRecoveryTimeStamp(c.recovery)}, more...)
	response, err := c.Request(ctx, upf, message.MsgTypeAssociationSetupRequest, 0, ies...)
	if err != nil {
		return nil, err
	}
	return &Association{UPF: upf, Response: response, client: c}, nil
}

// Recall returns an association that an earlier client set up, and sends nothing. This client must have that one's
// address and Config.Recovery, or the UPF takes it for a restarted SMF.
func (c *Client) Recall(upf netip.AddrPort) *Association { return &Association{UPF: upf, client: c} }

// ChoosesTEIDs reports whether the UPF announced FTUP.
func (a *Association) ChoosesTEIDs() bool {
	const ftup = 0x10
	features := a.Response.Find(ie.UPFunctionFeatures)
	return features != nil && len(features.Payload) > 0 && features.Payload[0]&ftup != 0
}

// Release ends the association, and with it every session on it.
func (a *Association) Release(ctx context.Context) error {
	c := a.client
	if _, err := c.Request(ctx, a.UPF, message.MsgTypeAssociationReleaseRequest, 0, c.NodeID()); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for seid, s := range c.sessions {
		if s.association == a {
			delete(c.sessions, seid)
		}
	}
	return nil
}
