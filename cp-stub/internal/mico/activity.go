package mico

import (
	"slices"
	"time"
)

// A History is when a UE last connected for its own data. The zero value is empty.
type History struct {
	latest [3]time.Duration // oldest first
	count  int
}

// Add notes a connection.
func (h *History) Add(now time.Duration) {
	copy(h.latest[:], h.latest[1:])
	h.latest[len(h.latest)-1] = now
	h.count++
}

// Interval returns the time between connections, or zero unless the latest agree to a tenth.
func (h *History) Interval() time.Duration {
	gaps := []time.Duration{h.latest[1] - h.latest[0], h.latest[2] - h.latest[1]}
	longest := slices.Max(gaps)
	if h.count < len(h.latest) || longest-slices.Min(gaps) > longest/10 {
		return 0
	}
	return longest
}

// A Profile is what a gNB remembers of a UE between connections.
type Profile struct {
	MICO bool
	Hold time.Duration // added to the inactivity timer
	Idle IdleAction
}

// An IdleAction is what a gNB does about a UE's inactivity.
type IdleAction string

// The actions, beside the zero value, which asks for a release.
const (
	Report IdleAction = "report" // tell the AMF, which runs the hold time
	Keep   IdleAction = "keep"   // keep the connection until the UE or the AMF ends it
)

func (p Profile) String() string {
	l := list{map[bool]string{false: "not MICO", true: "MICO"}[p.MICO]}
	l.time("hold", p.Hold)
	l.note(p.Idle != "", "when inactive "+string(p.Idle))
	return l.String()
}

// Inactivity returns the silence after which a gNB finds a UE inactive, given its usual timer and the interval at
// which it expects data. It waits through an interval of up to four timers. Beyond that, releasing the UE costs
// less than keeping it connected.
func Inactivity(timer, interval time.Duration) time.Duration {
	if interval > 4*timer {
		return timer
	}
	return max(timer, interval+interval/10)
}
