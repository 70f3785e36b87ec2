package smf

import (
	"context"
	"errors"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// An sgw is an S-GW-C. It reuses an SMF's plans and PFCP client, since Sxa is the same protocol as N4, but serves
// none of an SMF's messages.
type sgw struct{ *SMF }

func (g sgw) serve() {
	bus.Handle(g.node, g.createSession)
	bus.Listen(g.node, g.modifyBearers)
	bus.Listen(g.node, func(context.Context, string, msg.ModifyBearerResponse) error { return nil })
	bus.Handle(g.node, g.deleteSession)
}

// createSession relays each bearer between S1-U and S5-U. A separate PGW has no tunnels for it yet, and is asked first.
func (g sgw) createSession(ctx context.Context, _ string, m msg.CreateSessionRequest) (response msg.CreateSessionResponse, err error) {
	pdn, u := m.Connection, g.upfs[0]
	var atPGW msg.CreateSessionResponse
	c := &session{id: pdn.ID, subscription: topology.Session{Type: pdn.Type}, relay: &relay{smf: pdn.PGW, createdAnchor: pdn.PGW != pdn.SMF}}
	if c.relay.createdAnchor {
		atPGW, err = bus.Call(ctx, g.node, pdn.PGW, m)
	}
	for _, b := range pdn.Bearers {
		if c.relay.createdAnchor {
			b.Uplink = atPGW.Uplinks[b.EBI]
		}
		c.bearers = append(c.bearers, bearer{ebi: b.EBI, uplink: new(u.newTunnel()), fromPGW: new(u.newTunnel()), toPGW: b.Uplink})
	}
	if err == nil {
		err = g.open(ctx, c, u)
	}
	if err != nil {
		return response, errors.Join(err, g.tellPGW(ctx, c, msg.Cancelled))
	}
	defer c.mu.Unlock()
	return c.created(), nil
}

func (c *session) created() msg.CreateSessionResponse {
	response := msg.CreateSessionResponse{Uplinks: map[uint8]msg.Tunnel{}}
	for _, b := range c.bearers {
		response.Uplinks[b.ebi] = *b.uplink
	}
	return response
}

// sgwRules gives an S-GW-U its rules. A bearer's downlink waits until the eNB's tunnel is known.
func (d *draft) sgwRules() *draft {
	d.Rules = smfclient.Rules{}
	for _, b := range d.c.bearers {
		up, down := uint32(b.ebi)*exitStep+uplinkID, uint32(b.ebi)*exitStep+downlinkID
		d.tunnelled(smfclient.PDR{ID: uint16(up), Source: smfclient.Access, FAR: up}, b.uplink, b.ebi)
		d.tunnelled(smfclient.PDR{ID: uint16(down), Source: smfclient.Core, FAR: down}, b.fromPGW, 0)
		toENB := b.downlinkFAR(down)
		toENB.Reference = smfclient.S1U
		d.FARs = append(d.FARs, smfclient.FAR{ID: up, Action: smfclient.Forward, Destination: smfclient.Core, Tunnel: b.toPGW, Reference: smfclient.S5U}, toENB)
	}
	return d
}

func (g sgw) modifyBearers(ctx context.Context, mme string, m msg.ModifyBearerRequest) error {
	return g.with(m.Session, func(c *session) error {
		if err := g.change(ctx, c, func() { c.bearers = withDownlinks(c.bearers, m.Downlinks) }); err != nil {
			return err
		}
		onward := msg.ModifyBearerRequest{Session: c.id, Downlinks: map[uint8]msg.Tunnel{}}
		for _, b := range c.bearers {
			onward.Downlinks[b.ebi] = *b.fromPGW
		}
		if err := bus.Tell(ctx, g.node, c.relay.smf, onward); err != nil {
			return err
		}
		return bus.Tell(ctx, g.node, mme, msg.ModifyBearerResponse{Session: c.id})
	})
}

// deleteSession tells the PGW before it deletes the S-GW-U's rules, so that no downlink is sent to a deleted
// tunnel.
func (g sgw) deleteSession(ctx context.Context, _ string, m msg.DeleteSessionRequest) (msg.DeleteSessionResponse, error) {
	return msg.DeleteSessionResponse{}, g.deleting(m, func(c *session) error {
		err := g.tellPGW(ctx, c, m.Cause)
		if m.Cause == msg.MovedTo5G {
			g.deleteLater(c)
			return err
		}
		return errors.Join(err, g.end(ctx, c))
	})
}

// tellPGW passes a deletion on. An SMF hears of a cancellation from the 5G side.
func (g sgw) tellPGW(ctx context.Context, c *session, cause msg.ReleaseCause) error {
	if cause == msg.Cancelled && !c.relay.createdAnchor {
		return nil
	}
	return msg.DeleteSession(ctx, g.node, c.relay.smf, c.id, cause)
}
