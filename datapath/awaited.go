package datapath

import (
	"slices"
	"time"
	"unsafe"

	"hopon/datapath/internal/host"
)

const (
	// resolveTime is as long as the kernel tries by default.
	resolveTime = 3 * time.Second
	// leastResolveTime is what a host is given while its session has others that are still to be solicited.
	leastResolveTime = 250 * time.Millisecond

	// These limits are for all sessions. A session may take more of one only while it has less than
	// is left. So it gets half at most, and however many sessions ask for more, some is left for the next.
	maxAwaited      = 2048
	maxAwaitedBytes = 32 << 20
	// maxSolicited is half of the kernel's default gc_thresh3. Each takes an entry of the kernel's neighbour
	// table, and with that full, the host could resolve no gNB or SMF.
	maxSolicited = 512

	maxBytesForOneHop = 256 << 10
)

// An awaitingPacket is uplink that is finished but for its destination MAC address.
type awaitingPacket struct {
	punt  bpfPunt
	frame []byte
}

// size includes what it takes to keep the packet, which is most of it for a small one.
func (p *awaitingPacket) size() int { return len(p.frame) + int(unsafe.Sizeof(*p)) }

// An awaitedHop is a next hop on N6 whose MAC address is not known, with the packets for it in order.
type awaitedHop struct {
	host.NextHop
	packets []awaitingPacket
	bytes   int
	session uint32    // the slot of the session whose share it counts in
	since   time.Time // when it was solicited or, before that, first needed

	gateway    bool // it leads to other destinations
	unresolved bool // the kernel does not know it either; otherwise the kernel's notification is on its way
	solicited  bool
}

// An awaitedShare is what one session, or all of them, take of each limit.
type awaitedShare struct{ hops, solicited, bytes int }

// awaitedHops decides which packets may wait for a neighbour on N6, and when each neighbour is solicited
// and given up. A UE may send to a whole subnet at once, in which most hosts are off. It does no I/O.
type awaitedHops struct {
	byHop  map[host.NextHop]*awaitedHop
	shares map[uint32]awaitedShare // by the session's slot
	total  awaitedShare
}

func newAwaitedHops() awaitedHops {
	return awaitedHops{byHop: map[host.NextHop]*awaitedHop{}, shares: map[uint32]awaitedShare{}}
}

func (a *awaitedHops) count(session uint32, change awaitedShare) {
	add := func(s awaitedShare) awaitedShare {
		return awaitedShare{s.hops + change.hops, s.solicited + change.solicited, s.bytes + change.bytes}
	}
	a.total = add(a.total)
	a.shares[session] = add(a.shares[session])
	if a.shares[session] == (awaitedShare{}) {
		delete(a.shares, session)
	}
}

// add keeps a copy of a packet if there is room, and says whether the caller must solicit its next hop now.
// A gateway is exempt from the sessions' shares, since gateways are as few as the host's routes.
func (a *awaitedHops) add(hop host.NextHop, gateway bool, p awaitingPacket, now time.Time) (kept, solicit bool) {
	session := p.punt.Session
	share, w := a.shares[session], a.byHop[hop]
	hasBytes := share.bytes+p.size() <= maxAwaitedBytes-a.total.bytes
	hasHop := w != nil || share.hops < maxAwaited-a.total.hops
	if !gateway && (!hasBytes || !hasHop) {
		return false, false
	}
	if w == nil {
		w = &awaitedHop{NextHop: hop, session: session, since: now}
		a.byHop[hop] = w
		a.count(session, awaitedShare{hops: 1})
	}
	if w.bytes+p.size() > maxBytesForOneHop {
		return false, false
	}
	p.frame = slices.Clone(p.frame)
	w.packets = append(w.packets, p)
	w.bytes += p.size()
	a.count(session, awaitedShare{bytes: p.size()})
	w.gateway = w.gateway || gateway
	w.unresolved = w.unresolved || p.punt.Unresolved != 0
	return true, a.startSoliciting(w, session, now)
}

// startSoliciting reports whether a next hop is to be solicited now, in a session's name. That need
// not be the first session that sent to it, whose other hosts it would have to wait behind.
func (a *awaitedHops) startSoliciting(w *awaitedHop, session uint32, now time.Time) bool {
	hasRoom := w.gateway || a.shares[session].solicited < maxSolicited-a.total.solicited
	if w.solicited || !w.unresolved || !hasRoom {
		return false
	}
	a.count(w.session, awaitedShare{hops: -1})
	a.count(session, awaitedShare{hops: 1, solicited: 1})
	w.session, w.solicited, w.since = session, true, now
	return true
}

// take removes a next hop, and returns its packets. It returns none if that was not awaited.
func (a *awaitedHops) take(hop host.NextHop) []awaitingPacket {
	w := a.byHop[hop]
	if w == nil {
		return nil
	}
	delete(a.byHop, hop)
	a.count(w.session, awaitedShare{hops: -1})
	if w.solicited {
		a.count(w.session, awaitedShare{solicited: -1})
	}
	for _, p := range w.packets {
		a.count(p.punt.Session, awaitedShare{bytes: -p.size()})
	}
	return w.packets
}

// An awaitedReview is what the caller of review must do.
type awaitedReview struct {
	abandon []awaitingPacket
	cancel  []host.NextHop // given up while the kernel still tries, and so still has an entry
	solicit []*awaitedHop
}

// review gives up the next hops that have had their time, and gives their places to those that have waited longest.
func (a *awaitedHops) review(now time.Time) (r awaitedReview) {
	all := make([]*awaitedHop, 0, len(a.byHop))
	unsolicited := map[uint32]int{} // by session
	for _, w := range a.byHop {
		all = append(all, w)
		if w.unresolved && !w.solicited {
			unsolicited[w.session]++
		}
	}
	slices.SortFunc(all, func(v, w *awaitedHop) int { return v.since.Compare(w.since) })
	for _, w := range all {
		switch waited := now.Sub(w.since); {
		case waited >= resolveTime:
			r.abandon = append(r.abandon, a.take(w.NextHop)...)
		case waited >= leastResolveTime && w.solicited && !w.gateway && unsolicited[w.session] > 0:
			unsolicited[w.session]--
			r.abandon = append(r.abandon, a.take(w.NextHop)...)
			r.cancel = append(r.cancel, w.NextHop)
		}
	}
	for _, w := range all {
		if a.byHop[w.NextHop] == w && a.startSoliciting(w, w.session, now) {
			r.solicit = append(r.solicit, w)
		}
	}
	return r
}

// of lists the next hops for which a session's packets wait.
func (a *awaitedHops) of(session uint32) (hops []host.NextHop) {
	if a.shares[session].bytes == 0 {
		return nil
	}
	for hop, w := range a.byHop {
		if slices.ContainsFunc(w.packets, func(p awaitingPacket) bool { return p.punt.Session == session }) {
			hops = append(hops, hop)
		}
	}
	return hops
}
