package influence

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"hopon/cp-stub/internal/topology"
)

// Authorise checks a request against what its application may ask for. The request that it
// returns has its DNN, lists its UEs, and has only servers as suitable, none of them unsuitable.
// It tells an application nothing of the UEs and servers that are not its own.
func Authorise(t *topology.Topology, app topology.Application, servers map[string][]netip.Addr, r PathRequest, now time.Time) (PathRequest, *Rejection) {
	if rejection := r.check(now); rejection != nil {
		return r, rejection
	}
	if r.Callback != "" && r.Callback != app.Callback {
		return r, Reject(NotAuthorised, "notifications go only to the callback configured for %s: leave out notificationDestination", app.Name)
	}
	allowed := app.UEs
	if allowed == nil {
		for _, s := range t.Subscribers {
			allowed = append(allowed, s.Name)
		}
	}
	if r.AnyUE {
		r.UEs = allowed
	}
	for _, ue := range r.UEs {
		if !slices.Contains(allowed, ue) {
			return r, Reject(NotAuthorised, "%s may not influence UE %q: name its own UEs, or give anyUeInd", app.Name, ue)
		}
	}
	var own []netip.Addr
	for _, server := range app.Servers {
		own = append(own, servers[server]...)
	}
	slices.SortFunc(own, netip.Addr.Compare)
	own = slices.Compact(own)
	r.own = FiltersFor(own)
	for _, f := range r.Filters {
		if !f.within(own) {
			return r, Reject(NotAuthorised, "trafficFilters: %s reaches beyond the servers of %s: choose from %v", f.Address, app.Name, own)
		}
	}
	is := func(server, location string) bool {
		addr, _ := netip.ParseAddr(location)
		return location == server || location == t.UPFOf(server).Name || slices.Contains(servers[server], addr)
	}
	// Any UPF may be avoided, since one with no server can still face the RAN.
	avoided := slices.DeleteFunc(slices.Clone(r.Unsuitable), func(location string) bool { return t.UPF(location).Name != "" })
	for _, location := range slices.Concat(r.Suitable, avoided) {
		if !slices.ContainsFunc(app.Servers, func(server string) bool { return is(server, location) }) {
			return r, Reject(NotAuthorised, "%s has no server at %q: choose from %v, their addresses or their UPFs", app.Name, location, app.Servers)
		}
	}
	r.DNN = cmp.Or(r.DNN, t.UPFOf(app.Servers[0]).DNN)
	r.Suitable = slices.DeleteFunc(slices.Clone(app.Servers), func(server string) bool {
		isServer := func(location string) bool { return is(server, location) }
		return len(r.Suitable) > 0 && !slices.ContainsFunc(r.Suitable, isServer) || slices.ContainsFunc(r.Unsuitable, isServer) || t.UPFOf(server).DNN != r.DNN
	})
	if len(r.Suitable) == 0 {
		return r, Reject(NoSuitableUPF, "no server of data network %q is suitable and not unsuitable: change dnn or the lists", r.DNN)
	}
	return r, nil
}

func (r PathRequest) check(now time.Time) *Rejection {
	if r.AnyUE == (len(r.UEs) > 0) {
		return Reject(Invalid, "give either gpsis or anyUeInd")
	}
	if a := r.Area; a != nil && (a.West > a.East || a.South > a.North) {
		return Reject(Invalid, "the area is inside out: give west below east, and south below north")
	}
	for _, f := range r.Filters {
		if err := f.Check(); err != nil {
			return Reject(Invalid, "trafficFilters: %v", err)
		}
	}
	for _, w := range r.Windows {
		if !w.Stop.After(w.Start) || !w.Stop.After(now) {
			return Reject(Invalid, "a window is empty or over: give a stopTime after its startTime, and after %s", now.UTC().Format(time.RFC3339))
		}
	}
	return nil
}
