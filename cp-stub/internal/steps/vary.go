package steps

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/topology"
)

func init() {
	scenario.Register[vary]("vary")
	scenario.Register[reprioritise]("nrf")
}

// choices are values for each key of topology.Variants.
type choices struct {
	ISMF []string `yaml:"i-smf" oneof:"amf-selects anchor-redirects anchor-inserts" range:"1 8"`
	NRF  []string `yaml:"nrf" oneof:"unused domains choice both" range:"1 8"`
}

// combinations returns some variants with each mix of the choices in their place.
func (c choices) combinations(base topology.Variants) []topology.Variants {
	all := []topology.Variants{base}
	mix := func(values []string, set func(*topology.Variants, string)) {
		if values == nil {
			return
		}
		var mixed []topology.Variants
		for _, v := range all {
			for _, value := range values {
				set(&v, value)
				mixed = append(mixed, v)
			}
		}
		all = mixed
	}
	mix(c.ISMF, func(v *topology.Variants, s string) { v.ISMF = s })
	mix(c.NRF, func(v *topology.Variants, s string) { v.NRF = s })
	return all
}

// vary runs some steps once under each of some variants.
type vary struct {
	choices
	During []scenario.Entry `yaml:"during,required"`
}

func (v *vary) Check() error {
	if v.combinations(topology.Variants{})[0] == (topology.Variants{}) {
		return errors.New("varies nothing: give it a list, such as i-smf: [amf-selects, anchor-inserts]")
	}
	return nil
}

func (v *vary) Run(ctx context.Context, r *scenario.Run) error {
	base := r.Topology.Variants()
	defer r.Topology.Vary(base)
	for _, variants := range v.combinations(base) {
		r.Topology.Vary(variants)
		r.Say("\nWith %s:", variants.Beside(base))
		r.Checked = len(r.Trace.All()) // Each round's expectations see its own messages.
		if err := r.Steps(ctx, v.During); err != nil {
			return fmt.Errorf("with %s: %w", variants.Beside(base), err)
		}
	}
	return nil
}

// reprioritise changes what the NRF holds of a domain, and nothing else.
type reprioritise struct {
	SMF      string   `yaml:"smf,required" name:"smf"`
	Priority uint16   `yaml:"priority,required"`
	GNBs     []string `yaml:"gnbs" name:"gnb" range:"1 64"`
}

func (p *reprioritise) Run(ctx context.Context, r *scenario.Run) error {
	domain := r.Topology.Domain(p.SMF)
	if domain.SMF == "" {
		return fmt.Errorf("%s has no domain: add one to domains", p.SMF)
	}
	if domain.Priority = p.Priority; p.GNBs != nil {
		domain.GNBs = slices.Clone(p.GNBs)
	}
	r.Report("nrf", "%s has priority %d at %v", p.SMF, p.Priority, domain.GNBs)
	return bus.Tell(ctx, r.Node(p.SMF), topology.NRF, msg.SMFRegister{Domain: domain})
}
