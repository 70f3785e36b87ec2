package api

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"hopon/internal/observe"
)

// lookEvery is how often a watch reads its sessions.
const lookEvery = 25 * time.Millisecond

// A Diagnosis says what became of a UE's packets while it was watched.
type Diagnosis struct {
	UE       netip.Prefix `json:"ue"`
	Seconds  float64      `json:"seconds"`
	Watched  []Watched    `json:"sessions"`
	Findings []Finding    `json:"findings" doc:"At least one"`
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
	Outcome   string `json:"outcome" doc:"A drop reason, or none_arriving, no_replies, buffered, peer_silent or forwarded"`
	Detail    string `json:"detail"`
	Remedy    string `json:"remedy,omitempty"`
}

type whyQuery struct {
	UE  string `query:"ue" required:"true" doc:"The UE's address" example:"10.45.0.2"`
	For string `query:"for" default:"2s" doc:"From 200ms to 10s"`
}

func (s Source) why(ctx context.Context, in *whyQuery) (Diagnosis, error) {
	ue, err := parseUE(in.UE)
	if err != nil {
		return Diagnosis{}, err
	}
	period, err := parsePeriod("for", in.For)
	if err != nil {
		return Diagnosis{}, err
	}
	listings, err := s.sessionsOf(ctx, ue)
	if err != nil {
		return Diagnosis{}, err
	}
	start, before := time.Now(), s.Datapath.Status()
	var watches []*watch
	for _, l := range listings {
		if seen := s.Datapath.Observe(l.Session.SEID); seen != nil {
			watches = append(watches, newWatch(l, seen))
		}
	}
	for len(watches) > 0 && time.Since(start) < period {
		if err := pause(ctx, lookEvery); err != nil {
			return Diagnosis{}, err
		}
		for _, w := range watches {
			w.look(s.Datapath.Observe(w.listing.Session.SEID))
		}
	}
	d, after := Diagnosis{UE: ue, Seconds: time.Since(start).Seconds(), Watched: []Watched{}}, s.Datapath.Status()
	for _, w := range watches {
		d.Watched = append(d.Watched, Watched{summarise(w.listing, w.now.Traffic), w.ways[Uplink].Tally, w.ways[Downlink].Tally})
		d.Findings = append(d.Findings, w.findings(ue, before, after)...)
	}
	if len(watches) > 0 {
		return d, nil
	}
	n4, err := s.N4.Status(ctx)
	d.Findings = []Finding{noSession(ue, n4, after)}
	return d, unavailable(err)
}

func noSession(ue netip.Prefix, n4 observe.N4, dp observe.Datapath) Finding {
	f := Finding{Outcome: "no_session", Detail: "no session has this address", Remedy: "see whether the SMF chose another UPF, or this one's log has a refusal"}
	if len(dp.Pools) > 0 && !slices.ContainsFunc(dp.Pools, ue.Overlaps) {
		f.Detail += ", and it is in no --ue-pool"
	}
	if len(n4.Associations) == 0 {
		f.Remedy = noSMF(n4)
	}
	return f
}
