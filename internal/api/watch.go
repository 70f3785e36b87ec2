package api

import (
	"hopon/internal/observe"
	"hopon/internal/session"
)

// A watch adds up what happens to a session from one look to the next.
type watch struct {
	listing session.Listing
	first   session.Traffic
	now     *observe.Session
	ended   bool
	ways    map[string]*way // by direction
	// unanswered counts the looks since a packet went to the SMF, while none has come from it.
	unanswered int
	surroundings
}

// A way is one direction of a session.
type way struct {
	Tally
	toCP     uint64                  // how many of those packets were for the SMF
	stops    map[stop]int            // how often each was among the latest drops
	peers    map[uint16]int          // for each PDR that has forwarded, the looks since then that found its peer out of reach
	awaiting map[observe.NextHop]int // the looks at which packets waited for each neighbour
}

// A stop is a reason for which a PDR's packets did not go their way.
type stop struct {
	pdr    uint16
	reason string
}

func newWatch(l session.Listing, first *observe.Session) *watch {
	newWay := func() *way {
		return &way{stops: map[stop]int{}, peers: map[uint16]int{}, awaiting: map[observe.NextHop]int{}}
	}
	w := &watch{listing: l, first: first.Traffic, now: first, ways: map[string]*way{Uplink: newWay(), Downlink: newWay()}}
	// A UE solicits a router only a few times, usually long before anyone asks.
	if to, from := packetsOfCP(first); to > 0 && from == 0 {
		w.unanswered = 1
	}
	return w
}

// packetsOfCP counts the packets that a session has sent to its SMF, and those that have come from it.
func packetsOfCP(seen *observe.Session) (to, from uint64) {
	for _, p := range seen.Rules.PDRs {
		counted := seen.PDRs[p.ID]
		met := counted.Forwarded.Packets
		for _, counters := range counted.DropCounters {
			met += counters.Packets
		}
		if far := seen.Rules.FAR(p.FAR); p.Source == session.CPFunction {
			from += met
		} else if far.Destination == session.CPFunction && far.Action == session.Forward {
			to += met
		}
	}
	return to, from
}

func (w *watch) lookAtCP(now *observe.Session) {
	wasTo, wasFrom := packetsOfCP(w.now)
	to, from := packetsOfCP(now)
	w.ways[Uplink].toCP += growth(wasTo, to)
	switch {
	case from > wasFrom:
		w.unanswered = 0
	case to > wasTo || w.unanswered > 0:
		w.unanswered++
	}
}

// look takes nil for a session that has ended.
func (w *watch) look(now *observe.Session) {
	if w.ended = now == nil; w.ended {
		return
	}
	for i := range now.Rules.PDRs {
		p := &now.Rules.PDRs[i]
		w.ways[directionOf(now.Rules, p)].add(p.ID, w.now.PDRs[p.ID], now.PDRs[p.ID])
	}
	w.lookAtCP(now)
	for _, hop := range now.Awaited {
		w.ways[Uplink].awaiting[hop]++
	}
	w.ways[Uplink].Forwarded = growth(w.first.Uplink.Packets, now.Traffic.Uplink.Packets)
	w.ways[Downlink].Forwarded = growth(w.first.Downlink.Packets, now.Traffic.Downlink.Packets)
	w.now, w.listing.Session = now, now.Rules
}

func (w *way) add(pdr uint16, was, is observe.PDR) {
	if is.Stopped > was.Stopped {
		w.stops[stop{pdr, "quota"}]++ // A FAR for quota action takes packets without dropping them.
	}
	for i, counters := range is.DropCounters {
		if i < len(was.DropCounters) {
			counters.Packets = growth(was.DropCounters[i].Packets, counters.Packets)
		}
		w.Dropped += counters.Packets
		for _, reason := range counters.Reasons[:min(counters.Packets, uint64(len(counters.Reasons)))] {
			w.stops[stop{pdr, reason}]++
		}
	}
	switch {
	case is.Peer == nil || is.Peer.State != observe.PathNoNeighbour && is.Peer.State != observe.PathSilent:
		delete(w.peers, pdr)
	case is.Forwarded.Packets > was.Forwarded.Packets || w.peers[pdr] > 0:
		w.peers[pdr]++
	}
}

func (w *way) isIdle() bool { return w.Tally == Tally{} && len(w.stops)+len(w.awaiting) == 0 }
