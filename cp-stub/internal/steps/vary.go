package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
)

func init() {
	scenario.Register[vary]("vary")
	scenario.Register[reprioritise]("nrf")
}

// choices are values for each field of topology.Variants, under the same names.
type choices struct {
	ISMF         []string `yaml:"i-smf" oneof:"amf-selects anchor-redirects anchor-inserts" range:"1 8"`
	NRF          []string `yaml:"nrf" oneof:"unused domains choice both" range:"1 8"`
	To4G         []string `yaml:"to-4g" oneof:"amf-gathers push-to-iwf iwf-pulls smf-gathers two-requests mme-pulls" range:"1 8"`
	To5G         []string `yaml:"to-5g" oneof:"amf-splits iwf-splits" range:"1 8"`
	Hint         []string `yaml:"hint" oneof:"target access indication" range:"1 8"`
	SessionSetup []string `yaml:"session-setup" oneof:"joint separate" range:"1 8"`
	TunnelInfo   []string `yaml:"tunnel-info" oneof:"early late" range:"1 8"`
}

// combinations returns some variants with each mix of the choices in their place.
func (c choices) combinations(base topology.Variants) []topology.Variants {
	all := []topology.Variants{base}
	for field, values := range reflect.ValueOf(c).Fields() {
		var mixed []topology.Variants
		for _, v := range all {
			for _, value := range values.Seq2() {
				reflect.ValueOf(&v).Elem().FieldByName(field.Name).Set(value)
				mixed = append(mixed, v)
			}
		}
		if mixed != nil {
			all = mixed
		}
	}
	return all
}

// vary runs some steps once under each of some variants.
type vary struct {
	choices
	SameN4 bool             `yaml:"same-n4"`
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
	var first []string
	for _, variants := range v.combinations(base) {
		r.Topology.Vary(variants)
		r.Say("\nWith %s:", variants.Diff(base))
		start := len(r.Trace.All())
		r.Checked = start // Each round's expectations see its own messages.
		err := r.Steps(ctx, v.During)
		requests := n4Requests(r.Trace.All()[start:])
		if first == nil {
			first = requests
		} else if err == nil && v.SameN4 && !slices.Equal(requests, first) {
			err = fmt.Errorf("N4 was\n    %s\nand is now\n    %s", strings.Join(first, "\n    "), strings.Join(requests, "\n    "))
		}
		if err != nil {
			return fmt.Errorf("with %s: %w", variants.Diff(base), err)
		}
	}
	return nil
}

var seid = regexp.MustCompile(`SEID 0x[0-9a-f]+`)

// n4Requests returns what each UPF was asked, in order. It is never nil.
func n4Requests(entries []trace.Entry) []string {
	requests := []string{}
	for _, e := range slices.SortedStableFunc(slices.Values(entries), func(a, b trace.Entry) int { return cmp.Compare(a.To, b.To) }) {
		if slices.Contains([]string{"Session Establishment Request", "Session Modification Request", "Session Deletion Request"}, e.Name) {
			requests = append(requests, seid.ReplaceAllString(e.String(), "SEID"))
		}
	}
	return requests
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
	domain.Priority = p.Priority
	if p.GNBs != nil {
		domain.GNBs = slices.Clone(p.GNBs)
	}
	r.Report("nrf", "%s has priority %d at %v", p.SMF, p.Priority, domain.GNBs)
	return bus.Tell(ctx, r.Node(p.SMF), topology.NRF, msg.SMFRegister{Domain: domain})
}
