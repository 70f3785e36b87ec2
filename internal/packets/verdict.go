// Package packets is what `upf trace` and `upf capture` ask of the datapath, what it answers, and
// the pcapng of a capture. See docs/packets.md.
package packets

// A Fate is what the program did with a packet.
type Fate string

// A packet that is looped, buffered or queued meets the program again.
const (
	Forwarded Fate = "forwarded"
	Routed    Fate = "routed"
	Looped    Fate = "looped"
	Dropped   Fate = "dropped"
	Buffered  Fate = "buffered"
	Queued    Fate = "queued"
	SlowPath  Fate = "slow_path"
	Passed    Fate = "passed"
	Consumed  Fate = "consumed"
)

// Unresolved is the reason of a packet on the slow path that has no next hop yet.
const Unresolved = "unresolved"

// A Verdict is the end of one pass of a packet through the program.
type Verdict struct {
	Fate      Fate   `json:"fate" enum:"forwarded,routed,looped,dropped,buffered,queued,slow_path,passed,consumed"`
	Reason    string `json:"reason,omitempty" doc:"Of a drop, as in the metrics; on the slow path, unresolved"`
	Interface string `json:"interface,omitempty" doc:"That the packet leaves by"`
	Hop       bool   `json:"hop" doc:"The packet moves the UE's downlink to its tunnel"`
}

var meanings = map[Fate]string{
	Routed:   "handed to the host's routing and firewall",
	Looped:   "it is for another session of this UPF",
	Buffered: "until its downlink can be sent",
	Queued:   "behind packets that the agent still has",
	SlowPath: "the agent sends it",
	Passed:   "left to the host",
	Consumed: "it is not for sending on",
}

func (v Verdict) String() string {
	text := string(v.Fate) + ": "
	switch {
	case v.Fate == Forwarded:
		text += "out of " + v.Interface
	case v.Fate == Dropped:
		text += v.Reason
	case v.Reason == Unresolved:
		text += "its next hop is unresolved, and the agent sends it if that changes"
	default:
		text += meanings[v.Fate]
	}
	if v.Hop {
		text += "; it moves the downlink to its tunnel"
	}
	return text
}
