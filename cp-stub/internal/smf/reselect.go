package smf

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

const (
	// oldPathLifetime lets the packets in flight leave a UPF that the session has left.
	oldPathLifetime = 2 * time.Second
	// oldAddressLifetime is how long a UE has both sessions in SSC mode 3.
	oldAddressLifetime = 30 * time.Second
)

// An attempt is a request tried from a cell. One that failed is not repeated until either changes.
type attempt struct {
	policy *policy
	gnb    string
}

// An admission is what a new session is to have, and how its path came out.
type admission struct {
	serial       uint64 // of the session that it replaces, so that the same requests reach it
	subscription topology.Session
	chosen       *choice
	change       *msg.PathChange
	failure      error
}

// reconsider moves a session to the path that the requests now ask for, and tells the application how that ended.
func (s *SMF) reconsider(ctx context.Context, c *session) error {
	c.reselecting.Lock()
	defer c.reselecting.Unlock()
	c.mu.Lock()
	settled, gnb, old := !c.released && !c.replaced && c.state != msg.Activating, c.gnb, c.path
	change := msg.PathChange{UE: c.id.UE, Session: c.id.Number, Addresses: c.addresses, Source: c.anchor.Name}
	c.mu.Unlock()
	chosen := s.choose(c.id, c.subscription.DNN, gnb, c.serial)
	if !settled || chosen == nil || c.failed == (attempt{chosen.policy, gnb}) {
		return nil
	}
	if i := slices.IndexFunc(old.routes, func(r route) bool { return r.owner == chosen.Application }); i >= 0 {
		change.Source = old.routes[i].exit.Name
	}
	was := c.applied
	same := was != nil && was.policy == chosen.policy && was.Access == chosen.Access && was.Server == chosen.Server
	if same {
		chosen.steered = was.steered
	}
	var err error
	switch {
	case same && slices.Equal(sorted(was.Nearest(s.topology)), sorted(chosen.Nearest(s.topology))):
		return nil
	case c.changesAnchor(chosen.Request, chosen.Decision):
		err = s.redirect(ctx, c, old, chosen, &change)
	case chosen.Access == old.access.Name && chosen.Exit == change.Source:
		err = s.moveTo(ctx, c, old, chosen)
	default:
		err = s.relocate(ctx, c, old, chosen, change)
	}
	if c.failed = (attempt{chosen.policy, gnb}); err == nil {
		c.applied, c.failed = chosen, attempt{}
	}
	if same { // Only the ready tunnels followed the UE, and the next move tries again.
		return nil
	}
	return s.notify(ctx, chosen, change, err)
}

func sorted(names []string) []string { return slices.Sorted(slices.Values(names)) }

// pathFor returns the path that a choice makes of an old one. Other applications' routes stay.
// A UPF that does not announce hop-on gets no ready tunnels, so handovers there are path switches.
func (s *SMF) pathFor(ctx context.Context, old path, chosen *choice) (p path, err error) {
	p = path{access: s.upf(chosen.Access), routes: s.routesFor(old, chosen), server: chosen.Server}
	if s.shares(chosen.policy, chosen.Decision, p.access) {
		p.service, err = s.shared(ctx, chosen.policy, p.access)
	} else if s.has(p.access, smfclient.Candidates) {
		p.cells = chosen.Nearest(s.topology)
	}
	return p, err
}

func (s *SMF) routesFor(old path, chosen *choice) []route {
	pattern := route{owner: chosen.Application, exit: s.upf(chosen.Exit)}
	if chosen.steered {
		pattern.server = chosen.Server
	}
	others := slices.DeleteFunc(slices.Clone(old.routes), func(r route) bool { return r.owner == pattern.owner })
	if len(chosen.Request.Filters) == 0 && !chosen.steered {
		return others // The anchor's N6 is where everything goes anyway.
	}
	return reroute(others, pattern, chosen.Request.Descriptions()...)
}

