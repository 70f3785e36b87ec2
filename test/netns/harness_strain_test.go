package netns_test

import (
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// heapGoal follows the live heap, without the garbage that comes and goes.
const heapGoal = "go_memstats_next_gc_bytes"

// runtimeMetric returns a series of the Go runtime or the process.
func (u *upf) runtimeMetric(name string) int {
	u.t.Helper()
	found := regexp.MustCompile(`(?m)^` + name + ` (.*)$`).FindStringSubmatch(u.metricsText())
	if found == nil {
		u.t.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(found[1], 64)
	check(u.t, err)
	return int(value)
}

// whileStopped lets a backlog build up, however fast the agent is and however slow the test.
func (u *upf) whileStopped(f func()) {
	p := u.process
	p.Signal(syscall.SIGSTOP)
	defer p.Signal(syscall.SIGCONT)
	f()
}

// expectComposure checks that a flood leaves the agent's heap, goroutines and log within bounds.
func (u *upf) expectComposure(flood func()) {
	u.t.Helper()
	const heapGrowth, goroutineGrowth, linesASecond = 32 << 20, 8, 20
	heap, goroutines, before, start := u.runtimeMetric(heapGoal), u.runtimeMetric("go_goroutines"), len(u.process.Output()), time.Now()
	flood()
	if grown := u.runtimeMetric(heapGoal) - heap; grown > heapGrowth {
		u.t.Errorf("the heap's goal grew by %d octets, want at most %d", grown, heapGrowth)
	}
	if grown := u.runtimeMetric("go_goroutines") - goroutines; grown > goroutineGrowth {
		u.t.Errorf("there are %d more goroutines, want at most %d", grown, goroutineGrowth)
	}
	kinds := map[string]int{} // The limit is for each kind of line.
	for line := range strings.Lines(u.process.Output()[before:]) {
		_, kind, _ := strings.Cut(line, `"message":`)
		kinds[kind]++
	}
	for kind, written := range kinds {
		if most := linesASecond * (2 + int(time.Since(start)/time.Second)); written > most {
			u.t.Errorf("the log has %d more lines of %s, want at most %d", written, kind, most)
		}
	}
}
