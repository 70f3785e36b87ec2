package smf

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/influence"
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

// outcomes are the requests that a session does not follow, and whose applications know it.
type outcomes struct {
	failed map[*policy]string // by the cell that it was tried from; it is not repeated there
	lost   []*choice          // they gave way to others
}

// An admission is what a new session is to be established with, and afterwards whether that path could be built.
type admission struct {
	serial       uint64 // of the session that it replaces, so that the same requests reach it
	subscription topology.Session
	chosen       *choice   // it decides the anchor
	others       []*choice // the rest of what it follows
	outcomes
	change    *msg.PathChange
	failure   error
	tentative bool
	n9        msg.Tunnel // of the I-UPF that it is behind, if any
}

// reconsider moves a session to the path that the requests now ask for, and tells the applications how that ended.
func (s *SMF) reconsider(ctx context.Context, c *session) error {
	c.reselecting.Lock()
	defer c.reselecting.Unlock()
	for {
		c.mu.Lock()
		settled, gnb, old := !c.released && !c.replaced && c.state != msg.Activating && !c.barsReadyTunnels() && c.relay == nil, c.gnb, c.path
		change := msg.PathChange{UE: c.id.UE, Session: c.id.Number, Addresses: c.addresses, Source: c.anchor.Name}
		c.mu.Unlock()
		if !settled {
			return nil
		}
		maps.DeleteFunc(c.failed, func(p *policy, from string) bool { return from != gnb || p.withdrawn.Load() })
		wanted, lost := s.choose(c.id, c.subscription.DNN, gnb, c.serial, func(p *policy) bool { return c.failed[p] != "" && p.of(old.applied) == nil })
		chosen := s.nextChoice(c, old, wanted)
		if chosen == nil {
			return s.notifyLost(ctx, c, lost, change)
		}
		if err := s.tryChoice(ctx, c, old, chosen, change); err != nil {
			return err
		}
	}
}

// nextChoice returns the oldest of the wanted choices that the path does not yet meet, or nil. It sets the result's
// coApplied to the choices that the path must serve together with it.
func (s *SMF) nextChoice(c *session, old path, wanted []*choice) *choice {
	i := slices.IndexFunc(wanted, func(w *choice) bool {
		was := w.of(old.applied)
		return c.failed[w.policy] == "" && (!w.repeats(was) || !slices.Equal(sorted(was.Nearest(s.topology)), sorted(w.Nearest(s.topology))))
	})
	if i < 0 {
		return nil
	}
	chosen := wanted[i]
	for _, w := range wanted {
		was := w.of(old.applied)
		switch {
		case c.failed[w.policy] != "":
			chosen.coApplied = append(chosen.coApplied, was)
		case was != nil || w == chosen:
			chosen.coApplied = append(chosen.coApplied, w)
		}
	}
	return chosen
}

func (c *choice) repeats(was *choice) bool {
	return was != nil && was.Access == c.Access && was.Server == c.Server
}

// tryChoice tries one choice, which ends up either applied or failed.
func (s *SMF) tryChoice(ctx context.Context, c *session, old path, chosen *choice, change msg.PathChange) error {
	for _, was := range old.applied {
		if chosen.overlaps(was) {
			change.Source = was.Exit
		}
	}
	was := chosen.of(old.applied)
	same := chosen.repeats(was)
	if same {
		chosen.steered = was.steered
	}
	var err error
	switch {
	case c.changesAnchor(chosen.Request, chosen.Decision):
		err = s.redirect(ctx, c, old, chosen, &change)
	case s.accessOf(chosen) == old.access && chosen.Exit == change.Source:
		err = s.moveTo(ctx, c, old, chosen)
	default:
		err = s.relocate(ctx, c, old, chosen, change)
	}
	if err != nil {
		c.failed[chosen.policy] = chosen.at.Name
	}
	// Only the ready tunnels were to change, which the application is not told of. The UE's next move tries again.
	if same {
		return nil
	}
	return s.notify(ctx, chosen, change, err)
}

func sorted(names []string) []string { return slices.Sorted(slices.Values(names)) }

func (s *SMF) accessOf(chosen *choice) *upf {
	return s.upf(cmp.Or(s.accessFor(chosen.coApplied), chosen.Access))
}

// pathFor returns the path that a choice makes of an old one. Other requests keep their routes and ready tunnels.
// A UPF that does not announce hop-on gets no ready tunnels, so handovers there are path switches.
func (s *SMF) pathFor(ctx context.Context, old path, chosen *choice) (p path, err error) {
	p = s.routed(old, chosen)
	p.access, p.server = s.accessOf(chosen), chosen.Server
	ready, last := s.readyFor(chosen.coApplied, chosen.at)
	ready = slices.DeleteFunc(ready, func(gnb string) bool { return !s.topology.Covers(s.node.Name, gnb) })
	outside := func(gnb string) bool { return !last.Request.Area.Holds(s.topology.GNB(gnb).Position) }
	if last != nil && s.shares(last.policy, last.Decision, p.access) && !slices.ContainsFunc(ready, outside) {
		p.service, err = s.shared(ctx, last.policy, p.access)
	} else if s.has(p.access, smfclient.Candidates) {
		p.cells = influence.Decision{Ready: ready}.Nearest(s.topology)
	}
	return p, err
}

// routed returns only the choices and routes that a path has once it follows one more choice.
func (s *SMF) routed(old path, chosen *choice) path {
	kept := slices.DeleteFunc(slices.Clone(old.applied), chosen.supersedes)
	routes := slices.DeleteFunc(slices.Clone(old.routes), func(r route) bool {
		return slices.ContainsFunc(old.applied, func(was *choice) bool { return was.Subscription == r.owner && chosen.supersedes(was) })
	})
	pattern, filters := route{owner: chosen.Subscription, exit: s.upf(chosen.Exit)}, chosen.Request.Filters
	if chosen.steered {
		pattern.server = chosen.Server
	}
	// With no filters, the anchor's N6 is where everything goes anyway, and only the server's own traffic is steered.
	if chosen.steered && len(filters) == 0 {
		filters = influence.FiltersFor(s.Servers[chosen.Server])
	}
	applied := *chosen
	applied.coApplied = nil // Otherwise each choice would keep all the earlier ones from being garbage collected.
	return path{applied: append(kept, &applied), routes: reroute(routes, pattern, influence.Descriptions(filters)...)}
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
		err = s.askApplication(ctx, chosen, change)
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
			c.routes = s.routed(old, chosen).routes
			if c.next != nil {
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
			if p.access != c.access || !p.hasReadyTunnels() || p.service != c.service {
				// No candidate stays active through this change, so the FAR must name the tunnel that is in use.
				c.ran = c.serving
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
		err = s.askApplication(ctx, chosen, *change)
	}
	if err == nil {
		err = s.commandUE(ctx, c, &admission{
			serial: c.serial, subscription: c.subscription, chosen: chosen, others: old.applied, outcomes: c.outcomes, change: change,
		})
	}
	c.replaced = err == nil
	if err != nil {
		return errors.Join(err, s.abandon(ctx, c, old))
	}
	return nil
}

func (s *SMF) commandUE(ctx context.Context, c *session, r *admission) error {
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
