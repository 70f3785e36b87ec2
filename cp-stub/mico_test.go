package main

import (
	"fmt"
	"strings"
	"testing"

	"hopon/cp-stub/internal/scenario"
	"hopon/internal/lab/labtest"
)

// sleepy is the head of the MICO scenarios that tests write. Their steps start on line 8.
const sleepy = `clock-speed: 0
mico: [{hold: 5s}]
upfs: [{name: upf1, pools: [10.45.0.0/16]}]
gnbs: [{name: gnb1}]
servers: [{name: dn, upf: upf1}]
subscribers: [{name: ue1, gnb: gnb1, mico: {}, pattern: {replies: true}}]
steps:
- attach: {ue: ue1}
`

func TestEveryMICOFlowIsAScenario(t *testing.T) {
	for id := 1; id <= 20; id++ {
		_, err := source(fmt.Sprint("M", id))
		labtest.Check(t, err)
	}
}

// Most of these wait out a step's time limit, so they run side by side.
func TestMICOChecksCanFail(t *testing.T) {
	t.Parallel()
	const idle = "- idle: {ue: ue1}\n"
	for steps, message := range map[string]string{
		"- state: {ue: ue1, is: asleep}":                                                 `state: expected asleep, got active`,
		"- downlink: {ue: ue1, peer: dn, expect: dropped}":                               `packets forwarded by upf1: expected 0, got 1`,
		"- downlink: {ue: ue1, peer: dn, expect: paged}":                                 `pagings: expected 1, got 0`,
		idle + "- downlink: {ue: ue1, peer: dn}":                                         `expected numbers \[1\], got \[\]`,
		idle + "- downlink: {ue: ue1, peer: dn, expect: held}":                           `packets held by upf1: expected at least 1, got 0`,
		idle + "- spoil: {smf: smf}\n- uplink: {ue: ue1, peer: dn}":                      `packet 1 of 1 did not reach dn`,
		idle + "- prefer: {ue: ue1}\n- downlink: {ue: ue1, peer: dn}":                    `Downlink Data Reports: expected 0, got 1`,
		"- deliver: {ue: ue1, what: sms, expect: deferred}":                              `outcome: expected deferred, got delivered`,
		"- lose: {from: ue1, to: amf, during: [{say: no}]}":                              `wait for ever on a stopped clock`,
		"- wait: {for: 1h}\n- wait: {until: 1m}":                                         `the clock is at 1h0m0s already`,
		idle + strings.Repeat("- deliver: {ue: ue1, what: sms, expect: deferred}\n", 17): `:26: deliver: outcome: expected deferred, got refused`,
	} {
		p := start(t, "run", writeText(t, sleepy+steps))
		defer wantEnd(t, p, 1, message)
	}
}

func TestMistakesAboutMICO(t *testing.T) {
	for _, c := range []struct{ old, new, want string }{
		{"hold: 5s", "hold-by: rann", `2: hold-by: unknown value "rann"; did you mean "ran"?`},
		{"hold: 5s", "wake-up: 1m", `2: mico: a UE that wakes 1m0s before`},
		{"hold: 5s", "pcf: {periodic-timer: 0s}", `2: pcf: periodic-timer is 0s`},
		{"hold: 5s", "pcf: {}, periodic-timer: 1h", `2: pcf: the PCF decides by its own timers`},
		{"hold: 5s", "window-packets: 2", `2: window-packets: nobody counts them`},
		{"hold: 5s", "hold-by: amf, hold-in: registration", `2: hold-in: the RAN learns H only`},
		{"hold: 5s", "hold: 2562047h", `2: hold: bad value "2562047h": want ten years at most`},
		{"mico: {}", "mico: {renew: false}", `6: renew: there is no period`},
		{"mico: {}", "mico: {active-from: receipt}", `6: subscribers: ue1 has active-from`},
		{"hold: 5s", "ues: [ue2]", `2: ues: there is no ue "ue2"`},
		{"{hold: 5s}", "{hold: 5s}, {hold: 6s}", `2: mico: policy 1 under mico covers every UE`},
		{"{hold: 5s}", "{ues: [ue1]}, {ues: [ue1]}", `2: mico: ue1 is in two policies`},
		{"replies: true", "reply-gap: 2s", `6: pattern: reply-gap means nothing without replies`},
		{"replies: true", "every: 24h", `6: pattern: every repeats the list under downlink`},
		{"replies: true", "downlink: [{at: 1h}]", `6: downlink: add the missing key "for"`},
		{"clock-speed: 0", "clock-speed: 0\nsignalling-delay: 1ms", `2: signalling-delay: no message would arrive on a stopped clock`},
		{"attach: {ue: ue1}", "wait: {}", `8: wait: give one of "for" and "until"`},
	} {
		_, err := scenario.Parse("f.yaml", []byte(strings.Replace(sleepy, c.old, c.new, 1)))
		if err == nil || !strings.HasPrefix(err.Error(), "f.yaml:"+c.want) {
			t.Errorf("with %q:\n got %v\nwant f.yaml:%s", c.new, err, c.want)
		}
	}
}
