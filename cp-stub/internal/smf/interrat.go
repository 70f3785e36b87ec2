package smf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// An interRATHandover is a session's handover to the other system, from its preparation until the source is released.
type interRATHandover struct {
	begun   time.Duration
	before  plan   // to go back to
	iwf     string // if that is to be answered
	refused []uint8
	arrived bool // at a gNB that admitted it
}

func (s *SMF) serveEPS() {
	n := s.node
	bus.Listen(n, s.takeRelocation)
	bus.Listen(n, s.push)
	bus.Listen(n, s.gather)
	bus.Listen(n, func(context.Context, string, msg.RelocationResponse) error { return nil }) // It has prepared all that it can.
	bus.Listen(n, s.modifyBearers)
	bus.Handle(n, s.deleteSession)
	bus.Listen(n, s.cancelInterRAT)
	bus.Listen(n, s.takeContexts)
	bus.Listen(n, s.takeSetup)
	bus.Listen(n, s.takeArrival)
	bus.Handle(n, s.completeReturn)
	bus.Listen(n, s.takeAddresses)
}

// direction returns the indication that a hint amounts to, if any.
func (s *SMF) direction(h msg.Hint) string {
	switch {
	case s.topology.IsENB(h.Target) || h.Access == msg.EUTRAN:
		return msg.To4G
	case s.topology.GNB(h.Target).Name != "" || h.Access == msg.NR:
		return msg.To5G
	}
	return h.Indication
}

// beginInterRAT first ends the last one, which is open if its last message was lost, or its old rules are draining.
func (s *SMF) beginInterRAT(ctx context.Context, c *session, fromEPS bool) error {
	if c.interRAT != nil && c.interRAT.before.onEPS == fromEPS {
		if err := s.rollBackInterRAT(ctx, c); err != nil {
			return err
		}
	}
	if c.onEPS != fromEPS {
		return fmt.Errorf("session %s is in the other system: release it", c.id)
	}
	if err := s.removeOldRules(ctx, c); err != nil {
		return err
	}
	c.interRAT = &interRATHandover{begun: s.node.Clock.Now(), before: c.plan}
	return nil
}

func (s *SMF) cancelInterRAT(ctx context.Context, _ string, m msg.RelocationCancel) error {
	return s.eachOf(m.UE, func(c *session) error {
		if c.interRAT == nil || m.Originated < c.interRAT.begun {
			return nil
		}
		return s.rollBackInterRAT(ctx, c)
	})
}

// rollBackInterRAT puts a session as it was before its crossing. An I-SMF that this SMF inserted for a return goes.
func (s *SMF) rollBackInterRAT(ctx context.Context, c *session) error {
	before := c.interRAT.before
	c.interRAT = nil
	if !before.onEPS && before.hasReadyTunnels() {
		before.ran = c.ran // The ready tunnels have gone meanwhile, and with them the one that was active.
	}
	err := s.change(ctx, c, func() { c.plan = before })
	inserted := c.proxiedISMF()
	if before.onEPS {
		c.ismf, c.proxiesISMF = "", false
	}
	return errors.Join(err, s.cancelISMF(ctx, c, inserted))
}

// eachOf runs a procedure on each of a UE's sessions here.
func (s *SMF) eachOf(ue string, procedure func(*session) error) (err error) {
	for number := range uint8(msg.MaxSessionID) {
		if c := s.session(msg.SessionID{UE: ue, Number: number + 1}); c != nil {
			err = errors.Join(err, c.ifAlive(func() error { return procedure(c) }))
		}
	}
	return err
}

// endInterRAT makes a crossing final, and has the old system's uplink rules removed a little later.
func (s *SMF) endInterRAT(c *session) {
	c.interRAT = nil
	s.removeOldRulesLater(c, maxRemovalTries)
}

// maxRemovalTries is how often a UPF is asked to remove those rules.
const maxRemovalTries = 100

func (s *SMF) removeOldRulesLater(c *session, tries int) {
	c.draining.Start(s.node, DrainTime, &c.mu, func(ctx context.Context) error {
		if c.released {
			return nil
		}
		unpinned := !c.pinned
		err := s.removeOldRules(ctx, c)
		if err != nil && tries > 1 {
			s.removeOldRulesLater(c, tries-1)
			return nil
		}
		if err == nil && unpinned {
			// A gNB refuses ready tunnels in the midst of a handover, whose end then brings them.
			_ = s.change(ctx, c, func() { c.pinned = false })
			s.reconsiderLater(c)
		}
		return err
	})
}

// removeOldRules removes the rules of the system that a session is not in.
func (s *SMF) removeOldRules(ctx context.Context, c *session) error {
	c.draining.Stop()
	return s.change(ctx, c, func() {
		c.offN3 = c.onEPS
		if !c.onEPS && c.bearers != nil {
			c.bearers, c.pinned = nil, true
		}
	})
}
