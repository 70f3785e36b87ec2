package topology

import (
	"cmp"
	"reflect"
	"strings"
)

// The parties that select an I-SMF and call it.
const (
	AMFSelects    = "amf-selects"
	AnchorInserts = "anchor-inserts"
)

// The ways in which a UE's contexts reach the MME, and come back.
const (
	AMFGathers = "amf-gathers"
	PushToIWF  = "push-to-iwf"
	IWFPulls   = "iwf-pulls"
	SMFGathers = "smf-gathers"
	MMEPulls   = "mme-pulls"
	AMFSplits  = "amf-splits"
)

// Early has a gNB give its tunnels while a handover from 4G is prepared.
const Early = "early"

// Variants choose among the alternative message flows of I-SMF insertion and of handover between 5G and 4G.
type Variants struct {
	ISMF         string `yaml:"i-smf" oneof:"amf-selects anchor-redirects anchor-inserts"`
	NRF          string `yaml:"nrf" oneof:"unused domains choice both"` // what it gives the selector
	To4G         string `yaml:"to-4g" oneof:"amf-gathers push-to-iwf iwf-pulls smf-gathers two-requests mme-pulls"`
	To5G         string `yaml:"to-5g" oneof:"amf-splits iwf-splits"`
	Hint         string `yaml:"hint" oneof:"target access indication"` // by which an AMF tells an SMF that a handover is inter-RAT
	SessionSetup string `yaml:"session-setup" oneof:"joint separate"`
	TunnelInfo   string `yaml:"tunnel-info" oneof:"early late"`
}

var defaultVariants = Variants{ISMF: AMFSelects, NRF: "unused", To4G: AMFGathers, To5G: AMFSplits, Hint: "target", SessionSetup: "joint", TunnelInfo: Early}

// Variants returns those that are now in force.
func (t *Topology) Variants() Variants {
	if v := t.varied.Load(); v != nil {
		return *v
	}
	return t.FirstVariants
}

// Vary puts other variants in force, from the next procedure on.
func (t *Topology) Vary(v Variants) { t.varied.Store(&v) }

// Diff lists the variants that differ from others, as a scenario writes them.
func (v Variants) Diff(others Variants) string {
	var parts []string
	for field, value := range reflect.ValueOf(v).Fields() {
		if value.String() != reflect.ValueOf(others).FieldByIndex(field.Index).String() {
			parts = append(parts, field.Tag.Get("yaml")+": "+value.String())
		}
	}
	return cmp.Or(strings.Join(parts, ", "), "the scenario's own variants")
}
