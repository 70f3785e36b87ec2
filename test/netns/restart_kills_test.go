package netns_test

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"hopon/internal/lab/labtest"
)

var kills = flag.Int("kills", 100, "how often the agent is killed under traffic and churn")

// The model checks every response, packet and report, while the agent dies under it.
func TestHundredKillsUnderTrafficAndChurnLoseNothing(t *testing.T) {
	b := wireBed(unrecorded(t))
	binary := labtest.PlainUPF(t)
	began := time.Now()
	m := b.newModel(24)
	arguments, startTakes := b.arguments(), time.Since(began)
	agent, random := b.disown(), rand.New(rand.NewPCG(*modelSeed, 1))
	var logs []string
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the last agents' logs:\n%s\n%s", logs[max(0, len(logs)-3):], agent.Output())
		}
	})
	moment := func(from, to time.Duration) { time.Sleep(from + time.Duration(random.Int64N(int64(to-from)))) }
	program := func() uint32 {
		if n3, err := b.host.Netlink.LinkByName("n3"); err == nil && n3.Attrs().Xdp != nil {
			return n3.Attrs().Xdp.ProgId
		}
		return 0
	}

	alongside(t, m.step, func(awaitRound func()) error {
		for kill := 1; kill <= *kills && !t.Failed(); kill++ {
			if err := killAgent(agent); err != nil {
				return fmt.Errorf("kill %d: %w", kill, err)
			}
			logs = append(logs, agent.Output())
			began, oldProgram := time.Now(), program()
			next, err := b.host.Start(binary, arguments...)
			if err != nil {
				return err
			}
			agent = next
			switch kill % 6 {
			case 1:
				moment(0, startTakes)
				continue
			case 2: // The take-over is too short to be hit by chance.
				settle(func() bool { return program() != oldProgram })
				moment(0, time.Duration(1+kill%4*10)*time.Millisecond)
				continue
			}
			if _, err := awaitTakeOver(agent); err != nil {
				return fmt.Errorf("after kill %d: %w", kill, err)
			}
			startTakes = time.Since(began)
			if kill%6 != 3 { // or else it dies among the retransmissions
				for range 1 + random.IntN(8) {
					awaitRound()
				}
			}
			moment(0, 60*time.Millisecond)
		}
		return nil
	})

	unready := slices.DeleteFunc(slices.Clone(logs), func(log string) bool { return strings.Contains(log, readyLine) })
	t.Logf("%d of %d kills met an agent that was starting", len(unready), len(logs))
	if len(unready) == 0 {
		t.Error("no kill met a start")
	}
	check(t, killAgent(agent))
	b.takeOver(len(m.sessions()))
	m.finish()
}
