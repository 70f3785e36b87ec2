package smf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A crossing is a session's handover to the other system, from its preparation until the source is released.
type crossing struct {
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
	bus.Listen(n, s.cancelCrossing)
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

// export readies some sessions for 4G, and returns their contexts as the receiver wants them: only the IWF converts for itself.
func (s *SMF) export(ctx context.Context, receiver, source string, sessions []msg.SessionRecord) *msg.SMContexts {
	contexts := &msg.SMContexts{Asked: len(sessions)}
	for _, r := range sessions {
		contexts.Failure = errors.Join(contexts.Failure, s.with(r.ID, func(c *session) error {
			err := s.addBearers(ctx, c, source, r.EBIs)
			if err == nil {
				contexts.PDU = append(contexts.PDU, s.contextOf(c, r.EBIs))
			}
			return err
		}))
	}
	if receiver == topology.IWF {
		return contexts
	}
	return eps.To4G(contexts)
}

// addBearers gives the anchor an uplink tunnel for each bearer, unless another gateway is to take its place.
func (s *SMF) addBearers(ctx context.Context, c *session, source string, ebis []uint8) error {
	if err := s.beginCrossing(ctx, c, false); err != nil {
		return err
	}
	if err := s.detach(ctx, c, source); err != nil || s.topology.PGWFor(c.anchor.Name).Name != "" {
		return err
	}
	var bearers []bearer
	for i, ebi := range ebis[:min(len(ebis), len(c.flows))] {
		bearers = append(bearers, bearer{ebi: ebi, qfi: c.flows[i].QFI, uplink: new(c.access.newTunnel())})
	}
	return s.change(ctx, c, func() { c.bearers = bearers })
}

func (s *SMF) contextOf(c *session, ebis []uint8) msg.PDUSessionContext {
	kind := c.subscription
	described := msg.PDUSessionContext{DNN: kind.DNN, SessionIdentity: msg.SessionIdentity{
		ID: c.id, Slice: kind.Slice, Type: kind.Type, Addresses: c.addresses, AMBR: kind.AMBR,
		SMF: s.node.Name, PGW: cmp.Or(s.topology.PGWFor(c.anchor.Name).SMF, s.node.Name),
	}}
	for i, f := range c.flows {
		mapped := msg.MappedFlow{QoSFlow: f}
		if i < len(ebis) {
			mapped.EBI = ebis[i]
		}
		if i < len(c.bearers) {
			mapped.Uplink = *c.bearers[i].uplink
		}
		described.Flows = append(described.Flows, mapped)
	}
	return described
}

// beginCrossing first ends the last one, which is open if its last message was lost, or its old rules are draining.
func (s *SMF) beginCrossing(ctx context.Context, c *session, fromEPS bool) error {
	if c.crossing != nil && c.crossing.before.onEPS == fromEPS {
		if err := s.turnBack(ctx, c); err != nil {
			return err
		}
	}
	if c.onEPS != fromEPS {
		return fmt.Errorf("session %s is in the other system: release it", c.id)
	}
	if err := s.retire(ctx, c); err != nil {
		return err
	}
	c.crossing = &crossing{begun: s.node.Clock.Now(), before: c.plan}
	return nil
}

// takeRelocation takes the contexts that the IWF has converted, or else gives this SMF's to the node that asks.
func (s *SMF) takeRelocation(ctx context.Context, from string, m msg.RelocationRequest) error {
	if m.SM != nil {
		return s.receive(ctx, m.Peer, from, m.UE, msg.Hint{Target: m.Target}, m.SM)
	}
	return bus.Tell(ctx, s.node, from, msg.RelocationResponse{UE: m.UE, SM: s.export(ctx, from, m.Source, m.Sessions)})
}

func (s *SMF) push(ctx context.Context, _ string, m msg.HandoverNotification) error {
	if s.direction(m.Hint) != msg.To4G {
		return fmt.Errorf("%q does not say that %s is going to 4G", m.Hint, m.UE)
	}
	return bus.Tell(ctx, s.node, m.To, msg.RelocationRequest{UE: m.UE, SM: s.export(ctx, m.To, m.Source, m.Sessions)})
}

// gather sends the MME both contexts, with those of any other SMFs. The answer goes to the AMF.
func (s *SMF) gather(ctx context.Context, amf string, m msg.MMContextTransfer) error {
	contexts := s.export(ctx, topology.MME, m.Source, eps.At(s.node.Name, m.Sessions))
	for _, smf := range eps.SMFs(m.Sessions) {
		if smf != s.node.Name {
			response, err := bus.Call(ctx, s.node, smf, msg.SMContextRequest{Hint: msg.Hint{Target: m.Target}, Source: m.Source, Sessions: eps.At(smf, m.Sessions)})
			if err != nil {
				return err
			}
			contexts = msg.Merge(contexts, response.SM)
		}
	}
	return bus.Tell(ctx, s.node, topology.MME, msg.RelocationRequest{UE: m.UE, Target: m.Target, Peer: amf, MM: m.MM, SM: contexts, Downlink: m.Downlink})
}

// modifyBearers moves the downlink to the S-GW. A flow whose bearer was refused is no longer told apart.
func (s *SMF) modifyBearers(ctx context.Context, sgw string, m msg.ModifyBearerRequest) error {
	if err := bus.Tell(ctx, s.node, sgw, msg.ModifyBearerResponse{Session: m.Session}); err != nil {
		return err
	}
	return s.with(m.Session, func(c *session) error {
		if c.bearers == nil {
			return fmt.Errorf("the handover of %s was cancelled: move it again", c.id)
		}
		lost := func(f topology.QoSFlow) bool {
			b, _ := c.bearerOf(f)
			return !m.Downlinks[b.ebi].IsValid()
		}
		return s.change(ctx, c, func() {
			c.flows = slices.DeleteFunc(slices.Clone(c.flows), lost)
			c.bearers, c.onEPS = directed(c.bearers, m.Downlinks), true
		})
	})
}

// directed returns the bearers that have a downlink tunnel among some, each with it.
func directed(bearers []bearer, downlinks map[uint8]msg.Tunnel) (kept []bearer) {
	for _, b := range bearers {
		if b.downlink = downlinks[b.ebi]; b.downlink.IsValid() {
			kept = append(kept, b)
		}
	}
	return kept
}

func (s *SMF) cancelCrossing(ctx context.Context, _ string, m msg.RelocationCancel) error {
	return s.eachOf(m.UE, func(c *session) error {
		if c.crossing == nil || m.Originated < c.crossing.begun {
			return nil
		}
		return s.turnBack(ctx, c)
	})
}

// turnBack puts a session as it was before its crossing. An I-SMF that this SMF inserted for a return goes.
func (s *SMF) turnBack(ctx context.Context, c *session) error {
	before := c.crossing.before
	c.crossing = nil
	if !before.onEPS && before.armed() {
		before.ran = c.ran // The ready tunnels have gone meanwhile, and with them the one that was active.
	}
	err := s.change(ctx, c, func() { c.plan = before })
	inserted := c.driven()
	if before.onEPS {
		c.ismf, c.drives = "", false
	}
	return errors.Join(err, s.giveBack(ctx, c, inserted))
}

// eachOf runs a procedure on each of a UE's sessions here.
func (s *SMF) eachOf(ue string, procedure func(*session) error) (err error) {
	for number := range uint8(maxSessionID) {
		if c := s.session(msg.SessionID{UE: ue, Number: number + 1}); c != nil {
			err = errors.Join(err, c.ifAlive(func() error { return procedure(c) }))
		}
	}
	return err
}

// maxSessionID is the highest PDU Session ID (TS 24.007 clause 11.2.3.1b).
const maxSessionID = 15

// leftForEPS follows the release of the gNB. Where another gateway has taken over, only the addresses stay, as its.
func (s *SMF) leftForEPS(ctx context.Context, c *session) error {
	if c.crossing == nil || c.crossing.before.onEPS {
		return nil // The UE has come back since.
	}
	if c.ismf, c.drives = "", false; s.topology.PGWFor(c.anchor.Name).Name != "" {
		c.lent = true
		return s.end(ctx, c)
	}
	s.endCrossing(c)
	return nil
}

// endCrossing makes a crossing final, and has the old system's uplink rules removed a little later.
func (s *SMF) endCrossing(c *session) {
	c.crossing = nil
	c.draining.Start(s.node, DrainTime, &c.mu, func(ctx context.Context) error {
		if c.released {
			return nil
		}
		attached := !c.detached
		err := s.retire(ctx, c)
		if err == nil && attached {
			// A gNB refuses ready tunnels in the midst of a handover, whose end then brings them.
			_ = s.change(ctx, c, func() { c.detached = false })
			s.reconsiderLater(c)
		}
		return err
	})
}

// retire removes the rules of the system that a session is not in.
func (s *SMF) retire(ctx context.Context, c *session) error {
	c.draining.Stop()
	return s.change(ctx, c, func() {
		if c.offN3 = c.onEPS; !c.onEPS && c.bearers != nil {
			c.bearers, c.detached = nil, true
		}
	})
}
