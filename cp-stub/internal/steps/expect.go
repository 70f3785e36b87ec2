package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/trace"
	"hopon/internal/strictyaml"
)

func init() { scenario.Register[expect]("expect") }

// shownEntries bounds the messages that a failure lists.
const shownEntries = 40

// expect checks the messages since the last expect, or else since the start.
type expect struct {
	Sequence []pattern        `yaml:"sequence"`
	None     []pattern        `yaml:"none"`
	Counts   []countedPattern `yaml:"counts"`
	Since    string           `yaml:"since" oneof:"last start"`
	Within   time.Duration    `yaml:"within"`
}

// A countedPattern pattern must match some number of times.
type countedPattern struct {
	pattern
	Times count `yaml:"times,required"`
}

func (t countedPattern) in(entries []trace.Entry) (n uint64) {
	for _, e := range entries {
		if t.matches(e) {
			n++
		}
	}
	return n
}

// A pattern matches a message by the fields that it gives.
type pattern struct {
	From    string `yaml:"from" name:"any"`
	To      string `yaml:"to" name:"any"`
	Message string `yaml:"message"`
	With    string `yaml:"with"`
}

func fits(want, got string) bool { return want == "" || want == got }

func (p pattern) matches(e trace.Entry) bool {
	return fits(p.From, e.From) && fits(p.To, e.To) && fits(p.Message, e.Name) && strings.Contains(e.Detail, p.With)
}

func (p pattern) String() string {
	return trace.Entry{From: cmp.Or(p.From, "any"), To: cmp.Or(p.To, "any"), Name: cmp.Or(p.Message, "any"), Detail: p.With}.String()
}

// knownMessage passes the name of a message, or none.
func knownMessage(r *scenario.Run, name string) error {
	if names := r.Trace.Names(); name != "" && !slices.Contains(names, name) {
		return fmt.Errorf("there is no message %q; %s", name, strictyaml.Suggest(name, names))
	}
	return nil
}

func (x *expect) Check() error {
	if len(x.Sequence)+len(x.None)+len(x.Counts) == 0 {
		return errors.New("checks nothing: give it a sequence, none or counts")
	}
	return nil
}

func (x *expect) Run(ctx context.Context, r *scenario.Run) error {
	patterns := slices.Concat(x.Sequence, x.None)
	for _, t := range x.Counts {
		patterns = append(patterns, t.pattern)
	}
	for _, p := range patterns {
		if err := knownMessage(r, p.Message); err != nil {
			return err
		}
	}
	first := r.Checked
	if x.Since == "start" {
		first = 0
	}
	entries, err := x.await(ctx, r, first)
	if err != nil {
		return err
	}
	var lines []string
	for _, p := range x.Sequence {
		lines = append(lines, "saw "+p.String())
	}
	for _, p := range x.None {
		if i := slices.IndexFunc(entries, p.matches); i >= 0 {
			return fmt.Errorf("expected no %s, but saw %s", p, entries[i])
		}
		lines = append(lines, "saw no "+p.String())
	}
	for _, t := range x.Counts {
		if err := t.Times.check(t.String(), t.in(entries)); err != nil {
			return err
		}
		lines = append(lines, fmt.Sprintf("saw %d of %s", t.in(entries), t))
	}
	if x.Since != "start" {
		r.Checked += len(entries)
	}
	r.Report("expect", "%s", strings.Join(lines, "\n"))
	return nil
}

// await returns the entries from the first on, once the sequence is among them and no count is short.
func (x *expect) await(ctx context.Context, r *scenario.Run, first int) ([]trace.Entry, error) {
	for timeout := time.After(cmp.Or(x.Within, waitLimit)); ; {
		entries, grown, err := r.Trace.Since(first)
		rest := unmatched(x.Sequence, entries)
		short := slices.ContainsFunc(x.Counts, func(t countedPattern) bool { return t.in(entries) < t.Times.low })
		if err != nil || len(rest) == 0 && !short {
			return entries, err
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-timeout:
			if len(rest) == 0 {
				return entries, nil // The caller says which count.
			}
			return nil, fmt.Errorf("expected %s as item %d of the sequence; the latest messages were:%s",
				rest[0], len(x.Sequence)-len(rest)+1, trace.Lines(entries[max(0, len(entries)-shownEntries):]))
		}
	}
}

// unmatched returns the end of a sequence that the entries do not hold in order.
func unmatched(sequence []pattern, entries []trace.Entry) []pattern {
	for _, e := range entries {
		if len(sequence) > 0 && sequence[0].matches(e) {
			sequence = sequence[1:]
		}
	}
	return sequence
}
