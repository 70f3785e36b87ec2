package smf

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"sync/atomic"

	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// newSessionSerial is the serial of a session that is being created.
const newSessionSerial = math.MaxUint64

// A policy is an accepted path request.
type policy struct {
	msg.PolicyUpdateRequest
	lastOngoing uint64            // the serial of the newest session when it came
	timers      []func()          // each stops one that opens a window
	services    map[*upf]*service // guarded by SMF.sharing; nil once withdrawn
	withdrawn   atomic.Bool
}

func (p *policy) reaches(dnn string, serial uint64) bool {
	scope := p.Request.Sessions
	return p.Request.DNN == dnn && (scope == "" || (scope == influence.Ongoing) == (serial <= p.lastOngoing))
}

// addPolicy accepts a request that can be met, builds what can be built ahead, and starts on the ongoing sessions.
func (s *SMF) addPolicy(ctx context.Context, _ string, m msg.PolicyUpdateRequest) (msg.PolicyUpdateResponse, error) {
	s.mu.Lock()
	p := &policy{PolicyUpdateRequest: m, lastOngoing: s.created, services: map[*upf]*service{}}
	s.mu.Unlock()
	decision, rejection := s.assess(p)
	if rejection != nil {
		return msg.PolicyUpdateResponse{Rejection: rejection}, nil
	}
	access := s.upf(decision.Access)
	if m.Request.Area != nil && s.shares(p, decision, access) {
		if _, err := s.shared(ctx, p, access); err != nil {
			return msg.PolicyUpdateResponse{Rejection: influence.Reject(influence.NoResources, "no shared tunnels could be built: %v", err)}, nil
		}
	}
	for _, w := range m.Request.Windows {
		p.timers = append(p.timers, s.node.Clock.AfterFunc(w.Start.Sub(s.node.Clock.Date()), s.reconsiderAll))
	}
	s.mu.Lock()
	s.policies = append(s.policies, p)
	s.mu.Unlock()
	s.reconsiderAll()
	return msg.PolicyUpdateResponse{}, nil
}

// assess rejects a request that no cell of its area, or one of its ongoing sessions, could be given.
// It returns the decision for the first cell that can.
func (s *SMF) assess(p *policy) (decision influence.Decision, rejection *influence.Rejection) {
	r := p.Request
	rejection = influence.Reject(influence.NoSuitableUPF, "no gNB is in the area: widen it")
	for _, cell := range r.Cells(s.topology) {
		decision, rejection = influence.Decide(s.topology, r, cell)
		if rejection == nil {
			break
		}
	}
	r.Windows = nil // What is wrong now would be wrong then.
	for _, c := range s.all() {
		c.mu.Lock()
		at := s.topology.GNB(c.gnb)
		c.mu.Unlock()
		if rejection == nil && p.reaches(c.subscription.DNN, c.serial) && r.Covers(c.id.UE, at, s.node.Clock.Date()) {
			var d influence.Decision
			d, rejection = influence.Decide(s.topology, r, at)
			if rejection == nil {
				rejection = c.refusesAnchor(r, d)
			}
		}
	}
	return decision, rejection
}

func (c *session) changesAnchor(r influence.PathRequest, d influence.Decision) bool {
	return r.MovesAnchor() && d.Exit != c.anchor.Name
}

func (c *session) refusesAnchor(r influence.PathRequest, d influence.Decision) *influence.Rejection {
	if c.changesAnchor(r, d) && r.Mode(c.subscription.SSC) == 1 {
		return influence.Reject(influence.AnchorFixed, "it would move the anchor of session %s, in SSC mode 1: give trafficFilters, and no SSC mode above 1", c.id)
	}
	return nil
}

func (s *SMF) shares(p *policy, d influence.Decision, access *upf) bool {
	return d.Ready != nil && s.topology.Application(p.Application).Tunnels == "shared" && s.has(access, smfclient.SharedTunnels)
}

// withdraw forgets a request. Its sessions stay where they are, and its shared tunnels go with the last of them.
func (s *SMF) withdraw(ctx context.Context, _ string, m msg.PolicyDeletion) (err error) {
	s.mu.Lock()
	i := slices.IndexFunc(s.policies, func(p *policy) bool { return p.Subscription == m.Subscription })
	if i < 0 {
		s.mu.Unlock()
		return nil
	}
	p := s.policies[i]
	p.withdrawn.Store(true)
	s.policies = slices.Delete(s.policies, i, i+1)
	s.mu.Unlock()
	for _, stop := range p.timers {
		stop()
	}
	s.sharing.Lock()
	defer s.sharing.Unlock()
	for _, v := range p.services {
		err = errors.Join(err, s.leaveLocked(ctx, v))
	}
	p.services = nil
	return err
}

func (s *SMF) all() []*session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Collect(maps.Values(s.sessions))
}

func (s *SMF) reconsiderAll() {
	for _, c := range s.all() {
		s.reconsiderLater(c)
	}
}

func (s *SMF) reconsiderLater(c *session) {
	s.node.Go(func(ctx context.Context) error { return s.reconsider(ctx, c) })
}
