package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/scenario"
)

func init() { scenario.Register[lose]("lose") }

// A signal is a node's messages to another, or those of one name. N4 is not among them.
type signal struct {
	From    string `yaml:"from,required" name:"amf smf nrf nssf gnb ue mme iwf enb"`
	To      string `yaml:"to,required" name:"amf smf nrf nssf gnb ue mme iwf enb"`
	Message string `yaml:"message"`
}

func (s signal) String() string {
	return fmt.Sprintf("%s from %s to %s", cmp.Or(s.Message, "message"), s.From, cmp.Or(s.To, "the core"))
}

// lose discards a signal while some steps run.
type lose struct {
	signal
	Skip   bool             `yaml:"skip"`
	During []scenario.Entry `yaml:"during,required"`
}

func (l *lose) Run(ctx context.Context, r *scenario.Run) error {
	if r.Clock.Stopped() {
		return errors.New("the sender would wait for ever on a stopped clock: give a clock-speed")
	}
	if err := knownMessage(r, l.Message); err != nil {
		return err
	}
	defer r.Lose(l.From, l.To, l.Message, l.Skip)()
	r.Report("lose", "every %s", l.signal)
	return r.Steps(ctx, l.During)
}
