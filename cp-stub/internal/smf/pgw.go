package smf

import (
	"context"
	"errors"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A pgw is a PGW-C that is no SMF. It anchors sessions in 4G, with the addresses that they had in 5G.
type pgw struct{ *SMF }

func (g pgw) serve() {
	bus.Handle(g.node, g.createSession)
	bus.Listen(g.node, g.takeOver)
	bus.Handle(g.node, g.deleteSession)
}

// createSession gives a PGW-U the rules that an anchor has in 4G. Each bearer's EBI stands in for a QFI.
func (g pgw) createSession(ctx context.Context, _ string, m msg.CreateSessionRequest) (msg.CreateSessionResponse, error) {
	pdn, u := m.Connection, g.upfs[0]
	for _, other := range g.upfs {
		for _, pool := range g.topology.UPF(other.Replaces).Pools {
			if pool.Contains(pdn.Addresses[0]) {
				u = other
			}
		}
	}
	c := &session{id: pdn.ID, addresses: pdn.Addresses, addressOwner: pdn.SMF, plan: plan{onEPS: true, offN3: true, pinned: true}}
	for _, b := range pdn.Bearers {
		c.flows = append(c.flows, topology.QoSFlow{QFI: b.EBI, FiveQI: b.QCI, Port: b.TFT, MBR: b.MBR})
		c.bearers = append(c.bearers, bearer{ebi: b.EBI, qfi: b.EBI, uplink: new(u.newTunnel())})
	}
	c.subscription = topology.Session{DNN: pdn.APN, Type: pdn.Type, AMBR: pdn.AMBR, QFI: c.flows[0].QFI, Flows: c.flows[1:]}
	if err := g.open(ctx, c, u); err != nil {
		return msg.CreateSessionResponse{}, err
	}
	defer c.mu.Unlock()
	return c.created(), nil
}

// takeOver points the downlink at the S-GW, and then has the data network send it here.
func (g pgw) takeOver(ctx context.Context, sgw string, m msg.ModifyBearerRequest) error {
	if err := g.modifyBearers(ctx, sgw, m); err != nil {
		return err
	}
	return g.with(m.Session, func(c *session) error {
		err := g.RouteN6(c.anchor.Name, c.addresses, true)
		c.routed = err == nil
		return err
	})
}

// deleteSession gives the addresses back to their SMF, unless the handover failed and that has them still.
func (g pgw) deleteSession(ctx context.Context, _ string, m msg.DeleteSessionRequest) (msg.DeleteSessionResponse, error) {
	return msg.DeleteSessionResponse{}, g.deleting(m, func(c *session) (err error) {
		if c.routed {
			err = g.RouteN6(c.anchor.Name, c.addresses, false)
		}
		if err = errors.Join(err, g.end(ctx, c)); err != nil || m.Cause == msg.Cancelled {
			return err
		}
		return bus.TellUntilHeard(ctx, g.node, c.addressOwner, msg.AddressRelease{Addresses: c.addresses})
	})
}
