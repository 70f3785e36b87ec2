package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"hopon/cp-stub/internal/scenario"
)

func init() {
	scenario.Register[hold]("hold")
	scenario.Register[fail]("fail")
	scenario.Register[injectFault]("spoil")
}

// hold keeps a node from acting on another's messages while some steps run.
type hold struct {
	From    string           `yaml:"from,required" name:"any"`
	To      string           `yaml:"to,required" name:"function"`
	Message string           `yaml:"message"`
	During  []scenario.Entry `yaml:"during,required"`
}

func (h *hold) Run(ctx context.Context, r *scenario.Run) error {
	if err := knownMessage(r, h.Message); err != nil {
		return err
	}
	release, err := r.Hold(h.From, h.To, h.Message)
	if err != nil {
		return err
	}
	defer release()
	r.Report("hold", "%s does not act on any %s from %s", h.To, cmp.Or(h.Message, "message"), h.From)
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

// injectFault is the step spoil, which has a UPF refuse one of an SMF's later requests.
type injectFault struct {
	SMF     string `yaml:"smf,required" name:"smf"`
	Request string `yaml:"request" oneof:"modification deletion"`
	After   int32  `yaml:"after" range:"0 1000"`
}

func (s *injectFault) Defaults() { s.Request = "modification" }

func (s *injectFault) Check() error {
	if s.Request == "deletion" && s.After > 0 {
		return errors.New("only the next deletion can be spoilt: remove after")
	}
	return nil
}

func (s *injectFault) Run(_ context.Context, r *scenario.Run) error {
	if s.Request == "deletion" {
		r.SMFs[s.SMF].FailNextDeletion()
	} else {
		r.SMFs[s.SMF].FailModification(s.After)
	}
	r.Report("spoil", "after %d good ones, a %s from %s will be refused", s.After, s.Request, s.SMF)
	return nil
}
