package recording

import (
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// condense takes out of a UPF's events what only the passing of time put there, and gives
// each user's packet its fate.
func condense(events []Event) []Event {
	events = withoutLostMessages(events)
	events = withoutRepeats(events)
	events = withFates(events)
	return withPauses(events)
}

// Answers reports whether the event is the response to a request.
func (e Event) Answers(request Event) bool {
	return e.PFCP != nil && request.PFCP != nil && request.PFCP.IsRequest() && e.Kind != request.Kind &&
		e.To == request.From && e.PFCP.Type == request.PFCP.Type+1 && e.PFCP.Sequence == request.PFCP.Sequence
}

func (e Event) is(kind Kind, messageType uint8) bool {
	return e.Kind == kind && e.PFCP != nil && e.PFCP.Type == messageType
}

// withoutLostMessages leaves out the SMF's messages that reached no agent, because none ran or
// N4 was cut. A request reached one if it was answered, which is exact even at the edges of an outage.
func withoutLostMessages(events []Event) (kept []Event) {
	answered := map[int]bool{}
	for at, e := range events {
		for earlier := at - 1; earlier >= 0 && e.Kind == Out && e.PFCP != nil; earlier-- {
			if !answered[earlier] && e.Answers(events[earlier]) {
				answered[earlier] = true
				break
			}
		}
	}
	running, cut := false, false
	for at, e := range events {
		switch e.Kind {
		case Start, Stop, Kill, Drained:
			running = e.Kind == Start
		case Cut, Mend:
			cut = e.Kind == Cut
		}
		lost := false
		if e.Kind == In && e.PFCP != nil {
			lost = cut || !running
			if e.PFCP.IsRequest() {
				lost = !answered[at]
			}
		}
		if !lost {
			kept = append(kept, e)
		}
	}
	return kept
}

// withoutRepeats leaves out the UPF's retransmissions, the Association Setup Requests that it
// sent in vain, and heartbeats that tell of no restart. The first heartbeat that each agent
// answers stays, since it shows whether the Recovery Time Stamp was kept.
func withoutRepeats(events []Event) (kept []Event) {
	sent, stamps := map[string]bool{}, map[string]bool{}
	var heartbeat Event // the last one of an SMF that stays
	agentIsNew := false
	for at, e := range events {
		agentIsNew = agentIsNew || e.Kind == Start
		keep := true
		switch {
		case e.is(Out, message.MsgTypeHeartbeatRequest):
			keep = false
		case e.is(In, message.MsgTypeHeartbeatResponse):
			keep = !stamps[e.stamp()]
		case e.is(In, message.MsgTypeHeartbeatRequest):
			keep = agentIsNew || !stamps[e.stamp()]
			if keep {
				heartbeat, agentIsNew = e, false
			}
		case e.is(Out, message.MsgTypeHeartbeatResponse):
			keep = e.Answers(heartbeat)
			if keep {
				heartbeat = Event{}
			}
		case e.Kind == Out && e.PFCP != nil && e.PFCP.IsRequest():
			keep = !sent[e.String()]
			if e.PFCP.Type == message.MsgTypeAssociationSetupRequest {
				keep = keep && slices.ContainsFunc(events[at:], func(later Event) bool { return later.Answers(e) })
			}
			sent[e.String()] = true
		}
		if e.Kind == In && e.PFCP != nil {
			stamps[e.stamp()] = true
		}
		if keep {
			kept = append(kept, e)
		}
	}
	return kept
}

// stamp is the sender's address with its Recovery Time Stamp.
func (e Event) stamp() string {
	return e.From.String() + string(e.PFCP.IEs.Value(ie.RecoveryTimeStamp))
}

// withFates pairs each packet that left with the latest like it that came, and numbers both.
// A packet that was forwarded at once is put right behind the one that came.
func withFates(events []Event) (ordered []Event) {
	events = slices.Clone(events)
	waiting := map[string][]int{} // the places of packets that came and have not left, by content
	numbers, departures, moved := map[int]uint32{}, map[int]int{}, map[int]bool{}
	lastModification := -1
	for at := range events {
		e := &events[at]
		// A packet may be slow for its next hop's sake, while the SMF answers its report with a new quota.
		if e.is(In, message.MsgTypeSessionModificationRequest) && slices.ContainsFunc(e.PFCP.IEs, func(i IE) bool { return i.Type == ie.UpdateFAR }) {
			lastModification = at
		}
		if e.Packet == nil {
			continue
		}
		content := e.Packet.content()
		alike := waiting[content]
		if e.Kind == In {
			numbers[at] = uint32(len(numbers) + 1)
			e.Packet, e.Fate = e.Packet.numbered(numbers[at]), Dropped
			waiting[content] = append(alike, at)
		} else if len(alike) > 0 {
			arrival := alike[len(alike)-1]
			waiting[content] = alike[:len(alike)-1]
			e.Packet = e.Packet.numbered(numbers[arrival])
			events[arrival].Fate = Buffered
			if lastModification < arrival {
				events[arrival].Fate = Forwarded
				departures[arrival], moved[at] = at, true
			}
		}
	}
	for at, e := range events {
		if !moved[at] {
			ordered = append(ordered, e)
		}
		if e.Fate == Forwarded {
			ordered = append(ordered, events[departures[at]])
		}
	}
	return ordered
}

// withPauses marks where time mattered: between packets that did not leave while the rules
// stayed the same, and before a request of the UPF that no input had just caused.
func withPauses(events []Event) (marked []Event) {
	var lastEvent, lastHeld time.Time
	for _, e := range events {
		if e.is(In, message.MsgTypeSessionModificationRequest) {
			lastHeld = time.Time{}
		}
		if e.Fate == Buffered || e.Fate == Dropped {
			if !lastHeld.IsZero() && e.at.Sub(lastHeld) >= BurstGap {
				marked = append(marked, Event{Kind: Pause})
			}
			lastHeld = e.at
		}
		if e.is(Out, message.MsgTypeSessionReportRequest) && e.at.Sub(lastEvent) > 2*time.Second {
			marked = append(marked, Event{Kind: Timer})
		}
		lastEvent = e.at
		marked = append(marked, e)
	}
	return marked
}
