package scenario

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/trace"
)

// A Run is a scenario being played.
type Run struct {
	*testbed.Testbed
	// Checked is how many of the trace's entries earlier expectations have used up.
	Checked int
	// Kept is what steps leave for later ones, under keys of their own types.
	Kept sync.Map

	verbose bool
	quiet   atomic.Int32 // steps that hide the notable messages
	silent  atomic.Int32 // steps that hide the reports of those that they are made of
	mu      sync.Mutex
	out     io.Writer
}

// Play builds the scenario's network at a site, runs its steps until one fails, and cleans up.
// With verbose it shows every message, and not only the notable ones. It returns the messages, even on failure.
func (s *Scenario) Play(ctx context.Context, site testbed.Site, out io.Writer, verbose bool) (_ []trace.Entry, err error) {
	start, r, c := time.Now(), &Run{out: out, verbose: verbose}, clock.New(s.ClockSpeed)
	b, running := bus.New(ctx, c, trace.New(c, r.show), s.SignallingDelay)
	if r.Testbed, err = testbed.New(b, &s.Topology); err != nil {
		return nil, err
	}
	r.Say("%s", s.Description)
	if err = r.Start(running, site); err == nil {
		if s.API.Port() != 0 && r.API != "" {
			r.Say("Path requests: %s, described at /openapi.json", r.API)
		}
		err = r.Steps(running, s.Steps)
	}
	if cause := context.Cause(running); cause != nil {
		err = cause // An interrupted step's own error is only a symptom.
	}
	if err = errors.Join(err, r.Close()); err == nil {
		r.Say("\nPassed in %.1f s.", time.Since(start).Seconds())
	} else if logs := r.Logs(); logs != "" && ctx.Err() == nil {
		r.Say("%s", logs)
	}
	return b.Trace.All(), err
}

// Steps runs steps in order, up to the first that fails.
func (r *Run) Steps(ctx context.Context, entries []Entry) error {
	for _, e := range entries {
		if err := context.Cause(ctx); err != nil {
			return err
		}
		if err := e.step.Run(ctx, r); err != nil {
			return e.at.Wrap(err)
		}
	}
	return nil
}

// Say prints a line.
func (r *Run) Say(format string, args ...any) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, _ = fmt.Fprintf(r.out, format+"\n", args...) // With no output, the exit status still tells.
}

// Report prints what a step found.
func (r *Run) Report(step, format string, args ...any) {
	if r.silent.Load() == 0 || r.verbose {
		r.report(step, format, args...)
	}
}

func (r *Run) report(step, format string, args ...any) {
	const indent = "\n           "
	r.Say("  %-8s %s", step, strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", indent))
}

// Quiet hides the notable messages until the result is called, for a step that causes hundreds.
func (r *Run) Quiet() func() {
	r.quiet.Add(1)
	return func() { r.quiet.Add(-1) }
}

// Silent hides reports until the result is called, for a step that is made of others.
func (r *Run) Silent() func() {
	r.silent.Add(1)
	return func() { r.silent.Add(-1) }
}

func (r *Run) show(e trace.Entry) {
	if r.verbose {
		r.report("", "· %.3f s  %s", e.At.Seconds(), e)
	} else if e.Notable && r.quiet.Load() == 0 {
		r.report("", "· %s", e)
	}
}
