package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/lab/labtest"
)

// twoAreas is the head of the sliced scenarios that tests write. Their steps start on line 7.
const twoAreas = `amfs: [{name: amf1, gnbs: [gnb1], slices: [1, 2]}, {name: amf2, gnbs: [gnb2], slices: [1], smfs: [smf1]}]
upfs: [{name: upf1, smf: smf1, slice: 1, pools: [10.41.0.0/16]}, {name: upf2, smf: smf2, slice: 2, pools: [10.42.0.0/16]}]
gnbs: [{name: gnb1}, {name: gnb2}]
servers: [{name: dn1, upf: upf1}, {name: dn2, upf: upf2}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{slice: 1}, {slice: 2}]}]
steps:
- attach: {ue: ue1}
`

func TestEverySliceFlowIsAScenario(t *testing.T) {
	for id := 1; id <= 16; id++ {
		_, err := source(fmt.Sprint("S", id))
		labtest.Check(t, err)
	}
}

func TestBorderFreesEverythingEachCycle(t *testing.T) {
	t.Parallel()
	plot := filepath.Join(t.TempDir(), "border.svg")
	wantEnd(t, start(t, "border", "--ues", "100", "--cycles", "20", "--inactivity", "1s", "--plot", plot), 0,
		`100 copies of prompt .* released them all`, `cycles: 20, .* back at sessions 1, TEIDs 1, addresses 1, free rule memory [1-9]`,
		`100 copies of lingering .* released them all`, ` sent, 0 lost`)
	svg, err := os.ReadFile(plot)
	labtest.Check(t, err)
	if lines := strings.Count(string(svg), "<polyline"); lines != 2 {
		t.Errorf("the plot has %d lines, want 2:\n%s", lines, svg)
	}
}

func TestBorderWithAKeptSession(t *testing.T) {
	t.Parallel()
	wantEnd(t, start(t, "border", "--ues", "100", "--cycles", "2", "--inactivity", "1s", "--keep"), 0, `100 copies of lingering .* released them all`)
}

func TestBorderJudgesItsTimeIfAsked(t *testing.T) {
	t.Parallel()
	wantEnd(t, start(t, "border", "--ues", "1", "--inactivity", "1s", "--within", "1ns"), 1, `prompt release took .* more than --within`)
}

func TestAWrongSessionOutcomeFails(t *testing.T) {
	t.Parallel()
	const steps = `- fail:
    with: "session 2 should be kept: upf2 was asked to delete it"
    step: {fate: {ue: ue1, kept: [2], during: [{move: {ue: ue1, gnb: gnb2}}]}}
- fail:
    with: "session 1 should be released: expected one deletion at upf1, with a Release Reason (true)"
    step: {fate: {ue: ue1, released: [1], during: [{release: {ue: ue1}}]}}
- fail:
    with: 'did you mean "Paging"'
    step: {lose: {from: gnb1, to: ue1, message: Pageing, during: [{say: unreached}]}}
`
	wantEnd(t, start(t, "run", writeText(t, twoAreas+steps)), 0)
}

func TestMistakesAboutSlices(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"slices: [1, 2]", "slices: [1, 2-a]", `1: slices: bad value "2-a": want an SST`},
		{"smfs: [smf1]", "smfs: [smf7]", `1: smfs: there is no smf "smf7"`},
		{"smfs: [smf1]", "notice: {lists: strandid}", `1: lists: unknown value "strandid"; did you mean "stranded"?`},
		{"smfs: [smf1]", "release: on-inactivity, release-timer: 2s", `1: amfs: amf2 has both`},
		{"smfs: [smf1]", "release: on-inactivity", `1: amfs: amf2 waits for a report that no UPF makes`},
		{"gnbs: [gnb2]", "gnbs: [gnb1]", `1: amfs: no AMF serves gnb2`},
		{"smf: smf2", "smf: smf1", `2: upfs: upf1 and upf2 share smf1 but not a slice`},
		{"smf: smf2", "smf: smf2, inactivity: 1500ms", `2: upfs: inactivity is 1.5s`},
		{"{slice: 2}]", "{qfi: 2}]", `5: subscribers: session 2 of ue1 has no slice`},
		{"attach: {ue: ue1}", "fate: {ue: ue1, during: []}", `7: fate: checks nothing`},
	} {
		_, err := scenario.Parse("f.yaml", []byte(strings.Replace(twoAreas, c.old, c.new, 1)))
		if err == nil || !strings.HasPrefix(err.Error(), "f.yaml:"+c.want) {
			t.Errorf("with %q:\n got %v\nwant f.yaml:%s", c.new, err, c.want)
		}
	}
}

func TestMistakesInBordersFlags(t *testing.T) {
	for args, message := range map[string]string{"--ues=0": "give 1 to 60000", "--cycles=0": "give 1 to 1000", "--inactivity=1.5s": "give whole seconds"} {
		wantEnd(t, start(t, "border", args), 1, regexp.QuoteMeta(message))
	}
}
