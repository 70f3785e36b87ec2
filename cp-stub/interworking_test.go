package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/lab/labtest"
)

// twoSystems is the head of the scenarios with domains and 4G that tests write. Their steps start on line 8.
const twoSystems = `domains: [{smf: smf1, gnbs: [gnb1]}, {smf: smf2, gnbs: [gnb2]}]
upfs: [{name: upf1, smf: smf1, pools: [10.45.0.0/16]}, {name: upf2, smf: smf2}, {name: sgwu, smf: sgwc, role: sgw-u}]
gnbs: [{name: gnb1}, {name: gnb2}]
enbs: [{name: enb1}, {name: enb2}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, sessions: [{flows: [{qfi: 2, port: 7000}]}]}]
steps:
- attach: {ue: ue1}
`

func TestEveryISMFAndInterRATFlowIsAScenario(t *testing.T) {
	for family, last := range map[string]int{"I": 9, "R": 11} {
		for id := 1; id <= last; id++ {
			_, err := source(fmt.Sprint(family, id))
			labtest.Check(t, err)
		}
	}
}

// arrows returns those of a Mermaid diagram, with the nodes' names, and without what differs from run to run.
func arrows(diagram string) (all []string) {
	names := map[string]string{}
	for _, m := range regexp.MustCompile(`participant (\w+) as (.*)`).FindAllStringSubmatch(diagram, -1) {
		names[m[1]] = m[2]
	}
	varying := regexp.MustCompile(`0x[0-9a-f]+|\d+ packets`)
	for _, m := range regexp.MustCompile(`(\w+)->>(\w+): (.*)`).FindAllStringSubmatch(diagram, -1) {
		all = append(all, fmt.Sprintf("%s to %s: %s", names[m[1]], names[m[2]], varying.ReplaceAllString(m[3], "")))
	}
	return all
}

// checkDiagram requires that the run of a scenario that the manual draws had each message drawn.
func checkDiagram(t *testing.T, name, run string) {
	t.Helper()
	page := map[string]string{"I7": "i-smf", "R1": "inter-rat", "R8": "inter-rat"}[name]
	if page == "" {
		return
	}
	drawn := regexp.MustCompile("(?s)run " + name + " --mermaid.*?```mermaid(.*?)```").FindStringSubmatch(readFile(t, "../docs/cp-stub/"+page+".md"))
	if drawn == nil || len(arrows(drawn[1])) == 0 {
		t.Fatalf("docs/cp-stub/%s.md has no diagram of %s", page, name)
	}
	seen := map[string]int{}
	for _, arrow := range arrows(run) {
		seen[arrow]++
	}
	for _, arrow := range arrows(drawn[1]) {
		seen[arrow]--
		if seen[arrow] < 0 {
			t.Errorf("docs/cp-stub/%s.md draws %q, which the run lacks", page, arrow)
		}
	}
}

func TestProofsAndMovesThatMustFail(t *testing.T) {
	t.Parallel()
	var steps strings.Builder
	for _, c := range [][2]string{
		{`route: {ue: ue1, peer: dn, via: [gnb1, upf2, upf1]}`, "via: expected"},
		{`route: {ue: ue1, peer: dn, via: [gnb1, upf1], flows: []}`, "with QFI 2"},
		{`continuity: {ue: ue1, peer: dn, via: [gnb1, upf1], during: [{move: {ue: ue1, gnb: gnb2}}]}`, "via: expected"},
		{`vary: {hint: [target, access], same-n4: true, during: [{idle: {ue: ue1}}, {move: {ue: ue1, gnb: gnb1}}]}`, "is not connected"},
		{`move: {ue: ue1, enb: enb1}`, "only by a handover"},
		{`vary: {hint: [target, access], same-n4: true, during: [{audit: {}}]}`, "and is now"},
		{`at: {from: amf, to: mme, run: [{say: unreached}], during: [{say: nothing}]}`, "there was no message from amf to mme"},
		{`at: {from: amf, to: mme, run: [{expect: {none: [{to: mme}]}}], during: [{move: {ue: ue1, enb: enb1}}]}`, "expected no any → mme"},
		{`move: {ue: ue1, enb: enb2}`, "no handover between eNBs"},
		{`idle: {ue: ue1}`, "cannot be idle in 4G"},
		{`attach: {ue: ue1}`, "sessions begin only in 5G"},
		{`route: {ue: ue1, peer: dn, via: [enb1, sgwu, upf1], flows: []}`, "are on TEID"},
		{`refuse: {upf: upf2, during: [{say: nothing}]}`, "no request was spoilt"},
	} {
		fmt.Fprintf(&steps, "- fail: {with: %q, step: {%s}}\n", c[1], c[0])
	}
	wantEnd(t, start(t, "run", writeText(t, "clock-speed: 0.01\n"+twoSystems+steps.String())), 0)
}

func TestMistakesAboutDomainsAnd4G(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"{smf: smf2, gnbs", "{smf: smf9, gnbs", `1: smf: there is no smf "smf9"`},
		{", {smf: smf2, gnbs: [gnb2]}", "", `1: domains: smf2 has 0 domains: give each SMF one`},
		{"{smf: smf2, gnbs: [gnb2]}", "{smf: smf2, gnbs: [gnb2]}, {smf: sgwc, gnbs: [gnb2]}", `1: domains: sgwc controls a 4G gateway`},
		{"steps:", "variants: {to-4g: iwf-pull}\nsteps:", `7: to-4g: unknown value "iwf-pull"; did you mean "iwf-pulls"?`},
		{"steps:", "services: [{name: s, upf: upf1, prefix: 10.64.0.0/24}]\nsteps:", `7: services: services and "tunnels: shared" allow only Xn handovers`},
		{"steps:", "clock-speed: 0\nsteps:", `1: domains: MICO and a stopped clock work with neither`},
		{", role: sgw-u", "", `4: enbs: enbs need exactly one S-GW-U`},
		{"smf: sgwc", "smf: smf2", `2: upfs: sgwu differs in role from another UPF of smf2`},
		{"role: sgw-u", "role: pgw-u", `2: upfs: sgwu has one of "role: pgw-u" and replaces`},
		{"role: sgw-u", "role: pgw-u, replaces: upf2", `2: upfs: sgwu cannot replace upf2`},
		{"{name: dn, upf: upf1}", "{name: dn, upf: sgwu}", `5: servers: sgwu has no N6 of its own`},
		{"{name: enb2}", "{name: mme}", `4: name: "mme" is empty or taken`},
		{"qfi: 2", "qfi: 1", `6: sessions: another flow has QFI 1 or port 7000`},
		{"attach: {ue: ue1}", "move: {ue: ue1, gnb: gnb2, enb: enb1}", `8: move: add the missing key "gnb" or "enb", and only one`},
		{"attach: {ue: ue1}", "move: {ue: ue1, gnb: enb1}", `8: gnb: there is no gnb "enb1"`},
		{"attach: {ue: ue1}", "vary: {during: []}", `8: vary: varies nothing`},
		{"attach: {ue: ue1}", "at: {from: amf, to: mme, during: [], run: [{idle: {ue: ue1}}]}", `8: at: run has a step that needs signalling`},
	} {
		_, err := scenario.Parse("f.yaml", []byte(strings.Replace(twoSystems, c.old, c.new, 1)))
		if err == nil || !strings.HasPrefix(err.Error(), "f.yaml:"+c.want) {
			t.Errorf("with %q:\n got %v\nwant f.yaml:%s", c.new, err, c.want)
		}
	}
}
