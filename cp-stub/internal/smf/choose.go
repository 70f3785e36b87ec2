package smf

import (
	"cmp"
	"errors"
	"slices"

	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// These reasons go to the application whose request gave way. They do not name the request that won, since that may
// be another application's.
var (
	errDisplaced = errors.New("a newer request has taken some of its flows")
	errNoRoom    = errors.New("an older request needs another anchor, or another UPF to face the RAN")
)

// A choice is what a policy means for one session.
type choice struct {
	*policy
	influence.Decision
	steered   bool
	at        topology.GNB
	coApplied []*choice // all that the path serves once this is applied, including this, oldest first
	loss      error     // why it gives way to others, if it does
}

// choose returns the requests that a session is to follow, oldest first, and those that give way.
// A request that cannot be met from the UE's present cell is passed over, as is one that skip names.
func (s *SMF) choose(id msg.SessionID, dnn, gnb string, serial uint64, skip func(*policy) bool) (wanted, lost []*choice) {
	s.mu.Lock()
	defer s.mu.Unlock()
	at := s.topology.GNB(gnb)
	var covering []*choice
	for _, p := range s.policies {
		if !p.reaches(dnn, serial) || !p.Request.Covers(id.UE, at, s.node.Clock.Date()) || skip != nil && skip(p) {
			continue
		}
		if decision, rejection := influence.Decide(s.topology, p.Request, at); rejection == nil {
			covering = append(covering, &choice{policy: p, Decision: decision, steered: p.Request.SSC != nil, at: at})
		}
	}
	for {
		wanted = newest(covering)
		conflict := s.firstConflict(wanted)
		if conflict == nil {
			break
		}
		conflict.loss = errNoRoom // The requests that this one displaced are considered again in the next round.
	}
	for _, c := range covering {
		if !slices.Contains(wanted, c) {
			c.loss, lost = cmp.Or(c.loss, errDisplaced), append(lost, c)
		}
	}
	return wanted, lost
}

// newest keeps, of the choices whose flows overlap, the last.
func newest(all []*choice) (kept []*choice) {
	for _, c := range slices.Backward(all) {
		if c.loss == nil && !slices.ContainsFunc(kept, c.overlaps) {
			kept = append(kept, c)
		}
	}
	slices.Reverse(kept)
	return kept
}

// firstConflict returns the first choice that cannot be met beside those before it, or nil.
func (s *SMF) firstConflict(all []*choice) *choice {
	for i, c := range all {
		otherAnchor := func(o *choice) bool { return o.Request.MovesAnchor() && o.Exit != c.Exit }
		if c.Request.MovesAnchor() && slices.ContainsFunc(all[:i], otherAnchor) || s.accessFor(all[:i+1]) == "" {
			return c
		}
	}
	return nil
}

// accessFor returns a UPF that can face the RAN for all of some choices, or "".
// It prefers that of the newest with a delay need, and then that of the newest.
func (s *SMF) accessFor(all []*choice) string {
	var urgent, others []string
	for _, c := range slices.Backward(all) {
		others = append(others, c.Access)
		if c.Request.MaxDelay > 0 {
			urgent = append(urgent, c.Access)
		}
	}
	for _, u := range s.upfs {
		if u.N3 && u.DNN == all[0].Request.DNN {
			others = append(others, u.Name)
		}
	}
	for _, name := range append(urgent, others...) {
		if !slices.ContainsFunc(all, func(c *choice) bool { return !c.AllowsAccess(s.topology, c.Request, c.at, name) }) {
			return name
		}
	}
	return ""
}

func (c *choice) overlaps(other *choice) bool { return c.Request.Overlaps(other.Request) }

// supersedes reports whether applying a choice removes one that the session follows now. That includes the
// withdrawn requests of the same application, so that their routes do not pile up.
func (c *choice) supersedes(old *choice) bool {
	return c.policy == old.policy || c.overlaps(old) || c.Application == old.Application && old.withdrawn.Load()
}

// of returns the choice that a policy has among some, or nil.
func (p *policy) of(all []*choice) *choice {
	if i := slices.IndexFunc(all, func(c *choice) bool { return c.policy == p }); i >= 0 {
		return all[i]
	}
	return nil
}

// readyFor returns the gNBs that any of some choices needs ready, nearest to the UE first,
// and the newest choice that needs any.
func (s *SMF) readyFor(all []*choice, at topology.GNB) (ready []string, last *choice) {
	for _, c := range all {
		for _, gnb := range c.Ready {
			last = c
			if !slices.Contains(ready, gnb) {
				ready = append(ready, gnb)
			}
		}
	}
	distance := func(gnb string) float64 {
		if gnb == at.Name {
			return -1
		}
		return s.topology.GNB(gnb).Distance(at.Position)
	}
	slices.SortStableFunc(ready, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
	return ready, last
}
