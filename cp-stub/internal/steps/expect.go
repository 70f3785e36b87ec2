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
	"hopon/cp-stub/internal/strictyaml"
	"hopon/cp-stub/internal/trace"
)

func init() { scenario.Register[expect]("expect") }

// shownEntries bounds the messages that a failure lists.
const shownEntries = 40

// expect checks the messages since the last expect.
type expect struct {
	Sequence []pattern `yaml:"sequence"`
	None     []pattern `yaml:"none"`
}

// A pattern matches a message by the fields that it gives.
type pattern struct {
	From    string `yaml:"from" name:"any"`
	To      string `yaml:"to" name:"any"`
	Message string `yaml:"message"`
	With    string `yaml:"with"`
}

func (p pattern) matches(e trace.Entry) bool {
	fits := func(want, got string) bool { return want == "" || want == got }
	return fits(p.From, e.From) && fits(p.To, e.To) && fits(p.Message, e.Name) && strings.Contains(e.Detail, p.With)
}

func (p pattern) String() string {
	return trace.Entry{From: cmp.Or(p.From, "any"), To: cmp.Or(p.To, "any"), Name: cmp.Or(p.Message, "any"), Detail: p.With}.String()
}

func (x *expect) Check() error {
	if len(x.Sequence)+len(x.None) == 0 {
		return errors.New("checks nothing: give it a sequence or none")
	}
	return nil
}

func (x *expect) Run(ctx context.Context, r *scenario.Run) error {
	names := r.Trace.Names()
	for _, p := range slices.Concat(x.Sequence, x.None) {
		if p.Message != "" && !slices.Contains(names, p.Message) {
			return fmt.Errorf("there is no message %q; %s", p.Message, strictyaml.Suggest(p.Message, names))
		}
	}
	entries, err := x.awaitSequence(ctx, r)
	if err != nil {
		return err
	}
	r.Checked += len(entries)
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
	r.Report("expect", "%s", strings.Join(lines, "\n"))
	return nil
}

// awaitSequence returns the unchecked entries, once the sequence is among them.
func (x *expect) awaitSequence(ctx context.Context, r *scenario.Run) ([]trace.Entry, error) {
	for timeout := time.After(patience); ; {
		entries, grown, err := r.Trace.Since(r.Checked)
		rest := unmatched(x.Sequence, entries)
		if err != nil || len(rest) == 0 {
			return entries, err
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-timeout:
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
