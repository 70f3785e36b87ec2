package api

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"hopon/internal/observe"
	"hopon/internal/session"
)

const (
	// fewLooks is longer than a neighbour or an SMF that is there takes to answer.
	fewLooks = 4
	// maxHopsShown is how many silent next hops get a finding each.
	maxHopsShown = 3
)

// findings needs the watch's surroundings, and N4's record for a session that has ended meanwhile.
func (w *watch) findings(record *observe.EndedSessions) []Finding {
	seid := w.listing.Session.SEID
	found := slices.Concat(w.stopsOf(Uplink), w.stopsOf(Downlink))
	if w.ended {
		last := Finding{Outcome: "no_session", Detail: "the session ended while it was watched", Remedy: "see the SMF's log for the cause"}
		if ended := record.Find(func(e *observe.EndedSession) bool { return e.SEID == seid }, 1); ended != nil {
			last = endedFinding(ended[0])
		}
		found = append(found, last)
	} else {
		found = append(found, w.conclude(found)...)
	}
	for i := range found {
		found[i].SEID = seid
	}
	return found
}

// conclude says what the stops that were found leave unsaid of a live session.
func (w *watch) conclude(stops []Finding) (found []Finding) {
	up, down := w.ways[Uplink], w.ways[Downlink]
	// Open5GS gives IPv4 sessions these rules too, and has no answer for them. An answer may also be in the buffer.
	if w.unanswered >= fewLooks && w.now.Rules.UEAddress().V6.IsValid() && w.now.Traffic.Buffered == 0 {
		found = append(found, w.noAdvertisement())
		if down.isIdle() && (w.ue.Is6() || up.toCP > 0 && up.toCP >= up.Forwarded) {
			return found
		}
	}
	switch {
	case up.isIdle() && down.isIdle() && stops == nil:
		return append(found, w.noneArriving())
	case up.Forwarded > 0 && down.isIdle() && !slices.ContainsFunc(stops, explainsSilence):
		return append(found, w.noReplies())
	case stops != nil:
		return found
	case up.isIdle():
		return append(found, w.noUplink())
	case up.Forwarded == 0 || down.Forwarded == 0:
		return append(found, Finding{Outcome: "none_arriving", Detail: "too little arrived to tell", Remedy: "ask again, with a longer --for"})
	}
	f := Finding{
		Outcome: "forwarded", Detail: "the UPF forwards both ways and drops nothing of the session" + w.possiblyNoSuchUE(),
		Remedy: "if the UE still lacks service, look beyond the UPF, starting from `upf capture`",
	}
	w.addUnsolicited(&f)
	return append(found, f)
}

// explainsSilence is false of uplink that is dropped beside uplink that leaves, such as a phone's stray packets.
func explainsSilence(f Finding) bool {
	return f.Direction == Downlink || slices.Contains([]string{"no_neighbour", "peer_silent", "quota"}, f.Outcome)
}

// pdrsOf lists those of one direction.
func (w *watch) pdrsOf(direction string) (pdrs []*session.PDR) {
	for i := range w.now.Rules.PDRs {
		if p := &w.now.Rules.PDRs[i]; directionOf(w.now.Rules, p) == direction {
			pdrs = append(pdrs, p)
		}
	}
	return pdrs
}

