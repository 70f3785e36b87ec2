package influence

import (
	"cmp"
	"math"
	"slices"

	"hopon/cp-stub/internal/topology"
)

const (
	// maxCandidates is how many tunnels a UPF keeps ready for one session.
	maxCandidates = 8
	// neighbourhood is how far, in km, a UE with no area is expected to go before its next report.
	neighbourhood = 10
	// delayPerKm is the round trip in fibre, in ms.
	delayPerKm = 0.01
	// readyTunnelsBelow is a delay need in ms. A request that needs less cannot spare the time of a path switch, so
	// it gets ready tunnels.
	readyTunnelsBelow = 50
)

// A Decision is the path that meets a request.
type Decision struct {
	Access string   // the UPF that faces the RAN
	Exit   string   // the UPF whose N6 the server is on
	Server string   // the AS location
	Ready  []string // the gNBs to which tunnels are built in advance, nearest to the UE first
}

// Decide chooses the path for an authorised request, for a UE at a gNB: the one whose delay
// from the furthest potential gNB is least. Of equals, the application's first server wins.
func Decide(t *topology.Topology, r PathRequest, serving topology.GNB) (Decision, *Rejection) {
	potential := potentialGNBs(t, r.Area, serving)
	smf, _ := t.SMFOf(r.DNN) // The topology has one for every server's data network.
	var best Decision
	least := math.Inf(1)
	for _, server := range r.Suitable {
		exit := t.UPFOf(server)
		if exit.SMF != smf || r.MovesAnchor() && len(exit.Pools) == 0 {
			continue
		}
		if access, km := Access(t, exit, potential, r.Unsuitable); km*delayPerKm < least {
			best, least = Decision{Access: access, Exit: exit.Name, Server: server}, km*delayPerKm
		}
	}
	switch {
	case best.Server == "":
		return best, Reject(NoSuitableUPF, "no UPF at %v can carry the sessions: name other servers, or give trafficFilters and keep the anchor", r.Suitable)
	case r.MaxDelay > 0 && least > r.MaxDelay:
		return Decision{}, Reject(NoSuitableUPF, "the nearest server, %s, is %.2f ms away: raise maxAllowedUpLat, or name a nearer one", best.Server, least)
	case r.MaxDelay > 0 && r.MaxDelay < readyTunnelsBelow:
		for _, g := range potential {
			best.Ready = append(best.Ready, g.Name)
		}
	}
	return best, nil
}

// AllowsAccess reports whether a decision still meets its request if another UPF faces the RAN.
func (d Decision) AllowsAccess(t *topology.Topology, r PathRequest, serving topology.GNB, access string) bool {
	if access == d.Access {
		return true
	}
	u, exit := t.UPF(access), t.UPF(d.Exit)
	tooFar := func(g topology.GNB) bool {
		return r.MaxDelay > 0 && (g.Distance(u.Position)+u.Distance(exit.Position))*delayPerKm > r.MaxDelay
	}
	return !slices.Contains(r.Unsuitable, access) && !slices.ContainsFunc(potentialGNBs(t, r.Area, serving), tooFar)
}

// Access returns the UPF with N3 through which some gNBs best reach an exit UPF, and the distance in km from the
// furthest of them. That is the exit itself if it has N3. If there is no such UPF, the distance is infinite.
func Access(t *topology.Topology, exit topology.UPF, gnbs []topology.GNB, avoid []string) (name string, km float64) {
	km = math.Inf(1)
	for _, u := range t.UPFs {
		if !u.N3 || exit.N3 && u.Name != exit.Name || u.SMF != exit.SMF || u.DNN != exit.DNN || slices.Contains(avoid, u.Name) {
			continue
		}
		var longest float64
		for _, g := range gnbs {
			longest = max(longest, g.Distance(u.Position)+u.Distance(exit.Position))
		}
		if longest < km {
			name, km = u.Name, longest
		}
	}
	return name, km
}

// Cells returns the gNBs in the request's area.
func (r PathRequest) Cells(t *topology.Topology) []topology.GNB {
	return slices.DeleteFunc(slices.Clone(t.GNBs), func(g topology.GNB) bool { return !r.Area.Holds(g.Position) })
}

// potentialGNBs returns those of the area, or else the serving one's neighbours: it first, then by distance.
func potentialGNBs(t *topology.Topology, area *Area, serving topology.GNB) []topology.GNB {
	others := slices.DeleteFunc(slices.Clone(t.GNBs), func(g topology.GNB) bool {
		return g.Name == serving.Name || !area.Holds(g.Position) || area == nil && g.Distance(serving.Position) > neighbourhood
	})
	slices.SortStableFunc(others, func(a, b topology.GNB) int {
		return cmp.Compare(a.Distance(serving.Position), b.Distance(serving.Position))
	})
	return append([]topology.GNB{serving}, others...)
}

// Nearest returns as many of the ready gNBs as one session has candidates for.
func (d Decision) Nearest(t *topology.Topology) []string {
	n := min(len(d.Ready), maxCandidates)
	for len(t.TunnelKeys(d.Ready[:n]...)) > maxCandidates {
		n--
	}
	return d.Ready[:n]
}
