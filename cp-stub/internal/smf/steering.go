package smf

import (
	"context"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/msg"
)

// influence routes a flow to the UPF at a server's location. If that is not the root, the root
// becomes an uplink classifier with a branch to it (TS 23.502 clause 4.3.5.4).
func (s *SMF) influence(ctx context.Context, _ string, m msg.TrafficInfluenceRequest) (response msg.TrafficInfluenceResponse, err error) {
	err = s.with(m.Session, func(c *session) error {
		location := s.topology.UPFOf(m.Server).Name
		i := slices.IndexFunc(s.upfs, func(u *upf) bool { return u.Name == location && u.DNN == c.subscription.DNN })
		if i < 0 {
			return fmt.Errorf("controls no UPF of data network %q at server %s", c.subscription.DNN, m.Server)
		}
		c.root.steer(m.Filter, s.upfs[i])
		response.Path = slices.Compact([]string{c.root.upf.Name, location})
		return s.sync(ctx, c)
	})
	return response, err
}

// steer moves a filter to the branch that leads to exit, and prunes branches left without one.
func (l *leg) steer(filter string, exit *upf) {
	leadsToExit := func(b *branch) bool { return b.next.upf == exit }
	if exit != l.upf && !slices.ContainsFunc(l.branches, leadsToExit) {
		l.branches = append(l.branches, &branch{next: newLeg(exit), downlink: l.upf.newTunnel()})
	}
	for _, b := range l.branches {
		b.filters = slices.DeleteFunc(b.filters, func(f string) bool { return f == filter })
		if leadsToExit(b) {
			b.filters = append(b.filters, filter)
		}
	}
	l.branches = slices.DeleteFunc(l.branches, func(b *branch) bool { return len(b.filters) == 0 })
}
