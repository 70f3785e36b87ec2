package steps

import (
	"cmp"
	"context"
	"fmt"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/topology"
)

func init() {
	scenario.Register[prefer]("prefer")
	scenario.Register[serviceRequest]("connect")
	scenario.Register[finish]("finish")
	scenario.Register[switchOff]("switch-off")
	scenario.Register[provision]("provision")
	scenario.Register[deliver]("deliver")
}

// prefer changes what a UE asks for.
type prefer struct {
	ueRef
	MICO     *topology.MICOPreference `yaml:"mico"`
	Register bool                     `yaml:"register"`
}

func (p *prefer) Defaults() { p.Register = true }

func (p *prefer) Run(ctx context.Context, r *scenario.Run) error {
	what := map[bool]string{false: "will ask anew in its next request", true: "has registered again"}[p.Register]
	return p.report(r, "prefer", what, r.UEs[p.UE].Prefer(ctx, *cmp.Or(p.MICO, &topology.MICOPreference{}), p.Register))
}

// serviceRequest connects a UE that has no packet to send.
type serviceRequest struct {
	ueRef
	Sessions []uint8 `yaml:"sessions" range:"1 15" each:"1 15"`
}

func (c *serviceRequest) Run(ctx context.Context, r *scenario.Run) error {
	for _, number := range c.Sessions {
		if _, err := r.UEs[c.UE].Session(number); err != nil {
			return err
		}
	}
	return c.report(r, "connect", "is connected", r.UEs[c.UE].Connect(ctx, c.Sessions))
}

// finish has a UE say that it is done.
type finish struct{ ueRef }

func (f *finish) Run(ctx context.Context, r *scenario.Run) error {
	return f.report(r, "finish", "has finished", r.UEs[f.UE].Finish(ctx))
}

// switchOff makes an idle UE vanish.
type switchOff struct{ ueRef }

func (s *switchOff) Run(_ context.Context, r *scenario.Run) error {
	return s.report(r, "off", "has gone, and told nobody", r.UEs[s.UE].SwitchOff())
}

// provision has an application give the UDM a subscriber's new pattern.
type provision struct {
	ueRef
	Pattern topology.Pattern `yaml:"pattern,required"`
}

func (p *provision) Run(ctx context.Context, r *scenario.Run) error {
	if !r.Topology.HasMICO() {
		return topology.ErrNoMICO
	}
	return p.report(r, "pattern", "has a new one", bus.Tell(ctx, r.Node(topology.AF), topology.PCF, msg.PatternUpdate{UE: p.UE, Pattern: &p.Pattern}))
}

// deliver has an application ask the AMF to reach a UE.
type deliver struct {
	ueRef
	What   msg.Delivery `yaml:"what,required" oneof:"sms location data"`
	Expect string       `yaml:"expect" oneof:"delivered paging deferred refused"`
}

func (d *deliver) Run(ctx context.Context, r *scenario.Run) error {
	if !r.Topology.HasMICO() {
		return topology.ErrNoMICO
	}
	response, err := bus.Call(ctx, r.Node(topology.AF), topology.UDM, msg.DeliveryRequest{UE: d.UE, Payload: d.What})
	return cmp.Or(d.report(r, "deliver", fmt.Sprintf("is wanted for %s: %s", d.What, response.Outcome), err), sameName("outcome", d.Expect, response.Outcome))
}
