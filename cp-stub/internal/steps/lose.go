package steps

import (
	"cmp"
	"context"
	"errors"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[lose]("lose") }

// lose discards a node's messages to another while some steps run. N4 is not among them.
type lose struct {
	From    string           `yaml:"from,required" name:"amf smf nrf nssf gnb ue"`
	To      string           `yaml:"to,required" name:"amf smf nrf nssf gnb ue"`
	Message string           `yaml:"message"`
	During  []scenario.Entry `yaml:"during,required"`
}

func (l *lose) Run(ctx context.Context, r *scenario.Run) error {
	if r.Clock.Stopped() {
		return errors.New("the sender would wait for ever on a stopped clock: give a clock-speed")
	}
	if err := knownMessage(r, l.Message); err != nil {
		return err
	}
	defer r.Lose(l.From, l.To, l.Message)()
	r.Report("lose", "every %s from %s to %s", cmp.Or(l.Message, "message"), l.From, l.To)
	return r.Steps(ctx, l.During)
}
