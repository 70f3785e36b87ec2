// Package mico decides which UEs get Mobile Initiated Connection Only mode, and on what terms (TS 23.501
// clause 5.4.1.3). It only computes, with no clock and no messages, so that the AMF and the PCF can share it. The
// procedures and timers are in packages amf, gnb and ue.
package mico

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"hopon/cp-stub/internal/topology"
)

// A Request is a UE's part in a registration.
type Request struct {
	Indication bool
	Period     time.Duration
	ActiveTime time.Duration
	Duration   time.Duration
	Leaving    bool // its own schedule says that downlink is due
	Finished   bool // it has closed the open window
}

func (r Request) prefers() bool { return r.Indication || r.ActiveTime > 0 }

func (r Request) String() string {
	var l list
	l.note(r.Indication, "preferred")
	l.time("period", r.Period)
	l.time("active time", r.ActiveTime)
	l.time("duration", r.Duration)
	l.note(r.Leaving, "leaving")
	l.note(r.Finished, "finished")
	return l.String()
}

// Inputs are what is known of a UE, beside its pattern.
type Inputs struct {
	Request
	Served    time.Duration // the windows that end by then are over
	Withdrawn bool          // MICO was just taken back, for a reply
	Barred    bool
}

// A Verdict is the part of a grant that the AMF or the PCF decides: whether the UE gets MICO, and when it must
// register again.
type Verdict struct {
	MICO     bool
	Periodic time.Duration // the periodic registration timer
	Window   bool          // downlink is due until that expires, so the UE stays connected
}

func (v Verdict) String() string {
	state := "off"
	if v.MICO {
		state = "granted"
	} else if v.Window {
		state = "off for a window"
	}
	return fmt.Sprintf("%s, timer %v", state, v.Periodic)
}

// Decide applies the grant rules at a time on the scenario's clock.
func Decide(timers topology.GrantTimers, policy topology.MICOPolicy, pattern topology.Pattern, in Inputs, now time.Duration) Verdict {
	if !in.prefers() && !in.Leaving || in.Barred || in.Withdrawn || pattern.Unpredictable || pattern.Replies && policy.Replies == "refuse" {
		return Verdict{Periodic: timers.Periodic}
	}
	next, scheduled := nextDelivery(pattern, max(now, in.Served))
	switch {
	case scheduled && next.At-now <= timers.Imminent:
		return Verdict{Periodic: next.At + next.For - now, Window: true}
	case in.Leaving:
		return Verdict{Periodic: timers.WakeUp + policy.Window, Window: true}
	case scheduled:
		return Verdict{MICO: true, Periodic: min(timers.Periodic, next.At-timers.WakeUp-now)}
	}
	return Verdict{MICO: true, Periodic: timers.Periodic}
}

// nextDelivery returns the first to start of those that end after a time.
func nextDelivery(p topology.Pattern, after time.Duration) (next topology.Delivery, found bool) {
	for _, d := range p.Downlink {
		if late := after - d.At - d.For; late >= 0 && p.Every > 0 {
			d.At += (late/p.Every + 1) * p.Every
		}
		if d.At+d.For > after && (!found || d.At < next.At) {
			next, found = d, true
		}
	}
	return next, found
}

// Hold returns H: how long a connection is kept after the UE's data, for a reply.
func Hold(policy topology.MICOPolicy, pattern topology.Pattern, r Request) time.Duration {
	hold := policy.Hold
	if pattern.ReplyGap > 0 {
		hold = pattern.ReplyGap + policy.RoundTrip
	}
	return max(hold, pattern.MaxDelay, r.ActiveTime)
}

// A Grant is all that a UE is told.
type Grant struct {
	Verdict
	Terms
	NoReset bool     // the periodic timer runs from now, whatever the UE does
	Area    []string // gNBs; nil is the whole PLMN
}

// Terms say when a UE ends a connection by itself. Each is off if zero.
type Terms struct {
	ActiveTime    time.Duration // after its last packet
	Duration      time.Duration // after connecting
	WindowTime    time.Duration // after connecting
	WindowPackets int           // of downlink
}

// TermsFor returns the terms under a verdict.
func TermsFor(v Verdict, policy topology.MICOPolicy, pattern topology.Pattern, r Request) (t Terms) {
	if policy.WindowBy == "ue-packets" && (v.MICO || v.Window) {
		t.WindowPackets = policy.WindowPackets
	}
	if !v.MICO {
		return t
	}
	if policy.WindowBy == "ue-time" {
		t.WindowTime = policy.Window
	}
	if policy.HoldBy == "ue" {
		t.ActiveTime = Hold(policy, pattern, r)
	}
	t.Duration = r.Duration
	if t.Duration > 0 && pattern.Replies {
		t.Duration = max(t.Duration, Hold(policy, pattern, r))
	}
	if pattern.MaxDuration > 0 {
		t.Duration = min(t.Duration, pattern.MaxDuration)
	}
	return t
}

// Area returns a MICO UE's registration area: the whole PLMN, unless the policy or the AMF's reach bounds it.
func Area(policy topology.MICOPolicy, pattern topology.Pattern, cell string, served, all []string) []string {
	if policy.Area == "bounded" {
		return slices.DeleteFunc(slices.Clone(served), func(gnb string) bool { return gnb != cell && !slices.Contains(pattern.Locations, gnb) })
	}
	if slices.ContainsFunc(all, func(gnb string) bool { return !slices.Contains(served, gnb) }) {
		return served
	}
	return nil
}

func (g *Grant) String() string {
	l := list{g.Verdict.String()}
	l.note(g.NoReset, "do not reset")
	l.note(g.Terms != Terms{}, g.Terms.String())
	l.note(g.Area != nil, fmt.Sprint("area ", g.Area))
	l.note(g.Area == nil && g.MICO, "area all PLMN")
	return l.String()
}

func (t Terms) String() string {
	var l list
	l.time("active time", t.ActiveTime)
	l.time("duration", t.Duration)
	l.time("window", t.WindowTime)
	l.note(t.WindowPackets > 0, fmt.Sprintf("window packets %d", t.WindowPackets))
	return l.String()
}

// A list is the fields that a trace shows.
type list []string

func (l *list) note(present bool, text string) {
	if present {
		*l = append(*l, text)
	}
}

func (l *list) time(name string, d time.Duration) { l.note(d > 0, fmt.Sprint(name, " ", d)) }

func (l list) String() string { return strings.Join(l, ", ") }
