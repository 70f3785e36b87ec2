package smf

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// change edits a session's plan and carries it out. If that fails, the old plan is carried out again.
func (s *SMF) change(ctx context.Context, c *session, edit func()) error {
	before := c.plan
	edit()
	err := s.apply(ctx, c)
	if err != nil {
		c.plan = before
		if stuck := s.apply(ctx, c); stuck != nil {
			err = errors.Join(err, fmt.Errorf("going back to the old path failed too: %w", stuck))
		}
	}
	return err
}

// apply carries out a session's plan. The gNB is told twice: before the UPFs change, so that it leaves the tunnels
// that are to go, and afterwards, so that it takes the new ones only once they exist.
func (s *SMF) apply(ctx context.Context, c *session) error {
	if err := s.announce(ctx, c); err != nil {
		return err
	}
	if err := s.sync(ctx, c); err != nil {
		return err
	}
	return s.announce(ctx, c)
}

// announce gives the gNB the session's uplink tunnel and ready tunnels, if they differ from those that it has.
func (s *SMF) announce(ctx context.Context, c *session) (err error) {
	if c.state != msg.Activated || c.pinned || c.relay != nil || c.leg(c.access).n4 == nil {
		return nil
	}
	r := s.resource(c)
	if r.Uplink != c.announced.Uplink || !slices.Equal(r.Ready, c.announced.Ready) {
		if _, err = bus.Call(ctx, s.node, c.gnb, msg.PDUSessionResourceModifyRequest{Resource: r}); err == nil {
			c.announced = r
		}
	}
	return err
}

// sync makes the UPFs match the session's plan. The exits come before the UPF that faces the RAN, and unused legs
// are deleted last, so that no packet is sent to rules that do not exist. It makes two passes, since each end of N9
// must learn the other's F-TEID. Until then a new exit buffers its downlink.
func (s *SMF) sync(ctx context.Context, c *session) error {
	var order []*upf
	if !c.released {
		order = append(c.exits(&c.path), c.access)
		if c.next != nil {
			order = append(append(order, c.exits(c.next)...), c.next.access)
		}
	}
	for _, u := range slices.Concat(order, order) {
		if err := s.install(ctx, c, c.leg(u)); err != nil {
			return fmt.Errorf("%s: %w", u.Name, err)
		}
	}
	var errs []error
	for _, l := range slices.Clone(c.legs) {
		if c.view(l.upf) == nil && (c.released || l.keepUntil <= s.node.Clock.Now()) {
			errs = append(errs, s.uninstall(ctx, c, l))
		}
	}
	return errors.Join(append(errs, s.releaseUnusedTunnels(ctx, c))...)
}

// install sends a UPF the difference between the rules that it has and those that it should.
func (s *SMF) install(ctx context.Context, c *session, l *leg) error {
	ready, err := s.wantedReadySet(ctx, c, l)
	if err != nil {
		return err
	}
	d := s.derive(c, l, ready)
	changes := append(d.Since(l.rulesInEffect(d.Rules, ready)), ready.since(s.hopOn, l)...)
	if len(changes) == 0 {
		return nil
	}
	changes = s.injectFault(l, changes)
	response, err := s.overN4(ctx, func() (response smfclient.Message, err error) {
		if l.n4 != nil {
			return l.n4.Modify(ctx, changes...)
		}
		if l.n4, response, err = l.upf.association.Establish(ctx, slices.Concat(changes, l.upf.sessionIEs(c), s.bar(c))...); err == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.byN4[l.n4] = c
		}
		return response, err
	})
	if err != nil {
		return err
	}
	err = errors.Join(d.learn(c, response), learnUplinks(ready.candidates, s.hopOn.Read(response).Created))
	l.rules, l.candidates = d.Rules, ready.candidates
	return errors.Join(err, s.join(ctx, l, ready.service))
}

// rulesInEffect returns the rules that install compares with the wanted ones. After a hop, the UPF sends downlink
// to another tunnel than the FAR last named. A FAR that names a tunnel again must then be sent even if it looks
// unchanged, and must ask for an End Marker. Giving the old FAR a TEID that differs brings about both.
func (l *leg) rulesInEffect(wanted smfclient.Rules, ready readySet) smfclient.Rules {
	rules := l.rules
	if len(l.ready()) == 0 {
		return rules
	}
	was, is := rules.FARs[downlinkFAR], wanted.FARs[downlinkFAR]
	losesReadyTunnels := ready.service != l.service || l.service == nil && len(ready.candidates) == 0
	if was.Action == smfclient.Forward && is.Tunnel.IsValid() && (losesReadyTunnels || was != is) {
		rules.FARs = slices.Clone(rules.FARs)
		rules.FARs[downlinkFAR].Tunnel = msg.Tunnel{Addr: is.Tunnel.Addr, TEID: ^is.Tunnel.TEID}
	}
	return rules
}

// uninstall deletes a leg's PFCP session, and adds its final usage. A UPF that no longer has the session counts as
// done.
func (s *SMF) uninstall(ctx context.Context, c *session, l *leg) error {
	if l.n4 != nil {
		response, err := s.overN4(ctx, func() (smfclient.Message, error) { return s.delete(ctx, c, l) })
		if err != nil && response.Cause() != ie.CauseSessionContextNotFound {
			return fmt.Errorf("%s: %w", l.upf.Name, err)
		}
		s.addUsage(c, response)
	}
	c.legs = slices.DeleteFunc(c.legs, func(other *leg) bool { return other == l })
	s.mu.Lock()
	delete(s.byN4, l.n4)
	s.mu.Unlock()
	return s.join(ctx, l, nil)
}

// overN4 gives an exchange the bus's delay each way.
func (s *SMF) overN4(ctx context.Context, exchange func() (smfclient.Message, error)) (smfclient.Message, error) {
	if err := s.node.Transit(ctx); err != nil {
		return smfclient.Message{}, err
	}
	response, err := exchange()
	if err != nil {
		return response, err
	}
	return response, s.node.Transit(ctx)
}
