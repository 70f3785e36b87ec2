package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sync/errgroup"
)

const costSize = 128 // of the user's packets

// costs returns a series for each testbed, and one for the floor.
func (p plan) costs(beds []*testbed, w way) (all []*series, floorCost *series, err error) {
	for _, bed := range beds {
		s, cpus := stream{w, cmp.Or(bed.kind.size, costSize), bed.sessions}, allowedCPUs()
		f, err := bed.newFeeder(s, cpus[0])
		if err == nil && bed.isHopon() {
			err = f.stagger(s)
		}
		if err == nil && bed.kind.elsewhere {
			f.cpu = cpus[len(cpus)-1]
			err = f.stagger(s)
		}
		if err != nil {
			return nil, nil, err
		}
		all = append(all, &series{name: bed.name, measure: func() (float64, error) { return f.cost(f.upf, p.packets) }})
		floorCost = &series{name: floor.name, measure: func() (float64, error) { return f.cost(f.FloorOnly, p.packets) }}
	}
	return all, floorCost, nil
}

// cost compares the UPFs' programs.
func (p plan) cost(ctx context.Context) error {
	p.heading("XDP nanoseconds a packet, sessions visited at random")
	var curves plot
	for _, count := range p.sessions {
		err := withBeds(ctx, p.upfs(), count, func(beds []*testbed) error {
			if err := establishAll(ctx, beds, count); err != nil {
				return err
			}
			for _, w := range ways {
				all, floorCost, err := p.costs(beds, w)
				if err == nil {
					err = p.compare(ctx, w.label(count), 1, append(all, floorCost)...)
				}
				if err != nil {
					return err
				}
				for _, s := range all {
					curves.add(s.name+", "+w.name, count, median(s.values))
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	if p.plot == "" {
		return nil
	}
	return curves.write(p.plot)
}

// rules compares Hopon's sessions of each kind.
func (p plan) rules(ctx context.Context) error {
	p.heading("XDP nanoseconds a packet, by the rules of each session")
	var all []contender
	for _, k := range kinds {
		all = append(all, contender{k.name, p.hopon().command})
	}
	for _, count := range p.sessions {
		err := withBeds(ctx, all, count, func(beds []*testbed) error {
			for i, bed := range beds {
				if _, err := bed.establish(ctx, count, kinds[i]); err != nil {
					return err
				}
			}
			for _, w := range ways {
				all, _, err := p.costs(beds, w)
				if err == nil {
					err = p.compare(ctx, w.label(count), 1, all...)
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// cores gives each of two CPUs every other session, so that their records lie side by side.
func (p plan) cores(ctx context.Context) error {
	p.heading("Million packets a second by the clock, with the feeder's time")
	cpus, count := allowedCPUs(), max(2, min(slices.Max(p.sessions), 1000))
	if len(cpus) < 2 {
		_, err := fmt.Fprintln(p.out, "  This needs two CPUs.")
		return err
	}
	return withBeds(ctx, p.upfs(), count, func(beds []*testbed) error {
		if err := establishAll(ctx, beds, count); err != nil {
			return err
		}
		for _, bed := range beds {
			var halves [2][]session
			for i, s := range bed.sessions {
				halves[i%2] = append(halves[i%2], s)
			}
			for _, w := range ways {
				var feeders []*feeder
				for i, half := range halves {
					f, err := bed.newFeeder(stream{w, costSize, half}, cpus[i])
					if err != nil {
						return err
					}
					feeders = append(feeders, f)
				}
				upf, bare := func(f *feeder) *ebpf.Program { return f.upf }, func(f *feeder) *ebpf.Program { return f.FloorOnly }
				err := p.compare(ctx, bed.name+", "+w.name, 1, p.together("1 CPU", upf, feeders[:1]), p.together("2 CPUs", upf, feeders))
				if err == nil && bed == beds[0] { // It shares nothing, so this is what the machine allows.
					err = p.compare(ctx, floor.name+", "+w.name, 1, p.together("1 CPU", bare, feeders[:1]), p.together("2 CPUs", bare, feeders))
				}
				if err != nil {
					return err
				}
			}
		}
		return nil
	})
}

func (p plan) together(name string, program func(*feeder) *ebpf.Program, feeders []*feeder) *series {
	packets := 10 * p.packets // long enough for the threads' start not to count
	return &series{name: name, measure: func() (float64, error) {
		var group errgroup.Group
		began := time.Now()
		for _, f := range feeders {
			group.Go(func() error {
				_, err := f.time(program(f), packets, xdpRedirect)
				return err
			})
		}
		err := group.Wait()
		return float64(len(feeders)*packets) / time.Since(began).Seconds() / 1e6, err
	}}
}
