// Command bench measures a real upf beside a floor program and, if one is named, another UPF.
// docs/performance.md explains the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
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
	upf, peer, plot string
	sessions        []int
	rounds, packets int
	out             io.Writer
}

type part struct {
	name string
	run  func(plan, context.Context) error
}

var parts = []part{{"cost", plan.cost}, {"rules", plan.rules}, {"cores", plan.cores}, {"veth", plan.veth}, {"tcp", plan.tcp}, {"n4", plan.n4}}

func main() {
	p := plan{out: os.Stdout}
	flag.StringVar(&p.upf, "upf", "bin/upf", "the upf `binary`")
	flag.StringVar(&p.peer, "peer", os.Getenv("PEER"), "another UPF's `command` line, for the ports n3 and n6, with {n4}, {n3}, {dir} and {sessions} (default: $PEER)")
	flag.StringVar(&p.plot, "plot", "", "SVG `file` for the cost against the sessions")
	flag.IntVar(&p.rounds, "rounds", 15, "measurements of each figure")
	flag.IntVar(&p.packets, "packets", 500_000, "packets in each measurement")
	counts := flag.String("sessions", "1,10000,100000", "numbers of sessions, separated by commas")
	chosen := flag.String("parts", "cost,rules,cores,veth,tcp,n4", "what to measure, separated by commas")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := p.run(ctx, strings.Split(*counts, ","), strings.Split(*chosen, ","))
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func (p plan) run(ctx context.Context, counts, names []string) error {
	if p.rounds < 1 || p.rounds > maxRounds || p.packets < minPackets {
		return fmt.Errorf("give 1 to %d -rounds, and at least %d -packets", maxRounds, minPackets)
	}
	for _, text := range counts {
		count, err := strconv.Atoi(text)
		if err != nil || count < 1 || count > maxSessions {
			return fmt.Errorf("-sessions has %q: give numbers from 1 to %d", text, maxSessions)
		}
		p.sessions = append(p.sessions, count)
	}
	var chosen []part
	for _, name := range names {
		i := slices.IndexFunc(parts, func(p part) bool { return p.name == name })
		if i < 0 {
			return fmt.Errorf("-parts has %q: give some of %s", name, "cost, rules, cores, veth, tcp and n4")
		}
		chosen = append(chosen, parts[i])
	}
	for _, part := range chosen {
		if err := part.run(p, ctx); err != nil {
			return fmt.Errorf("%s: %w", part.name, err)
		}
	}
	return nil
}

// A contender is a command line. That of the floor is empty.
type contender struct {
	name    string
	command []string
}

var floor = contender{name: "floor"}

func (p plan) hopon() contender {
	return contender{"Hopon", append([]string{p.upf}, strings.Fields(
		"run --n4 {n4} --n3 n3 --n6 n6 --ue-pool "+pool.String()+" --state-dir {dir} --pin-dir {pins} --max-sessions {sessions}")...)}
}

// upfs returns Hopon, the peer if there is one, and more.
func (p plan) upfs(more ...contender) []contender {
	all := []contender{p.hopon()}
	if command := strings.Fields(p.peer); len(command) > 0 {
		all = append(all, contender{"peer", command})
	}
	return append(all, more...)
}

// withBeds runs f with a testbed for each contender, all at once, so that they can take turns.
func withBeds(ctx context.Context, all []contender, capacity int, f func([]*testbed) error) (err error) {
	var beds []*testbed
	for _, c := range all {
		bed, failure := newTestbed(ctx, c, capacity)
		if failure != nil {
			return fmt.Errorf("%s: %w", c.name, failure)
		}
		defer func() { err = errors.Join(err, bed.lab.Close()) }()
		beds = append(beds, bed)
	}
	if err := f(beds); err != nil {
		return err
	}
	for _, bed := range beds {
		err = errors.Join(err, bed.checkNothingDropped(ctx))
	}
	return err
}
