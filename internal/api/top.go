package api

import (
	"context"
	"slices"
	"sort"
	"time"

	"hopon/internal/observe"
	"hopon/internal/session"
)

// Top is what the UPF did in an interval.
type Top struct {
	Time     time.Time          `json:"time"`
	Seconds  float64            `json:"seconds"`
	Sessions int                `json:"sessions"`
	Active   int                `json:"active_sessions" doc:"Those that forwarded or dropped a packet"`
	Uplink   Rate               `json:"uplink"`
	Downlink Rate               `json:"downlink"`
	Drops    map[string]float64 `json:"dropped_packets_per_second" doc:"By reason, for those that occurred"`
	Busiest  []Busy             `json:"busiest" doc:"By bits forwarded and dropped"`
}

// A Rate is of the users' IP packets.
type Rate struct {
	Packets float64 `json:"packets_per_second"`
	Bits    float64 `json:"bits_per_second"`
}

// Busy is a session with its rates.
type Busy struct {
	Session  Session `json:"session"`
	Uplink   Rate    `json:"uplink"`
	Downlink Rate    `json:"downlink"`
	Dropped  Rate    `json:"dropped"`
}

func (b *Busy) bits() float64 { return b.Uplink.Bits + b.Downlink.Bits + b.Dropped.Bits }

type topQuery struct {
	Interval string `query:"interval" default:"1s" doc:"From 200ms to 10s"`
	Limit    int    `query:"limit" default:"20" minimum:"1" maximum:"1000"`
}

// growth is zero if a count has fallen, as when a packet that could not be sent is taken off it.
func growth(before, after uint64) uint64 { return after - min(before, after) }

func rateOf(before, after session.Count, elapsed time.Duration) Rate {
	return Rate{float64(growth(before.Packets, after.Packets)) / elapsed.Seconds(), 8 * float64(growth(before.Bytes, after.Bytes)) / elapsed.Seconds()}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return unavailable(ctx.Err())
	}
}

// maxRankings may run at once, since each keeps two sets of counts for every session.
const maxRankings = 2

type ranker struct {
	Source
	running chan struct{}
}

func newRanker(s Source) ranker { return ranker{s, make(chan struct{}, maxRankings)} }

// A sample is all the counts. Those of the sessions take a while to read, so their time is a mean.
type sample struct {
	totals       observe.Datapath
	sessions     []observe.Counts
	begun, taken time.Time
}

func (r ranker) sample() sample {
	s := sample{begun: time.Now(), totals: r.Datapath.Status(), sessions: r.Datapath.Census()}
	s.taken = s.begun.Add(time.Since(s.begun) / 2)
	return s
}

func (r ranker) top(ctx context.Context, in *topQuery) (Top, error) {
	interval, err := parsePeriod("interval", in.Interval)
	if err != nil {
		return Top{}, err
	}
	select {
	case r.running <- struct{}{}:
		defer func() { <-r.running }()
	case <-ctx.Done():
		return Top{}, unavailable(ctx.Err())
	}
	before := r.sample()
	if err := pause(ctx, interval-time.Since(before.begun)); err != nil {
		return Top{}, err
	}
	top, ranked := compare(before, r.sample(), in.Limit)
	for _, b := range ranked {
		l, err := r.listing(ctx, r.Datapath.SEIDAt(b.slot))
		if err != nil {
			return Top{}, err
		}
		if l != nil { // or it has just ended
			b.Session = summarise(*l, r.Datapath.Traffic(l.Session.SEID))
			top.Busiest = append(top.Busiest, b.Busy)
		}
	}
	n4, err := r.N4.Status(ctx)
	top.Sessions = n4.Sessions()
	return top, unavailable(err)
}

// A busySlot lacks its session yet.
type busySlot struct {
	Busy
	slot int
}

// compare returns the totals, and the busiest sessions in order.
func compare(before, after sample, limit int) (top Top, ranked []busySlot) {
	elapsed := after.begun.Sub(before.begun)
	top = Top{
		Time: after.begun, Seconds: elapsed.Seconds(), Drops: map[string]float64{}, Busiest: []Busy{},
		Uplink: rateOf(before.totals.Uplink, after.totals.Uplink, elapsed), Downlink: rateOf(before.totals.Downlink, after.totals.Downlink, elapsed),
	}
	for reason, packets := range after.totals.Drops {
		if n := growth(before.totals.Drops[reason], packets); n > 0 {
			top.Drops[reason] = float64(n) / top.Seconds
		}
	}
	elapsed = after.taken.Sub(before.taken)
	for slot, is := range after.sessions {
		was := before.sessions[slot]
		if was == is {
			continue
		}
		b := Busy{Uplink: rateOf(was.Uplink, is.Uplink, elapsed), Downlink: rateOf(was.Downlink, is.Downlink, elapsed), Dropped: rateOf(was.Dropped, is.Dropped, elapsed)}
		if b.bits() == 0 {
			continue
		}
		top.Active++
		if at := sort.Search(len(ranked), func(i int) bool { return ranked[i].bits() < b.bits() }); at < limit {
			ranked = slices.Insert(ranked[:min(len(ranked), limit-1)], at, busySlot{b, slot})
		}
	}
	return top, ranked
}
