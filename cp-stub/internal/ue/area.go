package ue

import (
	"context"
	"errors"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// The network sends these two messages within a procedure that the UE began, so u.procedure is held already. The
// exception is a change to MICO, which does not need that lock.

func (u *UE) rejected(context.Context, string, msg.RegistrationReject) error {
	u.registered = false
	return u.accept(&msg.Grant{})
}

func (u *UE) reconfigured(_ context.Context, _ string, m msg.ConfigurationUpdateCommand) error {
	switch {
	case m.MICO != nil:
		u.regrant(m.MICO)
	case m.Register:
		u.node.After(0, func(ctx context.Context) error {
			u.procedure.Lock()
			defer u.procedure.Unlock()
			return u.update(ctx, purpose{registration: msg.Mobility})
		})
	default:
		return u.accept(m.Grant)
	}
	return nil
}

// changeAMF follows a handover command that names another AMF. If the target cannot be reached, the UE goes back.
func (u *UE) changeAMF(ctx context.Context, m msg.RRCReconfiguration) error {
	u.radio.Lock()
	cell, uplink := u.cell, u.uplink
	u.radio.Unlock()
	u.setCell(m.Target, m.Uplink)
	if err := bus.Tell(ctx, u.node, m.Target, msg.RRCReconfigurationComplete{Waiting: u.waiting}); err != nil {
		u.setCell(cell, uplink)
		return err
	}
	returned := u.onEPS
	if err := u.accept(m.Grant); err != nil || !returned {
		return err
	}
	// The AMF has the UE's context by now, so a registration that is lost costs nothing.
	return bus.IgnoreLoss(u.register(ctx, m.Target, u.amf, true, purpose{}))
}

// accept makes the UE's sessions those that the network lists.
func (u *UE) accept(g *msg.Grant) (err error) {
	u.amf, u.area, u.onEPS = g.AMF, g.Area, g.EPS
	for _, s := range u.Sessions() {
		same := func(r msg.SessionRecord) bool {
			return r.ID.Number == s.Number && slices.Equal(r.Addresses, s.Addresses)
		}
		if !slices.ContainsFunc(g.Sessions, same) {
			err = errors.Join(err, u.close(s))
		}
	}
	for _, r := range g.Sessions {
		if _, missing := u.Session(r.ID.Number); missing != nil {
			_, failed := u.open(r.ID.Number, u.config.Sessions[r.ID.Number-1], r.Addresses)
			err = errors.Join(err, failed)
		}
	}
	return err
}
