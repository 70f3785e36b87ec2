package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[at]("at") }

// at stops a procedure at one message, and runs checks while it is stopped.
type at struct {
	signal
	Checks []scenario.Entry `yaml:"run,required"`
	During []scenario.Entry `yaml:"during,required"`
}

func (a *at) Check() error { return checkObservesOnly(a.Checks) }

// checkObservesOnly refuses steps that need signalling, since they would wait for the procedure that is stopped.
func checkObservesOnly(entries []scenario.Entry) (err error) {
	for _, e := range entries {
		switch step := e.Step().(type) {
		case *expect, *upf, *say, *skip:
		case *stream:
			err = cmp.Or(err, checkObservesOnly(step.During))
		case *watch:
			err = cmp.Or(err, checkObservesOnly(step.During))
		default:
			return errors.New("run has a step that needs signalling: use only expect, stream, watch, upf, skip and say there")
		}
	}
	return err
}

func (a *at) Run(ctx context.Context, r *scenario.Run) error {
	if err := knownMessage(r, a.Message); err != nil {
		return err
	}
	return interrupt(ctx, r, a.signal, a.During, func() error { return r.Steps(ctx, a.Checks) })
}

// interrupt runs the steps in during. When they first send the message s, it stops that procedure while it calls
// look.
func interrupt(ctx context.Context, r *scenario.Run, s signal, during []scenario.Entry, look func() error) error {
	failed := make(chan error, 1)
	cancel := r.Intercept(s.From, s.To, s.Message, func() {
		r.Report("at", "the %s", s)
		failed <- look()
	})
	err := r.Steps(ctx, during)
	if cancel() {
		return cmp.Or(err, fmt.Errorf("there was no %s", s))
	}
	return cmp.Or(<-failed, err)
}
