// Command capacity fills a real upf with sessions, and prints what they take of memory, of N4's
// time and of a restart. It fails unless they forward before and after that restart.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"

	"hopon/internal/lab"
)

// A plan is how much to measure.
type plan struct {
	upf                string
	flags              []string
	sessions, baseline int
	rounds             int
}

func main() {
	var p plan
	flag.StringVar(&p.upf, "upf", "bin/upf", "the upf `binary`; arguments after -- are further flags for it")
	flag.IntVar(&p.sessions, "sessions", 1_000_000, "how many sessions")
	flag.IntVar(&p.baseline, "baseline", 10_000, "the sessions of a second upf, whose N4 times are compared")
	flag.IntVar(&p.rounds, "rounds", 100, "turns that each upf takes; in each, half as many sessions as the baseline are modified, deleted and set up")
	flag.Parse()
	p.flags = flag.Args()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := p.run(ctx, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "capacity:", err)
		os.Exit(1)
	}
}

func (p plan) run(ctx context.Context, out io.Writer) (err error) {
	if p.baseline < 2 || p.sessions < p.baseline || p.sessions > maxSessions || p.rounds < 1 {
		return fmt.Errorf("give at least 1 round, a -baseline of at least 2, and -sessions from that to %d", maxSessions)
	}
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.Close()) }()
	say := func(format string, args ...any) { _, _ = fmt.Fprintf(out, format+"\n", args...) }

	var sites [2]*site
	for i, count := range []int{p.baseline, p.sessions} {
		if sites[i], err = newSite(ctx, l, p.upf, count, p.flags); err != nil {
			return err
		}
		var filling cost
		if err := sites[i].serve(ctx, &filling, setUp, sites[i].spread(count)); err != nil {
			return err
		}
		say("%d sessions set up at %.0f a second, with %.1f µs of the upf's CPU for each", count, 1e6/filling.wallEach(), filling.cpuEach())
	}
	costs, err := p.compare(ctx, sites)
	if err != nil {
		return err
	}
	const row = "%-14v %9v %9v %6v %12v %9v %6v %13v"
	say("\nµs a request, as the mean of %d of each kind, on sessions chosen at random", costs[0][0].requests)
	say(row, "", "elapsed", "", "", "upf's CPU", "", "", "slowest, ms")
	say(row, "sessions", p.baseline, p.sessions, "ratio", p.baseline, p.sessions, "ratio", p.sessions)
	for i, kind := range requests {
		few, many, f := costs[0][i], costs[1][i], func(x float64) string { return fmt.Sprintf("%.2f", x) }
		say(row, kind.name, f(few.wallEach()), f(many.wallEach()), f(many.wallEach()/few.wallEach()),
			f(few.cpuEach()), f(many.cpuEach()), f(many.cpuEach()/few.cpuEach()), many.slowest.Milliseconds())
	}
	return sites[1].outlastRestart(ctx, say)
}

// compare lets the sites take turns, so that both meet the same noise.
func (p plan) compare(ctx context.Context, sites [2]*site) (costs [2][len(requests)]cost, _ error) {
	for range p.rounds {
		for i, s := range sites {
			chosen := s.choose(p.baseline / 2)
			for j, kind := range requests {
				if err := s.serve(ctx, &costs[i][j], kind, chosen); err != nil {
					return costs, err
				}
			}
		}
	}
	return costs, nil
}

func (s *site) outlastRestart(ctx context.Context, say func(string, ...any)) error {
	const maxProbes = 1000
	probes := s.spread(min(len(s.sessions), maxProbes))
	if err := s.exchangePackets(probes); err != nil {
		return fmt.Errorf("before the restart: %w", err)
	}
	before, err := s.memory()
	if err != nil {
		return err
	}
	s.process.Signal(syscall.SIGKILL)
	<-s.process.Done()
	start := time.Now()
	if err := s.start(ctx); err != nil {
		return err
	}
	if err := s.modify(ctx, len(s.sessions)-1); err != nil {
		return fmt.Errorf("after the restart: %w", err)
	}
	say("\nAfter a kill, a modification was accepted %.2f s after the start", time.Since(start).Seconds())
	if err := s.exchangePackets(probes); err != nil {
		return fmt.Errorf("after the restart: %w", err)
	}
	var all cost
	if err := s.serve(ctx, &all, modification, s.spread(len(s.sessions))); err != nil {
		return fmt.Errorf("after the restart: %w", err)
	}
	after, err := s.memory()
	if err != nil {
		return err
	}
	if err := s.serve(ctx, new(cost), request{"audit", maxDeletions, (*site).audit}, probes); err != nil {
		return err
	}
	say("Then all %d were modified, at %.0f a second", all.requests, 1e6/all.wallEach())
	say("%d across the range forwarded both ways before and after it, and their final usage was exact", len(probes))

	const row = "%-18v %6v %10v %11v %14v %16v"
	say("\n"+row, "MiB", "maps", "agent now", "agent peak", "maps and peak", "journal on disk")
	for i, m := range []memory{before, after} {
		say(row, [...]string{"before the kill", "after the restart"}[i], m.maps>>20, m.agent>>20, m.peak>>20, (m.maps+m.peak)>>20, m.journal>>20)
	}
	return nil
}
