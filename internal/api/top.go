package api

import (
	"cmp"
	"context"
	"slices"
	"time"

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

// maxRankings may run at once. Each reads every session twice, and keeps a sample of each.
const maxRankings = 2

type ranker struct {
	Source
	running chan struct{}
}

func newRanker(s Source) ranker { return ranker{s, make(chan struct{}, maxRankings)} }

// A sample has its own time, since reading a million sessions takes a while.
type sample struct {
	seid                      uint64
	at                        time.Duration
	uplink, downlink, dropped session.Count
}

// eachSample visits the sessions in the order of their SEIDs.
func (r ranker) eachSample(ctx context.Context, start time.Time, visit func(sample)) error {
	for after := uint64(0); ; {
		some, err := r.N4.Sessions(ctx, after, step)
		if len(some) == 0 {
			return unavailable(err)
		}
		for _, l := range some {
			after = l.Session.SEID
			t := r.Datapath.Traffic(after)
			visit(sample{after, time.Since(start), t.Uplink, t.Downlink, t.Dropped})
		}
	}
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
	start, before := time.Now(), r.Datapath.Status()
	var earlier []sample
	if err := r.eachSample(ctx, start, func(s sample) { earlier = append(earlier, s) }); err != nil {
		return Top{}, err
	}
	if err := pause(ctx, interval-time.Since(start)); err != nil {
		return Top{}, err
	}
	after, elapsed := r.Datapath.Status(), time.Since(start)
	top := Top{
		Time: time.Now(), Seconds: elapsed.Seconds(), Drops: map[string]float64{}, Busiest: []Busy{},
		Uplink: rateOf(before.Uplink, after.Uplink, elapsed), Downlink: rateOf(before.Downlink, after.Downlink, elapsed),
	}
	for reason, packets := range after.Drops {
		if n := growth(before.Drops[reason], packets); n > 0 {
			top.Drops[reason] = float64(n) / top.Seconds
		}
	}
	err = r.eachSample(ctx, start, func(now sample) {
		var was sample // a new session began with nothing
		if i, found := slices.BinarySearchFunc(earlier, now.seid, func(s sample, seid uint64) int { return cmp.Compare(s.seid, seid) }); found {
			was = earlier[i]
		}
		top.rank(was, now, in.Limit)
	})
	if err != nil {
		return Top{}, err
	}
	top.Busiest, err = r.name(ctx, top.Busiest)
	return top, err
}

func (t *Top) rank(was, now sample, limit int) {
	elapsed := now.at - was.at
	b := Busy{Session{SEID: now.seid}, rateOf(was.uplink, now.uplink, elapsed), rateOf(was.downlink, now.downlink, elapsed), rateOf(was.dropped, now.dropped, elapsed)}
	if t.Sessions++; b.bits() == 0 {
		return
	}
	t.Active++
	if at, _ := slices.BinarySearchFunc(t.Busiest, b.bits(), func(other Busy, bits float64) int { return cmp.Compare(bits, other.bits()) }); at < limit {
		t.Busiest = slices.Insert(t.Busiest[:min(len(t.Busiest), limit-1)], at, b)
	}
}

// name fills in the sessions, and leaves out those that have just ended.
func (r ranker) name(ctx context.Context, ranked []Busy) ([]Busy, error) {
	named := ranked[:0]
	for _, b := range ranked {
		l, err := r.listing(ctx, b.Session.SEID)
		if err != nil {
			return nil, err
		}
		if l != nil {
			b.Session = summarise(*l, r.Datapath.Traffic(b.Session.SEID))
			named = append(named, b)
		}
	}
	return named, nil
}
