package smf

import (
	"context"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/msg"
)

// steer routes a flow to the UPF at a server's location. If that does not face the RAN, the one
// that does becomes an uplink classifier (TS 23.502 clause 4.3.5.4).
func (s *SMF) steer(ctx context.Context, af string, m msg.SteeringRequest) (response msg.SteeringResponse, err error) {
	if c := s.session(m.Session); c != nil {
		c.reselecting.Lock()
		defer c.reselecting.Unlock()
	}
	err = s.with(m.Session, func(c *session) error {
		exit := s.upf(s.topology.UPFOf(m.Server).Name)
		if exit == nil || c.relay != nil || exit.DNN != c.subscription.DNN {
			return fmt.Errorf("controls no UPF of data network %q at server %s", c.subscription.DNN, m.Server)
		}
		if slices.ContainsFunc(c.routes, func(r route) bool { return r.filter == m.Filter && r.owner != af }) {
			return fmt.Errorf("an application's request routes %q: move it with a newer request", m.Filter)
		}
		response.Path = slices.Compact([]string{c.access.Name, exit.Name})
		return s.change(ctx, c, func() { c.routes = reroute(c.routes, route{owner: af, exit: exit}, m.Filter) })
	})
	return response, err
}

// reroute returns routes in which some flows go the way of a pattern, whichever way they went before.
func reroute(routes []route, pattern route, filters ...string) []route {
	routes = slices.DeleteFunc(slices.Clone(routes), func(r route) bool { return slices.Contains(filters, r.filter) })
	for _, pattern.filter = range filters {
		routes = append(routes, pattern)
	}
	return routes
}
