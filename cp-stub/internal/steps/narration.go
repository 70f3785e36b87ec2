package steps

import (
	"context"
	"errors"
	"fmt"
	"time"

	"hopon/cp-stub/internal/scenario"
)

func init() {
	scenario.Register[say]("say")
	scenario.Register[wait]("wait")
	scenario.Register[skip]("skip")
}

// say prints a heading.
type say string

func (s *say) Run(_ context.Context, r *scenario.Run) error {
	r.Say("\n%s", *s)
	return nil
}

// A span is some time on the scenario's clock, or the time up to a reading of it.
type span struct {
	For   *time.Duration `yaml:"for"`
	Until *time.Duration `yaml:"until"`
}

func (s *span) Check() error {
	if (s.For == nil) == (s.Until == nil) {
		return errors.New(`give one of "for" and "until"`)
	}
	return nil
}

// pass lets the span go by: on a running clock in the given way, and on a stopped one timer by timer.
func (s *span) pass(ctx context.Context, r *scenario.Run, step string, running func(time.Duration) error) error {
	var d time.Duration
	if s.For != nil {
		d = *s.For
		r.Report(step, "%v", d)
	} else {
		d = *s.Until - r.Clock.Now()
		if d < 0 {
			return fmt.Errorf("the clock is at %v already: give a later time", r.Clock.Now())
		}
		r.Report(step, "until %v", *s.Until)
	}
	if r.Clock.Stopped() {
		return r.Advance(ctx, d)
	}
	return running(d)
}

// wait lets time pass on the scenario's clock.
type wait struct{ span }

func (w *wait) Run(ctx context.Context, r *scenario.Run) error {
	return w.pass(ctx, r, "wait", func(d time.Duration) error { return r.Clock.Sleep(ctx, d) })
}

// skip moves the scenario's clock on at once.
type skip struct{ span }

func (s *skip) Run(ctx context.Context, r *scenario.Run) error {
	return s.pass(ctx, r, "skip", func(d time.Duration) error { return r.Advance(ctx, d) })
}
