package topology

import (
	"cmp"
	"reflect"
	"strings"
)

// The parties that select an I-SMF and call it.
const (
	AMFSelects      = "amf-selects"
	AnchorRedirects = "anchor-redirects"
	AnchorInserts   = "anchor-inserts"
)

// Variants choose among the flows that share a trunk.
type Variants struct {
	ISMF string `yaml:"i-smf" oneof:"amf-selects anchor-redirects anchor-inserts"`
	NRF  string `yaml:"nrf" oneof:"unused domains choice both"` // what it gives the selector
}

var defaultVariants = Variants{ISMF: AMFSelects, NRF: "unused"}

// Variants returns those that are now in force.
func (t *Topology) Variants() Variants {
	if v := t.varied.Load(); v != nil {
		return *v
	}
	return t.FirstVariants
}

// Vary puts other variants in force, from the next procedure on.
func (t *Topology) Vary(v Variants) { t.varied.Store(&v) }

// Beside lists those that differ from others, as a scenario writes them.
func (v Variants) Beside(others Variants) string {
	var parts []string
	for field, value := range reflect.ValueOf(v).Fields() {
		if value.String() != reflect.ValueOf(others).FieldByIndex(field.Index).String() {
			parts = append(parts, field.Tag.Get("yaml")+": "+value.String())
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "the scenario's own variants")
}