// relocate moves flows to another UPF and keeps the anchor. The new path is built beside the old,
// which carries the traffic until the application has agreed, and again if anything fails.
func (s *SMF) relocate(ctx context.Context, c *session, old path, chosen *choice, change msg.PathChange) error {
	unsteered := *chosen
	unsteered.steered = false
	err := s.buildBeside(ctx, c, old, &unsteered)
	if err == nil && chosen.steered {
		err = s.steerEarly(ctx, c, old, chosen)
	}
	if err == nil {
		err = s.consult(ctx, chosen, change)
	}
	if err == nil {
		err = s.buildBeside(ctx, c, old, chosen)
	}
	if err == nil {
		err = s.moveTo(ctx, c, old, chosen)
	}
	if err != nil {
		return errors.Join(err, s.abandon(ctx, c, old))
	}
	return nil
}

func (s *SMF) buildBeside(ctx context.Context, c *session, old path, chosen *choice) error {
	next, err := s.pathFor(ctx, old, chosen)
	if err != nil {
		return err
	}
	return c.do(func() error { return s.change(ctx, c, func() { c.next = &next }) })
}

// steerEarly has the old UPF send the application's flows to the new server, ahead of the move.
func (s *SMF) steerEarly(ctx context.Context, c *session, old path, chosen *choice) error {
	return c.do(func() error {
		return s.change(ctx, c, func() {
			if c.routes = s.routesFor(old, chosen); c.next != nil {
				next := *c.next
				next.routes, c.next = c.routes, &next
			}
		})
	})
}

func (s *SMF) abandon(ctx context.Context, c *session, old path) error {
	return c.ifAlive(func() error { return s.change(ctx, c, func() { c.path, c.next = old, nil }) })
}

// moveTo puts a session on a choice's path. The UPFs that it leaves keep their rules a little longer.
func (s *SMF) moveTo(ctx context.Context, c *session, old path, chosen *choice) error {
	p, err := s.pathFor(ctx, old, chosen)
	if err != nil {
		return err
	}
	return c.do(func() error {
		for _, u := range append(c.exits(&old), old.access) {
			c.leg(u).keepUntil = s.node.Clock.Now() + oldPathLifetime
		}
		s.node.After(oldPathLifetime, func(ctx context.Context) error {
			return c.ifAlive(func() error { return s.sync(ctx, c) })
		})
		return s.change(ctx, c, func() {
			if p.access != c.access || !p.armed() || p.service != c.service {
				c.ran = c.serving // No candidate stays active through this.
			}
			c.path, c.next = p, nil
		})
	})
}

// redirect has the UE replace its session with one anchored at the chosen UPF (TS 23.502 clause 4.3.5).
// It notes the new session in change.
func (s *SMF) redirect(ctx context.Context, c *session, old path, chosen *choice, change *msg.PathChange) (err error) {
	if rejection := c.refusesAnchor(chosen.Request, chosen.Decision); rejection != nil {
		return errors.New(rejection.Detail)
	}
	if chosen.steered {
		err = s.steerEarly(ctx, c, old, chosen)
	}
	if err == nil {
		err = s.consult(ctx, chosen, *change)
	}
	if err == nil {
		err = s.command(ctx, c, &admission{serial: c.serial, subscription: c.subscription, chosen: chosen, change: change})
	}
	if c.replaced = err == nil; err != nil {
		return errors.Join(err, s.abandon(ctx, c, old))
	}
	return nil
}

func (s *SMF) command(ctx context.Context, c *session, r *admission) error {
	s.mu.Lock()
	s.redirections[c.id] = r
	s.mu.Unlock()
	defer func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.redirections, c.id)
	}()
	command := msg.PDUSessionModificationCommand{Number: c.id.Number}
	if r.chosen.Request.Mode(c.subscription.SSC) == 3 {
		command.Lifetime = oldAddressLifetime
	}
	_, err := bus.Call(ctx, s.node, c.id.UE, command)
	return cmp.Or(err, r.failure)
}
