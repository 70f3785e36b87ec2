package netns_test

import (
	"regexp"
	"strings"
	"testing"
)

// programID matches what tells one load of a program from the next.
var programID = regexp.MustCompile(`\bid[ :]\d+( name \w+ tag \w+)?`)

// hostState adds to the footprint the filters of the fallback, and the sysctls of NAT.
func (b *bed) hostState(t *testing.T) string {
	t.Helper()
	marks := append(b.footprint(t),
		output(t, b.host, "tc", "filter", "show", "dev", "n3", "ingress"), output(t, b.host, "tc", "filter", "show", "dev", "n6", "ingress"),
		output(t, b.host, "grep", "-r", "", "/proc/sys/net/ipv6/conf", "--include", "*forwarding"))
	return programID.ReplaceAllString(strings.Join(marks, "\n"), "id")
}

func TestEachModeRestartsWithNoLossAndUnloadsWithNoTrace(t *testing.T) {
	t.Parallel()
	for mode, flags := range map[string][]string{
		"native":   {"--xdp-mode", "native"},
		"fallback": {"--xdp-mode", "fallback"},
		"kernel":   {"--n6-mode", "kernel"},
		"NAT":      {"--nat"},
	} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(unrecorded(t))
			if mode == "kernel" {
				check(t, b.host.Sysctl("net.ipv4.ip_forward", "1"))
			}
			before := b.hostState(t)
			b.start(flags...)
			traffic := b.startMeasuredEcho()
			running := b.hostState(t)

			b.kill()
			traffic.flows()
			b.takeOver(1, flags...)
			expectComplaint(t, b.launchUnload(), "nothing was removed", "still runs", "upf drain")
			check(t, b.disown().Stop())
			traffic.flows()
			b.takeOver(1, flags...)
			equal(t, "the host after two restarts", b.hostState(t), running)
			traffic.audit()

			b.unload()
			check(t, b.launchUnload().Wait()) // with nothing to do
			equal(t, "the host", b.hostState(t), before)
		})
	}
}
