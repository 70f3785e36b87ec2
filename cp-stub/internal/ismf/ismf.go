// Package ismf selects the intermediate SMF (I-SMF) of a session whose UE is outside the domain of its anchor's
// SMF. The scenario's variants say whether the AMF or that SMF selects, and both use this package. The I-SMF's own
// procedures are in package smf.
package ismf

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
)

const (
	// AnswerTimeout is how long each request of a selection or insertion may go unanswered.
	AnswerTimeout = 2 * time.Second
	// cacheLifetime is how long an answer of the NRF is used.
	cacheLifetime = time.Minute
	// maxCached bounds the answers kept. Further ones are used once.
	maxCached = 4096
	// selection is the name in the trace of a selector's decision.
	selection = "SMF Selection"
)

// A Selector chooses from its node's own table, and from what the NRF has told it.
type Selector struct {
	node     bus.Node
	topology *topology.Topology

	mu    sync.Mutex
	cache map[topology.DomainQuery]answer
}

type answer struct {
	msg.SMFDiscoveryResponse
	until time.Duration
}

// NewSelector returns a node's selector.
func NewSelector(node bus.Node, t *topology.Topology) *Selector {
	node.Trace.Declare(selection)
	return &Selector{node: node, topology: t, cache: map[topology.DomainQuery]answer{}}
}

// Select returns the SMFs to try, in order. If the first is the anchor's, no I-SMF is needed.
func (s *Selector) Select(ctx context.Context, q topology.DomainQuery) (smfs []string, _ error) {
	t := s.topology
	found, err := s.discover(ctx, q)
	if bus.IgnoreLoss(err) != nil {
		return nil, err
	}
	for _, smf := range slices.Concat(found.Chosen, t.ChooseSMFs(found.Domains, q), t.ChooseSMFs(t.DomainsAt(s.node.Name), q)) {
		if !slices.Contains(smfs, smf) {
			smfs = append(smfs, smf)
		}
	}
	if smfs == nil {
		return nil, errors.Join(fmt.Errorf("knows no SMF on the slice of %s that covers %s: add it to a domain, and see domain-table", q.Anchor, q.GNB), err)
	}
	s.node.Trace.Record(trace.Entry{From: s.node.Name, To: s.node.Name, Name: selection, Detail: fmt.Sprintf("%v at %s", smfs, q.GNB), Notable: true})
	return smfs, nil
}

func (s *Selector) discover(ctx context.Context, q topology.DomainQuery) (msg.SMFDiscoveryResponse, error) {
	if s.topology.Variants().NRF == "unused" {
		return msg.SMFDiscoveryResponse{}, nil
	}
	s.mu.Lock()
	maps.DeleteFunc(s.cache, func(_ topology.DomainQuery, a answer) bool { return a.until <= s.node.Clock.Now() })
	known, cached := s.cache[q]
	s.mu.Unlock()
	if cached {
		return known.SMFDiscoveryResponse, nil
	}
	found, err := bus.Call(ctx, s.node, topology.NRF, msg.SMFDiscoveryRequest{Query: q})
	if err != nil {
		return msg.SMFDiscoveryResponse{}, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.cache) < maxCached {
		s.cache[q] = answer{found, s.node.Clock.Now() + cacheLifetime}
	}
	return found, nil
}

// First tries some SMFs in turn, until one accepts.
func First(smfs []string, try func(smf string) error) error {
	var failures []error
	for _, smf := range smfs {
		err := try(smf)
		if err == nil {
			return nil
		}
		failures = append(failures, err)
	}
	return fmt.Errorf("no I-SMF of %v took the session: %w", smfs, errors.Join(failures...))
}