// stopsOf lists what the UPF itself knows to be in the way, the most frequent drops first.
func (w *watch) stopsOf(direction string) (found []Finding) {
	add := func(outcome, detail, remedy string) {
		f := Finding{Direction: direction, Outcome: outcome, Detail: detail, Remedy: cmp.Or(remedy, reasons[outcome].remedy)}
		if !slices.Contains(found, f) {
			found = append(found, f)
		}
	}
	seen, pdrs := w.ways[direction], w.pdrsOf(direction)
	if len(pdrs) == 0 {
		add("no_pdr", "the session has no PDR for this direction", "see the SMF's log for why it has made none")
	}
	for _, s := range slices.SortedFunc(maps.Keys(seen.stops), func(a, b stop) int {
		return cmp.Or(cmp.Compare(seen.stops[b], seen.stops[a]), cmp.Compare(a.pdr, b.pdr), cmp.Compare(a.reason, b.reason))
	}) {
		f := w.explainStop(s)
		add(s.reason, f.Detail, f.Remedy)
	}
	silent := slices.SortedFunc(maps.Keys(seen.awaiting), func(a, b observe.NextHop) int { return a.Via.Compare(b.Via) })
	silent = slices.DeleteFunc(silent, func(hop observe.NextHop) bool { return seen.awaiting[hop] < fewLooks })
	if len(silent) > maxHopsShown {
		add("no_neighbour", fmt.Sprintf("%s, nor do %d others", neighbourWords(silent[0]), len(silent)-1), "nothing, if the UE sends to a whole subnet in which those hosts are off")
		silent = nil
	}
	for _, hop := range silent {
		add("no_neighbour", neighbourWords(hop), "")
	}
	for _, p := range pdrs {
		switch peer := w.now.PDRs[p.ID].Peer; {
		case seen.peers[p.ID] < fewLooks:
		case peer.State == observe.PathNoNeighbour:
			add("no_neighbour", fmt.Sprintf("on the way to the peer %v, %s", peer.Address, neighbourWords(peer.NextHop)), "")
		case peer.Side == "N4":
			add("peer_silent", fmt.Sprintf("packets are sent to the SMF at %v, which answers no Echo Request", peer.Address), "open UDP port 2152 between it and the N4 address, both ways")
		default:
			add("peer_silent", fmt.Sprintf("packets are sent to %v, which answers no Echo Request", peer.Address), "check that node, and the path to its UDP port 2152 and back")
		}
	}
	if held := w.now.Traffic.Buffered; held > 0 && w.buffers(direction) {
		add("buffered", fmt.Sprintf("the buffer holds %d of the session's packets, until the SMF or a hop says where to send them", held),
			"if they stay, check that the FAR tells the SMF, and that the AMF pages the UE")
	}
	return found
}

// buffers guesses the downlink unless an uplink FAR buffers, since the buffer has one count for both.
func (w *watch) buffers(direction string) bool {
	holds := func(p *session.PDR) bool { return w.now.Rules.FAR(p.FAR).Action == session.Buffer }
	return slices.ContainsFunc(w.pdrsOf(direction), holds) || direction == Downlink && !slices.ContainsFunc(w.pdrsOf(Uplink), holds)
}

func neighbourWords(hop observe.NextHop) string {
	return fmt.Sprintf("the next hop %v on %q does not answer", hop.Via, hop.Interface)
}

// explainStop has a better remedy than the reason's usual one, where the rules or the host tell more.
func (w *watch) explainStop(s stop) Finding {
	f := Finding{Outcome: s.reason, Detail: w.stopWords(s), Remedy: reasons[s.reason].remedy}
	p, counted := w.now.Rules.PDR(s.pdr), w.now.PDRs[s.pdr]
	switch {
	case p == nil:
	case s.reason == "no_route" && counted.Peer != nil:
		f.Remedy += fmt.Sprintf(", and check it with `ip route get %v`", counted.Peer.Address)
	case s.reason == "no_route" || s.reason == "wrong_interface":
		w.explainRoute(&f, counted.Network)
	case s.reason == "send_failed" && w.now.Rules.FAR(p.FAR).Destination == session.CPFunction:
		f.blameHost(w.host().CP)
	case s.reason == "send_failed" && counted.Peer != nil:
		f.blameHost(w.host().Tunnel)
	case s.reason == "rate_limit" && w.now.Rules.ForwardsDownlink(p):
		f.Remedy = "nothing, unless it lasts: the source gNB sends all that it held at once, and that is held to the downlink's rate"
	}
	return f
}

