package smf

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// A session is a PDU session. Its path is a tree of UPFs, with the root facing the RAN.
type session struct {
	id           msg.SessionID
	amf          string
	subscription topology.Session
	anchor       *upf // owns the addresses
	addresses    []netip.Addr

	mu        sync.Mutex // held for a whole procedure
	root      *leg       // nil once released
	state     msg.UPState
	ran       msg.Tunnel // valid while activated
	installed []*leg     // those with a PFCP session, whether still in the tree or not
}

// A leg is a session's part on one UPF. Uplink that no branch takes leaves by its N6.
type leg struct {
	upf      *upf
	uplink   msg.Tunnel // where uplink arrives
	branches []*branch

	n4    *smfclient.Session
	rules smfclient.Rules // as the UPF has them
}

// A branch takes the uplink that matches a filter to another UPF, over N9.
type branch struct {
	filters  []string
	next     *leg
	downlink msg.Tunnel // where downlink from next arrives
}

func newLeg(u *upf) *leg { return &leg{upf: u, uplink: u.newTunnel()} }

func (l *leg) holds(other *leg) bool {
	return l != nil && (l == other || slices.ContainsFunc(l.branches, func(b *branch) bool { return b.next.holds(other) }))
}

// sync makes the UPFs match the session's path: new legs first, and old ones deleted last.
// After a failure, the path can be put back and sync called again.
func (s *SMF) sync(ctx context.Context, c *session) error {
	if c.root != nil {
		if err := s.syncTree(ctx, c, c.root, c.toRAN()); err != nil {
			return err
		}
	}
	for _, l := range slices.Clone(c.installed) {
		if !c.root.holds(l) {
			if err := s.uninstall(ctx, c, l); err != nil {
				return err
			}
		}
	}
	return nil
}

// syncTree installs a leg twice, since each end of N9 must learn the other's F-TEID.
// So no uplink enters a branch before its way back exists.
func (s *SMF) syncTree(ctx context.Context, c *session, l *leg, downlink smfclient.FAR) error {
	if err := s.install(ctx, c, l, downlink); err != nil {
		return err
	}
	for _, b := range l.branches {
		if err := s.syncTree(ctx, c, b.next, smfclient.FAR{Action: smfclient.Forward, Tunnel: b.downlink}); err != nil {
			return err
		}
	}
	return s.install(ctx, c, l, downlink)
}

func (s *SMF) install(ctx context.Context, c *session, l *leg, downlink smfclient.FAR) error {
	p := c.derive(l, downlink)
	changes := p.Since(l.rules)
	if len(changes) == 0 {
		return nil
	}
	response, err := s.overN4(ctx, func() (response smfclient.Message, err error) {
		if l.n4 != nil {
			return l.n4.Modify(ctx, changes...)
		}
		if l.n4, response, err = l.upf.association.Establish(ctx, append(changes, pdnType(c.subscription.Type))...); err == nil {
			c.installed = append(c.installed, l)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.byN4[l.n4] = c
		}
		return response, err
	})
	if err != nil {
		return err
	}
	for i, tunnel := range p.chosen {
		pdr := &p.PDRs[i]
		if *tunnel = response.Created(pdr.ID); !tunnel.IsValid() {
			return fmt.Errorf(`%s chose no F-TEID for PDR %d: set "f-teids: smf" for it`, l.upf.Name, pdr.ID)
		}
		pdr.Tunnel, pdr.Choose = *tunnel, 0
	}
	l.rules = p.Rules
	return nil
}

func (s *SMF) uninstall(ctx context.Context, c *session, l *leg) error {
	response, err := s.overN4(ctx, func() (smfclient.Message, error) { return l.n4.Delete(ctx) })
	if err != nil && response.Cause() != ie.CauseSessionContextNotFound {
		return err
	}
	c.installed = slices.DeleteFunc(c.installed, func(other *leg) bool { return other == l })
	s.account(c, response)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.byN4, l.n4)
	return nil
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
