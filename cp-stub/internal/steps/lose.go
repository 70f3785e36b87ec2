package steps

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/strictyaml"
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
	if names := r.Trace.Names(); l.Message != "" && !slices.Contains(names, l.Message) {
		return fmt.Errorf("there is no message %q; %s", l.Message, strictyaml.Suggest(l.Message, names))
	}
	defer r.Lose(l.From, l.To, l.Message)()
	r.Report("lose", "every %s from %s to %s", cmp.Or(l.Message, "message"), l.From, l.To)
	return r.Steps(ctx, l.During)
}