// stopWords names the rules or the peer that are to blame, where it can.
func (w *watch) stopWords(s stop) string {
	rules, words := w.now.Rules, fmt.Sprintf("at PDR %d, %s", s.pdr, reasons[s.reason].meaning)
	p := rules.PDR(s.pdr)
	if p == nil {
		return words
	}
	if rules.ForwardsDownlink(p) {
		words = fmt.Sprintf("at PDR %d, which forwards downlink from one gNB to another in a handover, %s", s.pdr, reasons[s.reason].meaning)
	}
	var blamed phrase
	for _, id := range p.QERs {
		e := rules.QER(id).Way(rules.Uplink(p))
		guilty := s.reason == "gate_closed" && e.Closed || s.reason == "rate_limit" && (e.MBR != 0 || e.Period != 0)
		blamed.add(guilty, "QER %d: %s", id, qerWords(rules.QER(id), rules.Uplink(p)))
	}
	for _, id := range p.URRs {
		blamed.add(s.reason == "quota" && w.now.URRs[id].Exhausted, "URR %d %s", id, urrWords(w.now, p, id))
	}
	blamed.add(s.reason == "far_drop" && rules.FAR(p.FAR).Action == session.Drop, "FAR %d", p.FAR)
	blamed.add(s.reason == "wrong_ue_address", "it has %s", joined(rules.Prefixes(), " and "))
	if peer := w.now.PDRs[p.ID].Peer; peer != nil {
		blamed.add(s.reason == "no_route", "the peer is %v", peer.Address)
	}
	if blamed == nil {
		return words
	}
	return fmt.Sprintf("%s (%s)", words, joined(blamed, "; "))
}

func (w *watch) noneArriving() Finding {
	f := Finding{Outcome: "none_arriving", Detail: "no packet of the session arrived in either direction"}
	if last := w.now.Traffic.Last; !last.IsZero() {
		f.Detail += fmt.Sprintf("; it last forwarded %v ago", time.Since(last).Round(time.Second))
	}
	var counters []observe.DropCounters
	for _, p := range w.now.PDRs {
		counters = append(counters, p.DropCounters...)
	}
	if last := lastDropOf(counters); last != nil {
		f.Detail += fmt.Sprintf("; it last dropped a packet %v ago, as %s", time.Since(last.Time).Round(time.Second), last.Reason)
	}
	f.Detail += w.strays()
	f.Remedy = "ask again while the UE sends, as with ping; if it does, " + w.checkTheRAN()
	if w.explainNoUplink(&f) {
		return f
	}
	// The sender may be in the data network.
	if w.after.KernelN6 {
		f.blameHost(w.host().Transit)
	}
	w.addUnsolicited(&f)
	return f
}

func (w *watch) noUplink() Finding {
	f := Finding{
		Direction: Uplink, Outcome: "none_arriving", Detail: "downlink is forwarded, and no uplink arrives" + w.strays(),
		Remedy: "if the UE should answer, " + w.checkTheRAN() + ", and knows the downlink's TEID in `upf sessions`",
	}
	w.explainNoUplink(&f)
	return f
}

// explainNoUplink reports whether this host is why no uplink can arrive.
func (w *watch) explainNoUplink(f *Finding) (explained bool) {
	for _, p := range w.pdrsOf(Uplink) {
		if lost := w.now.PDRs[p.ID].LostAddress; lost.IsValid() {
			f.Detail += fmt.Sprintf("; the F-TEID of PDR %d has the address %v, which the UPF no longer has", p.ID, lost)
			f.Remedy = "put that address back, or have the UE connect again"
			return true
		}
	}
	return f.blameHost(w.host().Tunnel)
}

func (w *watch) checkTheRAN() string {
	for _, p := range w.pdrsOf(Uplink) {
		if p.Local.IsValid() {
			return fmt.Sprintf("check that the gNB reaches UDP port 2152 of %v and sends with TEID %#x", addressOf(p.Local), p.Local.TEID)
		}
	}
	return "check that the gNB reaches UDP port 2152 of N3"
}

// strays tells of drops that come before any PDR, and so may be any session's.
func (s *surroundings) strays() string {
	var counts phrase
	for _, reason := range []string{"unknown_teid", "no_pdr", "malformed", "unsupported_extension", "hop_refused", "wrong_interface"} {
		n := s.dropped(reason)
		counts.add(n > 0, "%d as %s", n, reason)
	}
	if counts == nil {
		return ""
	}
	return fmt.Sprintf("; meanwhile the UPF dropped packets that may be this UE's: %v", counts)
}
