package steps

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/scenario"
)

func init() {
	scenario.Register[request]("request")
	scenario.Register[withdraw]("withdraw")
}

type applicationRef struct {
	Application string `yaml:"application,required" name:"application"`
}

// request is an application asking for a path. It ends with the answer; the sessions move afterwards.
type request struct {
	applicationRef
	Direct      bool                      `yaml:"direct"`
	Token       string                    `yaml:"token"`
	DNN         string                    `yaml:"dnn"`
	UEs         []string                  `yaml:"ues" name:"ue" range:"1 256"`
	Sessions    string                    `yaml:"sessions" oneof:"ongoing future"`
	Flows       []influence.TrafficFilter `yaml:"flows" range:"1 16"`
	Suitable    []string                  `yaml:"suitable" name:"server upf address" range:"1 64"`
	Unsuitable  []string                  `yaml:"unsuitable" name:"server upf address" range:"1 64"`
	Area        *influence.Area           `yaml:"area"`
	Windows     []window                  `yaml:"windows" range:"1 16"`
	MaxDelay    time.Duration             `yaml:"max-delay"`
	SSC         *influence.SSC            `yaml:"ssc"`
	Acknowledge bool                      `yaml:"acknowledge"`
	Expect      struct {
		Rejected influence.Cause `yaml:"rejected" oneof:"UNAUTHENTICATED NOT_AUTHORISED INVALID NO_SUITABLE_UPF SSC_MODE_1 NO_RESOURCES"`
	} `yaml:"expect"`
}

// A window is counted from the request.
type window struct {
	From  time.Duration `yaml:"from"`
	Until time.Duration `yaml:"until,required"`
}

func (q *request) Check() error {
	if q.Direct && q.Token != "" {
		return errors.New("a direct request has no token: remove token or direct")
	}
	return nil
}

func (q *request) Run(ctx context.Context, r *scenario.Run) error {
	body := influence.PathRequest{
		DNN: q.DNN, UEs: q.UEs, AnyUE: q.UEs == nil, Sessions: strings.ToUpper(q.Sessions), Filters: q.Flows,
		Suitable: q.Suitable, Unsuitable: q.Unsuitable, Area: q.Area,
		MaxDelay: q.MaxDelay.Seconds() * 1000, SSC: q.SSC, Acknowledge: q.Acknowledge,
	}
	for _, w := range q.Windows {
		now := r.Clock.Date()
		body.Windows = append(body.Windows, influence.Window{Start: now.Add(w.From), Stop: now.Add(w.Until)})
	}
	rejection, err := r.AFs[q.Application].Request(ctx, body, q.Direct, q.Token)
	switch {
	case err != nil:
		return err
	case rejection == nil && q.Expect.Rejected == "":
		r.Report("request", "%s asked %s: accepted", q.Application, body)
	case rejection == nil:
		return fmt.Errorf("expected it to be rejected with %s, but it was accepted", q.Expect.Rejected)
	case rejection.Cause == q.Expect.Rejected:
		r.Report("request", "%s was rejected with %s", q.Application, rejection)
	default:
		return fmt.Errorf("rejected with %s", rejection)
	}
	return nil
}

// withdraw deletes an application's latest request.
type withdraw struct{ applicationRef }

func (w *withdraw) Run(ctx context.Context, r *scenario.Run) error {
	err := r.AFs[w.Application].Withdraw(ctx)
	if err == nil {
		r.Report("withdraw", "%s withdrew its request", w.Application)
	}
	return err
}
