package steps

import (
	"context"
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

// wait lets time pass on the scenario's clock.
type wait struct {
	For time.Duration `yaml:"for,required"`
}

func (w *wait) Run(ctx context.Context, r *scenario.Run) error {
	r.Report("wait", "%v", w.For)
	return r.Clock.Sleep(ctx, w.For)
}

// skip moves the scenario's clock on at once.
type skip struct {
	For time.Duration `yaml:"for,required"`
}

func (s *skip) Run(_ context.Context, r *scenario.Run) error {
	r.Report("skip", "%v", s.For)
	r.Clock.Skip(s.For)
	return nil
}
