package influence_test

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"hopon/cp-stub/internal/influence"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/lab/labtest"
	"hopon/internal/strictyaml"
)

const network = `
upfs:
  - {name: central, x: 900, pools: [10.45.0.0/16]}
  - {name: west, x: 0}
  - {name: east, x: 100, pools: [10.46.0.0/16]}
  - {name: deep, x: 130, n3: false}
  - {name: bare, x: 500}
gnbs: [{name: g0, x: 0}, {name: g8, x: 8}, {name: g90, x: 90}, {name: g99, x: 99, tunnel-qfis: [1, 2, 3, 4]}, {name: g98, x: 98, tunnel-qfis: [1, 2, 3, 4]}]
servers: [{name: c, upf: central}, {name: w, upf: west}, {name: e, upf: east}, {name: d, upf: deep}, {name: foreign, upf: west}]
applications: [{name: app, servers: [c, w, e, d], ues: [ue1], callback: "http://127.0.0.1:9/mine"}]
subscribers: [{name: ue1, gnb: g0}, {name: ue2, gnb: g0}]
`

var now = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

type request = influence.PathRequest

func TestEachInputChangesTheDecision(t *testing.T) {
	var top topology.Topology
	_, err := strictyaml.Decode("network", []byte(network), &top)
	labtest.Check(t, err)
	addresses := map[string][]netip.Addr{"e": {netip.MustParseAddr("192.0.2.7")}, "d": {netip.MustParseAddr("192.0.2.6")}, "foreign": {netip.MustParseAddr("192.0.2.5")}}
	for name, c := range map[string]struct {
		at   string
		edit func(*request)
		want string // access, exit, server and ready gNBs, or the cause
	}{
		"the nearest server":          {"g0", func(*request) {}, "west west w [g0 g8]"},
		"another cell":                {"g90", func(*request) {}, "east east e [g90 g98]"},
		"eight candidates at most":    {"g99", func(*request) {}, "east east e [g99 g98]"},
		"an area":                     {"g0", func(r *request) { r.Area = &influence.Area{East: 1} }, "west west w [g0]"},
		"an area's furthest cell":     {"g90", func(r *request) { r.Area = &influence.Area{East: 95} }, "west west w [g90 g8 g0]"},
		"no delay need":               {"g0", func(r *request) { r.MaxDelay = 0 }, "west west w []"},
		"a lax one":                   {"g0", func(r *request) { r.MaxDelay = 50 }, "west west w []"},
		"suitable by address":         {"g0", func(r *request) { r.Suitable = []string{"192.0.2.7", "c"} }, "east east e [g0 g8]"},
		"unsuitable wins":             {"g0", func(r *request) { r.Suitable, r.Unsuitable = []string{"w", "e"}, []string{"west"} }, "east east e [g0 g8]"},
		"a UPF without N3":            {"g90", func(r *request) { r.Suitable = []string{"d"} }, "east deep d [g90 g98]"},
		"not through an unsuitable":   {"g90", func(r *request) { r.Suitable, r.Unsuitable = []string{"d"}, []string{"east"} }, "west deep d [g90 g98]"},
		"all traffic needs an anchor": {"g0", func(r *request) { r.Filters = nil }, "east east e [g0 g8]"},
		"so does SSC mode 3":          {"g0", func(r *request) { r.SSC = &influence.SSC{Mode: 3} }, "east east e [g0 g8]"},
		"no anchor there":             {"g0", func(r *request) { r.Filters, r.Suitable = nil, []string{"w"} }, "NO_SUITABLE_UPF"},
		"too far":                     {"g0", func(r *request) { r.Suitable = []string{"c"} }, "NO_SUITABLE_UPF"},
		"on both lists":               {"g0", func(r *request) { r.Suitable, r.Unsuitable = []string{"w"}, []string{"w"} }, "NO_SUITABLE_UPF"},
		"another data network":        {"g0", func(r *request) { r.DNN = "iot" }, "NO_SUITABLE_UPF"},
		"another's server":            {"g0", func(r *request) { r.Suitable = []string{"foreign"} }, "NOT_AUTHORISED"},
		"another's address":           {"g0", func(r *request) { r.Filters[0].Address = "192.0.2.5" }, "NOT_AUTHORISED"},
		"a prefix partly its own":     {"g0", func(r *request) { r.Filters[0].Address = "192.0.2.4/30" }, "NOT_AUTHORISED"},
		"all of IPv6":                 {"g0", func(r *request) { r.Filters[0].Address = "::/0" }, "NOT_AUTHORISED"},
		"a prefix all its own":        {"g0", func(r *request) { r.Filters[0].Address = "192.0.2.6/31" }, "west west w [g0 g8]"},
		"avoiding a bare UPF":         {"g0", func(r *request) { r.Unsuitable = []string{"bare"} }, "west west w [g0 g8]"},
		"avoiding another's server":   {"g0", func(r *request) { r.Unsuitable = []string{"foreign"} }, "NOT_AUTHORISED"},
		"another's UE":                {"g0", func(r *request) { r.AnyUE, r.UEs = false, []string{"ue2"} }, "NOT_AUTHORISED"},
		"another callback":            {"g0", func(r *request) { r.Callback = "http://127.0.0.1:9/other" }, "NOT_AUTHORISED"},
		"its own callback":            {"g0", func(r *request) { r.Callback = "http://127.0.0.1:9/mine" }, "west west w [g0 g8]"},
		"no UE":                       {"g0", func(r *request) { r.AnyUE = false }, "INVALID"},
		"an area inside out":          {"g0", func(r *request) { r.Area = &influence.Area{West: 1} }, "INVALID"},
		"a window that is over":       {"g0", func(r *request) { r.Windows = []influence.Window{{Stop: now}} }, "INVALID"},
		"a filter with more in it":    {"g0", func(r *request) { r.Filters[0].Address = "fe80::1%x to any" }, "INVALID"},
	} {
		r := request{AnyUE: true, MaxDelay: 5, Filters: []influence.TrafficFilter{{Address: "192.0.2.7"}}}
		c.edit(&r)
		var d influence.Decision
		r, rejection := influence.Authorise(&top, top.Applications[0], addresses, r, now)
		if rejection == nil {
			d, rejection = influence.Decide(&top, r, top.GNB(c.at))
		}
		got := fmt.Sprintf("%s %s %s %v", d.Access, d.Exit, d.Server, d.Nearest(&top))
		if rejection != nil {
			got = string(rejection.Cause)
		} else if fmt.Sprint(r.UEs) != "[ue1]" {
			t.Errorf("%s: it is for %v, and the application has only ue1", name, r.UEs)
		}
		if got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestARequestCoversItsUEsInsideAreaAndWindow(t *testing.T) {
	r := request{UEs: []string{"ue1"}, Area: &influence.Area{East: 5, North: 5}, Windows: []influence.Window{{Start: now, Stop: now.Add(time.Hour)}}}
	for _, c := range []struct {
		ue    string
		y     float64
		after time.Duration
		want  bool
	}{{"ue1", 5, 0, true}, {"ue2", 5, 0, false}, {"ue1", 5.1, 0, false}, {"ue1", 0, -1, false}, {"ue1", 0, time.Hour, false}} {
		if got := r.Covers(c.ue, topology.GNB{Position: topology.Position{Y: c.y}}, now.Add(c.after)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
