package main

import (
	"encoding/binary"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"unicode/utf16"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/lab/labtest"
)

func TestMistakesGetLineKeyAndRemedy(t *testing.T) {
	const valid = network + "- attach: {ue: ue1}\n- ping:\n    ue: ue1\n    peer: internet\n"
	for _, c := range []struct{ old, new, want string }{
		{"gnbs:", "gnb:", `2: gnb: unknown key; did you mean "gnbs"?`},
		{"- ping:", "- pnig:", `7: pnig: unknown key; did you mean "ping"?`},
		{"peer: internet", "peer: intrnet", `9: peer: there is no server or address "intrnet"; did you mean "internet"?`},
		{"    ue: ue1", "    ue: gnb1", `8: ue: there is no ue "gnb1"; choose from ue1`},
		{"    peer: internet\n", "", `7: ping: add the missing key "peer"`},
		{"    ue: ue1\n    peer", "  ue: ue1\n  peer", `8: ue: cannot stand beside "ping": indent it further`},
		{"peer: internet", "peer:", `9: peer: has no value`},
		{"peer: internet", "peer: internet\n    count: 0", `10: count: bad value "0": want 1 to 10000`},
		{"peer: internet", "peer: internet\n    count: 1.5", `10: count: bad value "1.5": want a whole number`},
		{"peer: internet", "peer: internet\n    expect: {lost: 3..1}", `10: lost: bad value "3..1": want a count`},
		{"peer: internet", "peer: internet\n    peer: edge", `10: mapping key "peer" already defined`},
		{"peer: internet", "peer: caf\xe9", `9: this is neither UTF-8 nor UTF-16`},
		{"{ue: ue1}", "*first", `6: attach: anchors, aliases and tags are not supported`},
		{"attach: {ue: ue1}", "wait: {for: 5}", `6: for: bad value "5": want a duration`},
		{"attach: {ue: ue1}", "hold: {from: smf, to: upf2, during: [attach: {ue: ue1}]}", `6: to: there is no function "upf2"`},
		{"attach: {ue: ue1}", "expect: {}", `6: expect: checks nothing`},
		{"[{name: gnb1}]", "{name: gnb1}", `2: gnbs: want a list`},
		{"{name: gnb1}", "{name: gnb1}, {name: upf2}", `2: name: "upf2" is empty or taken`},
		{"{name: upf2}", "{name: upf2, smf: amf}", `1: smf: "amf" is empty or taken`},
		{"10.45.0.0/16", "10.45.0.1/16", `1: upfs: pool 10.45.0.1/16 has host bits set: write 10.45.0.0/16`},
		{"{name: upf2}", "{name: upf2, pools: [10.45.1.0/24]}", `1: upfs: pool 10.45.1.0/24 of upf2 overlaps 10.45.0.0/16`},
		{"gnb: gnb1", "gnb: gnb1, sessions: [{type: ip6}]", `4: type: unknown value "ip6"; did you mean "ipv6"?`},
		{"gnb: gnb1", "gnb: gnb1, sessions: [{ambr: {uplink: 5}}]", `4: uplink: bad value "5": want a rate`},
		{"{name: gnb1}", "{name: gnb1, tunnel-qfis: [5, 64]}", `2: tunnel-qfis: bad value "64": want 1 to 63`},
		{"{name: upf2}", "{name: upf2, n3: no}", `1: n3: bad value "no": want true or false`},
		{"steps:", "applications: [{name: a, servers: [edge], callback: 'file:///x'}]\nsteps:", `5: applications: callback "file:///x" is not an HTTP address`},
		{"steps:", "services: [{name: s, upf: upf1, prefix: 10.64.0.0/11}]\nsteps:", `5: services: prefix 10.64.0.0/11 is too large`},
		{"steps:", "services: [{name: s, upf: upf1, prefix: 10.45.0.0/24}]\nsteps:", `5: services: prefix 10.45.0.0/24 of s overlaps 10.45.0.0/16`},
		{valid, "# nothing\n", `1: found 0 YAML documents`},
	} {
		_, err := scenario.Parse("f.yaml", []byte(strings.Replace(valid, c.old, c.new, 1)))
		if err == nil || !strings.HasPrefix(err.Error(), "f.yaml:"+c.want) {
			t.Errorf("with %q:\n got %v\nwant f.yaml:%s", c.new, err, c.want)
		}
	}
}

func TestEveryEncodingReadsTheSame(t *testing.T) {
	data, err := source("demo")
	labtest.Check(t, err)
	text := strings.Replace(string(data), "A UE", "Một UE", 1)
	want, err := scenario.Parse("f", []byte(text))
	labtest.Check(t, err)
	windows := "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
	inUTF16 := func(order binary.ByteOrder, s string) []byte {
		b, err := binary.Append(nil, order, utf16.Encode([]rune(s)))
		labtest.Check(t, err)
		return b
	}
	for name, variant := range map[string][]byte{
		"UTF-8 with mark and CRLF": []byte(windows),
		"UTF-16LE":                 inUTF16(binary.LittleEndian, windows),
		"UTF-16BE":                 inUTF16(binary.BigEndian, windows),
		"UTF-16LE without mark":    inUTF16(binary.LittleEndian, text),
	} {
		if got, err := scenario.Parse("f", variant); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s read as %+v, %v", name, got, err)
		}
	}
}

func TestTheManualCoversEveryStepAndItsExampleRuns(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile("../docs/cp-stub/README.md")
	labtest.Check(t, err)
	for _, key := range new(scenario.Entry).Keys() {
		if !regexp.MustCompile("\n\\| [^|]*`" + key + "`[^|]*\\|").Match(manual) {
			t.Errorf("docs/cp-stub/README.md has no row for the step %s", key)
		}
	}
	example := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindSubmatch(manual)[1]
	wantEnd(t, start(t, "run", writeText(t, string(example))), 0, "by handover")
}
