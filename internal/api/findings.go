package api

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// fewLooks is longer than a neighbour that is there takes to answer.
const fewLooks = 4

// findings takes the state of the whole datapath at the watch's start and end.
func (w *watch) findings(ue netip.Prefix, before, after observe.Datapath) []Finding {
	up, down := w.ways[Uplink], w.ways[Downlink]
	found := slices.Concat(w.stopsOf(Uplink), w.stopsOf(Downlink))
	switch {
	case w.ended:
		found = append(found, Finding{Outcome: "no_session", Detail: "the session ended while it was watched", Remedy: "see the SMF's log for the cause"})
	case up.isIdle() && down.isIdle() && found == nil:
		found = append(found, w.noneArriving(before, after))
	case up.Forwarded > 0 && down.isIdle() && !slices.ContainsFunc(found, explainsSilence):
		found = append(found, w.noReplies(ue, after))
	case found != nil:
	case up.isIdle():
		found = append(found, w.noUplink(before, after))
	case up.Forwarded == 0 || down.Forwarded == 0:
		found = append(found, Finding{Outcome: "none_arriving", Detail: "too little arrived to tell", Remedy: "ask again, with a longer --for"})
	default:
		found = append(found, Finding{Outcome: "forwarded", Detail: "the UPF forwards both ways and drops nothing", Remedy: "if the UE still lacks service, look beyond the UPF, starting from `upf capture`"})
	}
	for i := range found {
		found[i].SEID = w.listing.Session.SEID
	}
	return found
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
		add(s.reason, w.stopWords(s), "")
	}
	for _, hop := range slices.SortedFunc(maps.Keys(seen.awaiting), func(a, b observe.NextHop) int { return a.Via.Compare(b.Via) }) {
		if seen.awaiting[hop] >= fewLooks {
			add("no_neighbour", neighbourWords(hop), "")
		}
	}
	for _, p := range pdrs {
		switch peer := w.now.PDRs[p.ID].Peer; {
		case seen.peers[p.ID] < fewLooks:
		case peer.State == observe.PathNoNeighbour:
			add("no_neighbour", fmt.Sprintf("on the way to the peer %v, %s", peer.Address, neighbourWords(peer.NextHop)), "")
		default:
			add("peer_silent", fmt.Sprintf("packets are sent to %v, which answers no Echo Request", peer.Address), "check that node, and the path to its UDP port 2152 and back")
		}
	}
	if held := w.now.Traffic.Held; held > 0 && w.buffers(direction) {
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

// stopWords names the rules or the peer that are to blame, where it can.
func (w *watch) stopWords(s stop) string {
	rules, words := w.now.Rules, fmt.Sprintf("at PDR %d, %s", s.pdr, reasons[s.reason].meaning)
	p := rules.PDR(s.pdr)
	if p == nil {
		return words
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

func (w *watch) noneArriving(before, after observe.Datapath) Finding {
	f := Finding{Outcome: "none_arriving", Detail: "no packet of the session arrived in either direction"}
	if last := w.now.Traffic.Last; !last.IsZero() {
		f.Detail += fmt.Sprintf("; it last forwarded %v ago", time.Since(last).Round(time.Second))
	}
	var losses []observe.Losses
	for _, p := range w.now.PDRs {
		losses = append(losses, p.Losses...)
	}
	if last := lastDropOf(losses); last != nil {
		f.Detail += fmt.Sprintf("; it last dropped a packet %v ago, as %s", time.Since(last.Time).Round(time.Second), last.Reason)
	}
	f.Detail += strays(before, after)
	f.Remedy = "ask again while the UE sends, as with ping; if it does, " + w.checkTheRAN()
	return f
}

func (w *watch) noUplink(before, after observe.Datapath) Finding {
	return Finding{
		Direction: Uplink, Outcome: "none_arriving", Detail: "downlink is forwarded, and no uplink arrives" + strays(before, after),
		Remedy: "if the UE should answer, " + w.checkTheRAN() + ", and knows the downlink's TEID in `upf sessions`",
	}
}

func (w *watch) checkTheRAN() string {
	for _, p := range w.pdrsOf(Uplink) {
		if p.Local.IsValid() {
			return fmt.Sprintf("check that the gNB reaches UDP port 2152 of %v and sends with TEID %#x", cmp.Or(p.Local.V4, p.Local.V6), p.Local.TEID)
		}
	}
	return "check that the gNB reaches UDP port 2152 of N3"
}

// strays tells of drops that come before any PDR, and so may be any session's.
func strays(before, after observe.Datapath) string {
	var counts phrase
	for _, reason := range []string{"unknown_teid", "no_pdr", "malformed", "unsupported_extension", "hop_refused", "wrong_interface"} {
		n := growth(before.Drops[reason], after.Drops[reason])
		counts.add(n > 0, "%d as %s", n, reason)
	}
	if counts == nil {
		return ""
	}
	return fmt.Sprintf("; meanwhile the UPF dropped packets that may be this UE's: %v", counts)
}

func (w *watch) noReplies(ue netip.Prefix, dp observe.Datapath) Finding {
	f := Finding{Direction: Downlink, Outcome: "no_replies", Detail: "uplink is forwarded, and nothing comes back"}
	if i := slices.IndexFunc(dp.Pools, ue.Overlaps); i >= 0 {
		ue = dp.Pools[i]
	}
	f.Remedy = fmt.Sprintf("the data network must route %v to this host's N6 address and allow it as a source; or give --nat", ue)
	if dp.NAT {
		f.Remedy = "check that the host itself reaches the destination, and that its firewall forwards: `upf doctor` reads the rules"
	}
	for _, p := range w.pdrsOf(Uplink) {
		if counted := w.now.PDRs[p.ID]; counted.Peer != nil && counted.Forwarded.Packets > 0 && w.now.Rules.FAR(p.FAR).Destination != session.CPFunction {
			f.Remedy = fmt.Sprintf("the uplink goes on in a tunnel, so ask the UPF at %v", counted.Peer.Address)
		}
	}
	return f
}
