// Package scenario reads a scenario file into a topology and a list of steps, and plays it on a testbed. It knows
// no step itself: package steps registers each under its key.
package scenario

import (
	"context"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"hopon/cp-stub/internal/topology"
	"hopon/internal/strictyaml"
)

// A Scenario is a network, and what happens in it.
type Scenario struct {
	Description string `yaml:"description"`
	topology.Topology
	Steps []Entry `yaml:"steps,required" range:"1 10000"`
}

// A Step is an event or an expectation, read from YAML by strictyaml's rules.
//
// A field that names a node is checked on reading if it has a name tag, which lists the kinds
// allowed, such as name:"ue server". The kind "any" allows every node, "function" those
// whose signalling cp-stub plays, and "address" an IP address.
type Step interface {
	// Run returns an error if the step cannot be done, or if what it expects is not so.
	Run(ctx context.Context, r *Run) error
}

var kinds = map[string]func() Step{}

// Register makes *S the step with that key. Call it from init.
func Register[S any, P interface {
	*S
	Step
}](key string) {
	if kinds[key] != nil {
		panic("two steps are registered as " + key)
	}
	kinds[key] = func() Step { return P(new(S)) }
}

// An Entry is a step and its place in the file.
type Entry struct {
	at   strictyaml.Position
	step Step
}

// Step returns the step.
func (e Entry) Step() Step { return e.step }

// Keys implements strictyaml.Choice.
func (*Entry) Keys() []string { return slices.Sorted(maps.Keys(kinds)) }

// Choose implements strictyaml.Choice.
func (e *Entry) Choose(at strictyaml.Position) any {
	e.at, e.step = at, kinds[at.Key]()
	return e.step
}

// Parse reads a scenario. Its errors start with the file's name and the line.
// The tag name:"new" declares a node, and name:"shared" one that may be declared again.
func Parse(file string, data []byte) (*Scenario, error) {
	var s Scenario
	names, err := strictyaml.Decode(file, data, &s)
	if err != nil {
		return nil, err
	}
	taken := map[string]string{
		"": "new", topology.AMF: "new", topology.AF: "new", topology.NEF: "new", topology.PCF: "new",
		topology.NRF: "new", topology.NSSF: "new", topology.MME: "new", topology.IWF: "new", topology.UDM: "new", topology.DefaultSMF: "shared",
	}
	var references []strictyaml.Name
	for _, name := range names {
		before := taken[name.Value]
		switch {
		case name.Tag != "new" && name.Tag != "shared":
			references = append(references, name)
		case before == "" || before == "shared" && name.Tag == "shared":
			taken[name.Value] = name.Tag
		default:
			return nil, name.Errorf("%q is empty or taken: give each node a name of its own", name.Value)
		}
	}
	nodes := s.Kinds()
	for _, name := range references {
		if err := resolve(name, nodes); err != nil {
			return nil, err
		}
	}
	return &s, nil
}

func resolve(name strictyaml.Name, nodes map[string]string) error {
	allowed := strings.Fields(name.Tag)
	if _, err := netip.ParseAddr(name.Value); err == nil && slices.Contains(allowed, "address") {
		return nil
	}
	var choices []string
	for node, kind := range nodes {
		played := name.Tag == "function" && kind != "upf" && kind != "server" && kind != "service"
		if played || name.Tag == "any" || slices.Contains(allowed, kind) {
			choices = append(choices, node)
		}
	}
	if slices.Contains(choices, name.Value) {
		return nil
	}
	what := strings.Replace(strings.Join(allowed, " or "), "any", "node", 1)
	return name.Errorf("there is no %s %q; %s", what, name.Value, strictyaml.Suggest(name.Value, choices))
}
