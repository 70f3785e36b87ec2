package deploy_test

import (
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

var check = labtest.Check

// A load is a `cp-stub load` that goes on until it is finished.
type load struct {
	t *testing.T
	*lab.Process
}

type loadResult struct {
	Establishments, Deletions struct{ Accepted, Failed int }
	Uplink, Downlink          packets
	UPFs                      []struct {
		Established, Left int
		Drained           bool
		Uplink, Downlink  packets
	}
}

type packets struct{ Sent, Received, Lost, Duplicated, Misdelivered int }

func startLoad(t *testing.T, tester *lab.Host, flags string) load {
	t.Helper()
	p, err := tester.Start(labtest.CPStub(t), strings.Fields("load --json --duration 1h --packet-rate 500 "+flags)...)
	check(t, err)
	l := load{t, p}
	l.awaitTraffic()
	return l
}

// await ends the test at once if the process that should bring something about has ended.
func await(t *testing.T, p *lab.Process, what string, done func() bool) {
	t.Helper()
	labtest.Eventually(t, what, func() bool {
		select {
		case <-p.Done():
			t.Fatalf("the process ended before %s:\n%s", what, p.Output())
		default:
		}
		return done()
	})
}

var progress = regexp.MustCompile(`uplink (\d+) of .* downlink (\d+) of`)

// awaitTraffic returns once packets have arrived both ways since the call.
func (l load) awaitTraffic() {
	l.t.Helper()
	seen := len(l.Output())
	await(l.t, l.Process, "traffic", func() bool {
		lines := progress.FindAllStringSubmatch(l.Output()[seen:], -1)
		grew := func(way int) bool {
			first, _ := strconv.Atoi(lines[0][way])
			last, _ := strconv.Atoi(lines[len(lines)-1][way])
			return last > first
		}
		return len(lines) > 1 && grew(1) && grew(2)
	})
}

// finish interrupts the load, which must have had just so many sessions, and deleted each.
func (l load) finish(sessions int) (r loadResult) {
	l.t.Helper()
	l.Signal(syscall.SIGINT)
	<-l.Done()
	_, text, _ := strings.Cut(l.Output(), "\n{")
	check(l.t, json.NewDecoder(strings.NewReader("{"+text)).Decode(&r))
	if r.Establishments.Accepted != sessions || r.Establishments.Failed > 0 || r.Deletions != r.Establishments {
		l.t.Errorf("want %d sessions established and deleted:\n%s", sessions, l.Output())
	}
	return r
}

func (r loadResult) wantNoLoss(t *testing.T) {
	t.Helper()
	for _, way := range []packets{r.Uplink, r.Downlink} {
		if way.Sent == 0 || way != (packets{Sent: way.Sent, Received: way.Sent}) {
			t.Errorf("want every packet once, got %+v", r)
		}
	}
}
