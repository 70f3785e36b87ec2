package steps

import (
	"cmp"
	"context"
	"errors"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[refuse]("refuse") }

// refuse has a UPF refuse requests while some steps run, by adding a rule that no UPF can take.
type refuse struct {
	UPF    string           `yaml:"upf,required" name:"upf"`
	With   string           `yaml:"with"`
	During []scenario.Entry `yaml:"during,required"`
}

func (s *refuse) Run(ctx context.Context, r *scenario.Run) error {
	restore, err := r.SMFs[r.Topology.UPF(s.UPF).SMF].Refuse(s.UPF, s.With)
	if err != nil {
		return err
	}
	r.Report("refuse", "%s gets a bad rule in each request with %s", s.UPF, cmp.Or(s.With, "rules"))
	err = r.Steps(ctx, s.During)
	injected := restore()
	if injected == 0 && err == nil {
		return errors.New("no request was spoilt: correct upf or with")
	}
	return err
}
