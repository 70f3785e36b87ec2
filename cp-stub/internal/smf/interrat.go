package smf

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// An interRATHandover is a session's handover between 5G and 4G, from its preparation until the source is released.
type interRATHandover struct {
	begun   time.Duration
	before  plan   // what a cancellation goes back to
	iwf     string // the IWF, if one waits for this SMF's answer
	refused []uint8
	arrived bool // the UE is at a gNB that admitted the session
}

func (s *SMF) serveEPS() {
	n := s.node
	bus.Listen(n, s.takeRelocation)
	bus.Listen(n, s.push)
	bus.Listen(n, s.gather)
	// The SMF has prepared its part before this comes, so there is nothing to do.
	bus.Listen(n, func(context.Context, string, msg.RelocationResponse) error { return nil })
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

// beginInterRAT starts a handover to the other system. It first finishes the previous one, which is still open if
// its last message was lost, or if its old rules have not been removed yet.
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

// rollBackInterRAT puts a session back as it was before the handover began. If this SMF inserted an I-SMF for a
// return to 5G, it cancels that too.
func (s *SMF) rollBackInterRAT(ctx context.Context, c *session) error {
	before := c.interRAT.before
	c.interRAT = nil
	if !before.onEPS && before.hasReadyTunnels() {
		// The ready tunnels were removed during the preparation, so the downlink stays on the tunnel named then.
		before.ran = c.ran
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

// endInterRAT makes a handover final. The old system's uplink rules stay for DrainTime, for the packets in flight.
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
			// Give the session its ready tunnels back. A gNB refuses them during a handover, which is no failure:
			// the end of that handover brings them.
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
