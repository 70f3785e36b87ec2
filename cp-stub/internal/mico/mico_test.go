package mico

import (
	"slices"
	"testing"
	"time"

	"hopon/cp-stub/internal/topology"
)

const day = 24 * time.Hour

func defaults() (p topology.MICOPolicy) {
	p.Defaults()
	return p
}

func TestGrantRules(t *testing.T) {
	prefers := Inputs{Request: Request{Indication: true}}
	at := func(start time.Duration) topology.Pattern {
		return topology.Pattern{Downlink: []topology.Delivery{{At: start, For: time.Minute}}}
	}
	daily := topology.Pattern{Every: day, Downlink: []topology.Delivery{{At: 20 * time.Hour, For: time.Hour}, {At: 2 * time.Hour, For: time.Minute}}}
	for name, c := range map[string]struct {
		pattern topology.Pattern
		in      Inputs
		now     time.Duration
		want    Verdict
	}{
		"no downlink":            {in: prefers, want: Verdict{MICO: true, Periodic: day}},
		"no preference":          {want: Verdict{Periodic: day}},
		"an active time":         {in: Inputs{Request: Request{ActiveTime: time.Minute}}, want: Verdict{MICO: true, Periodic: day}},
		"barred":                 {in: Inputs{Request: prefers.Request, Barred: true}, want: Verdict{Periodic: day}},
		"unpredictable":          {topology.Pattern{Unpredictable: true}, prefers, 0, Verdict{Periodic: day}},
		"in hours":               {at(7 * time.Hour), prefers, time.Hour, Verdict{MICO: true, Periodic: 6*time.Hour - 10*time.Second}},
		"in weeks":               {at(21 * day), prefers, 0, Verdict{MICO: true, Periodic: day}},
		"just not imminent":      {at(31 * time.Second), prefers, 0, Verdict{MICO: true, Periodic: 21 * time.Second}},
		"just imminent":          {at(30 * time.Second), prefers, 0, Verdict{Window: true, Periodic: 90 * time.Second}},
		"under way":              {at(day), prefers, day + 59*time.Second, Verdict{Window: true, Periodic: time.Second}},
		"over":                   {at(day), prefers, day + time.Minute, Verdict{MICO: true, Periodic: day}},
		"closed early":           {at(day), Inputs{Request: prefers.Request, Served: day + time.Minute}, day, Verdict{MICO: true, Periodic: day}},
		"a year on":              {daily, prefers, 365*day + 3*time.Hour, Verdict{MICO: true, Periodic: 17*time.Hour - 10*time.Second}},
		"at a repeat's end":      {daily, prefers, 365*day + 21*time.Hour, Verdict{MICO: true, Periodic: 5*time.Hour - 10*time.Second}},
		"by the UE's own timing": {in: Inputs{Request: Request{Leaving: true}}, want: Verdict{Window: true, Periodic: 15 * time.Second}},
	} {
		if got := Decide(defaults().GrantTimers, defaults(), c.pattern, c.in, c.now); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestHoldCoversTheReply(t *testing.T) {
	for _, c := range []struct {
		pattern topology.Pattern
		request Request
		want    time.Duration
	}{
		{want: 5 * time.Second},
		{pattern: topology.Pattern{Replies: true}, want: 5 * time.Second},
		{pattern: topology.Pattern{Replies: true, ReplyGap: time.Second}, want: 1200 * time.Millisecond},
		{pattern: topology.Pattern{MaxDelay: time.Hour}, want: time.Hour},
		{request: Request{ActiveTime: time.Minute}, want: time.Minute},
	} {
		if got := Hold(defaults(), c.pattern, c.request); got != c.want {
			t.Errorf("%+v and %v: got %v, want %v", c.pattern, c.request, got, c.want)
		}
	}
}

func TestOnlyASteadyHistoryGivesAnInterval(t *testing.T) {
	var h History
	var got []time.Duration
	for _, at := range []time.Duration{60, 120, 181, 300, 420} {
		h.Add(at * time.Minute)
		got = append(got, h.Interval()/time.Minute)
	}
	if want := []time.Duration{0, 0, 61, 0, 120}; !slices.Equal(got, want) {
		t.Errorf("got %d minutes, want %d", got, want)
	}
}

func TestALongGapIsNotWorthWaitingFor(t *testing.T) {
	for interval, want := range map[time.Duration]time.Duration{0: 10, 40: 44, 41: 10} {
		if got := Inactivity(10*time.Second, interval*time.Second); got != want*time.Second {
			t.Errorf("with data every %d s: got %v, want %d s", interval, got, want)
		}
	}
}
