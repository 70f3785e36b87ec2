package steps

import (
	"context"
	"fmt"
	"strings"

	"hopon/cp-stub/internal/scenario"
)

func init() {
	scenario.Register[hold]("hold")
	scenario.Register[fail]("fail")
}

// hold keeps a node from acting on another's messages while some steps run.
type hold struct {
	From   string           `yaml:"from,required" name:"any"`
	To     string           `yaml:"to,required" name:"function"`
	During []scenario.Entry `yaml:"during,required"`
}

func (h *hold) Run(ctx context.Context, r *scenario.Run) error {
	release, err := r.Hold(h.From, h.To)
	if err != nil {
		return err
	}
	defer release()
	r.Report("hold", "%s does not act on messages from %s", h.To, h.From)
	if err := r.Steps(ctx, h.During); err != nil {
		return err
	}
	r.Report("hold", "%s hears %s again", h.To, h.From)
	return nil
}

// fail expects a step to fail, and goes on.
type fail struct {
	Step scenario.Entry `yaml:"step,required"`
	With string         `yaml:"with,required"`
}

func (f *fail) Run(ctx context.Context, r *scenario.Run) error {
	err := r.Steps(ctx, []scenario.Entry{f.Step})
	if err == nil {
		return fmt.Errorf("expected a failure with %q, but the step passed", f.With)
	}
	if !strings.Contains(err.Error(), f.With) {
		return fmt.Errorf("expected a failure with %q, got: %w", f.With, err)
	}
	r.Report("fail", "as expected: %v", err)
	return nil
}
