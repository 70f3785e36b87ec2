package api

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"hopon/internal/observe"
	"hopon/internal/session"
)

const (
	// lookEvery is how often a watch reads its sessions.
	lookEvery = 25 * time.Millisecond
	// maxEndedShown is enough to see that a UE keeps losing its session.
	maxEndedShown = 5
)

// A Diagnosis says what became of a UE's packets while it was watched.
type Diagnosis struct {
	UE       netip.Prefix           `json:"ue,omitzero" doc:"As it was asked for"`
	Seconds  float64                `json:"seconds"`
	Watched  []Watched              `json:"sessions"`
	Findings []Finding              `json:"findings" doc:"At least one"`
	Ended    []observe.EndedSession `json:"ended" doc:"Up to 5 sessions with that address, SEID or TEID that have ended, the latest first"`
}

// Watched is a session, with its packets in that time.
type Watched struct {
	Session  Session `json:"session"`
	Uplink   Tally   `json:"uplink"`
	Downlink Tally   `json:"downlink"`
}

// A Tally is in packets.
type Tally struct {
	Forwarded uint64 `json:"forwarded"`
	Dropped   uint64 `json:"dropped"`
}

// A Finding is one place where packets stop, or the news that they do not.
type Finding struct {
	SEID      uint64 `json:"seid,string,omitempty"`
	Direction string `json:"direction,omitempty" enum:"uplink,downlink"`
	Outcome   string `json:"outcome" doc:"A drop reason, or none_arriving, no_replies, no_advertisement, buffered, peer_silent or forwarded"`
	Detail    string `json:"detail"`
	Remedy    string `json:"remedy,omitempty"`
}

type whyQuery struct {
	UE   string `query:"ue" doc:"The UE's address, or a prefix that overlaps it. Give one of ue, seid and teid." example:"10.45.0.2"`
	SEID string `query:"seid" doc:"The UPF's SEID"`
	TEID string `query:"teid" doc:"A TEID of the UPF or, failing that, of a live session's peer"`
	For  string `query:"for" default:"2s" doc:"From 200ms to 10s"`
}

func (s Source) why(ctx context.Context, in *whyQuery) (Diagnosis, error) {
	asked, err := s.subjectOf(in)
	if err != nil {
		return Diagnosis{}, err
	}
	period, err := parsePeriod("for", in.For)
	if err != nil {
		return Diagnosis{}, err
	}
	// This comes first, since N4 stops at the end of a drain, which may be during the watch.
	n4, err := s.N4.Status(ctx)
	if err != nil {
		return Diagnosis{}, unavailable(err)
	}
	listings, err := s.sessionsOf(ctx, asked)
	if err != nil {
		return Diagnosis{}, err
	}
	start, before := time.Now(), s.Datapath.Status()
	unsolicited := before.Unsolicited()
	watches, err := s.watchFor(ctx, period, listings)
	if err != nil {
		return Diagnosis{}, err
	}
	after := s.Datapath.Status()
	unsolicited = growth(unsolicited, after.Unsolicited())
	d := Diagnosis{UE: asked.ue, Seconds: time.Since(start).Seconds(), Watched: []Watched{}, Ended: []observe.EndedSession{}}
	d.Ended = append(d.Ended, n4.Ended.Find(asked.had, maxEndedShown)...)
	for _, w := range watches {
		ue := asked.addressIn(w.now.Rules)
		w.surroundings = surroundings{
			ue: ue, before: before, after: after, unsolicited: unsolicited,
			host: sync.OnceValue(func() observe.HostFaults { return s.HostFaults(ue) }),
		}
		d.Watched = append(d.Watched, Watched{summarise(w.listing, w.now.Traffic), w.ways[Uplink].Tally, w.ways[Downlink].Tally})
		d.Findings = append(d.Findings, w.findings(n4.Ended)...)
	}
	if len(watches) == 0 {
		d.Findings = []Finding{noSession(asked, d.Ended, n4, after)}
	}
	return d, nil
}

// watchFor looks at some sessions again and again. It returns at once if there are none.
func (s Source) watchFor(ctx context.Context, period time.Duration, listings []session.Listing) (watches []*watch, _ error) {
	start := time.Now()
	for _, l := range listings {
		if seen := s.Datapath.Observe(l.Session.SEID); seen != nil {
			watches = append(watches, newWatch(l, seen))
		}
	}
	for len(watches) > 0 && time.Since(start) < period {
		if err := pause(ctx, lookEvery); err != nil {
			return nil, err
		}
		for _, w := range watches {
			w.look(s.Datapath.Observe(w.listing.Session.SEID))
		}
	}
	return watches, nil
}
