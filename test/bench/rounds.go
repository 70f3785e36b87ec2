package main

import (
	"context"
	"fmt"
	"slices"
)

const (
	maxRounds  = 100
	minPackets = 1000
)

// A series is one figure, measured again in each round.
type series struct {
	name    string
	measure func() (float64, error)
	values  []float64
}

// alternate has the series take turns, so that each round's figures share their noise.
func (p plan) alternate(ctx context.Context, all ...*series) error {
	for round := 0; round <= p.rounds; round++ {
		for _, s := range all {
			value, err := s.measure()
			if err != nil {
				return fmt.Errorf("%s: %w", s.name, err)
			}
			if round > 0 { // the first warms the caches
				s.values = append(s.values, value)
			}
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
	}
	return nil
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

// spread gives the median with the quartiles.
func spread(values []float64, digits int) string {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	return fmt.Sprintf("%.*f (%.*f to %.*f)", digits, sorted[n/2], digits, sorted[n/4], digits, sorted[n-1-n/4])
}

func (p plan) heading(text string) {
	_, _ = fmt.Fprintf(p.out, "\n%s: median (quartiles) of %d rounds, and the ratio to the first line\n", text, p.rounds)
}

// compare measures some series and prints them. Ratios are taken within each round.
func (p plan) compare(ctx context.Context, label string, digits int, all ...*series) error {
	if err := p.alternate(ctx, all...); err != nil {
		return fmt.Errorf("%s: %w", label, err)
	}
	for i, s := range all {
		line := fmt.Sprintf("  %-33s %-14s %s", label, s.name, spread(s.values, digits))
		label = ""
		if i > 0 {
			ratios := slices.Clone(s.values)
			for round := range ratios {
				ratios[round] /= all[0].values[round]
			}
			line = fmt.Sprintf("%-80s %s", line, spread(ratios, 2))
		}
		if _, err := fmt.Fprintln(p.out, line); err != nil {
			return err
		}
	}
	return nil
}

// A way is a direction, with the UPF's ports in the order that packets meet them.
type way struct {
	name    string
	uplink  bool
	in, out string
}

var ways = []way{{"uplink", true, "n3", "n6"}, {"downlink", false, "n6", "n3"}}

func (w way) label(sessions int) string {
	if sessions == 1 {
		return w.name + ", 1 session"
	}
	return fmt.Sprint(w.name, ", ", sessions, " sessions")
}
