// Command bench prints what a packet costs in the XDP program of a real upf, beside a floor.
// docs/performance.md explains the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

//go:generate go tool -modfile=../../tools/go.mod bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel bpf bench.c -- -O2 -mcpu=v3 -Wall -Werror -idirafter /usr/include/x86_64-linux-gnu -idirafter /usr/include/aarch64-linux-gnu

// A plan is how much to measure.
type plan struct {
	upf             string
	rounds, packets int
}

func main() {
	var p plan
	flag.StringVar(&p.upf, "upf", "bin/upf", "the upf `binary`")
	flag.IntVar(&p.rounds, "rounds", 15, "measurements of each figure")
	flag.IntVar(&p.packets, "packets", 500_000, "packets in each measurement")
	counts := flag.String("sessions", "1,10000,100000", "numbers of sessions, separated by commas")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := p.run(ctx, strings.Split(*counts, ","))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (p plan) run(ctx context.Context, counts []string) error {
	if p.rounds < 1 || p.packets < 1 {
		return errors.New("-rounds and -packets must be at least 1")
	}
	fmt.Printf("XDP nanoseconds a packet: median (lowest to highest) of %d rounds, sessions visited at random\n\n", p.rounds)
	const row = "%8v  %-12v  %-20v %6v %7v   %-20v %6v %7v\n"
	fmt.Printf(row, "sessions", "rules", "uplink", "floor", "ratio", "downlink", "floor", "ratio")
	for _, text := range counts {
		count, err := strconv.Atoi(text)
		if err != nil || count < 1 || count > maxSessions {
			return fmt.Errorf("-sessions has %q: give numbers from 1 to %d", text, maxSessions)
		}
		for _, kind := range kinds {
			ways, err := p.measure(ctx, count, kind)
			if err != nil {
				return fmt.Errorf("%d sessions with %s: %w", count, kind.name, err)
			}
			fmt.Printf(row, slices.Concat([]any{count, kind.name}, ways[0].columns(), ways[1].columns())...)
		}
	}
	return nil
}

// A series has a figure for each round.
type series struct{ upf, floor []float64 }

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func (s series) columns() []any {
	return []any{
		fmt.Sprintf("%.1f (%.1f to %.1f)", median(s.upf), slices.Min(s.upf), slices.Max(s.upf)),
		fmt.Sprintf("%.1f", median(s.floor)), fmt.Sprintf("%.1f", median(s.upf)/median(s.floor)),
	}
}

func (p plan) measure(ctx context.Context, count int, k kind) (ways [2]series, err error) {
	bed, err := newTestbed(ctx, p.upf, count)
	if err != nil {
		return ways, err
	}
	defer func() { err = errors.Join(err, bed.lab.Close()) }()
	sessions, err := bed.establish(ctx, count, k)
	if err != nil {
		return ways, err
	}
	// A port's queue is served by one CPU.
	unpin, err := pinThread()
	if err != nil {
		return ways, err
	}
	defer func() { err = errors.Join(err, unpin()) }()
	for i, uplink := range []bool{true, false} {
		f, err := bed.newFeeder(sessions, uplink)
		if err != nil {
			return ways, err
		}
		if ways[i], err = f.measure(ctx, p.rounds, p.packets); err != nil {
			return ways, err
		}
	}
	return ways, nil
}
