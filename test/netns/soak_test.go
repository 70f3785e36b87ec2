package netns_test

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"
)

var soakTime = flag.Duration("soak", 30*time.Minute, "how long BenchmarkSoak runs")

// BenchmarkSoak runs the model's churn and traffic at a modest rate, and fails if the agent grows:
//
//	go test ./test/netns -run '^$' -bench Soak -benchtime 1x -timeout 40m
func BenchmarkSoak(b *testing.B) {
	const samples, stepsASecond = 60, 20
	bed := wireBed(b)
	m := bed.newModel(200)
	m.buffering = true
	reading := func(name string) func() int { return func() int { return bed.runtimeMetric(name) } }
	gauges := []struct {
		name   string
		read   func() int
		leeway float64
		values []int
	}{
		{name: "resident-B", read: reading("process_resident_memory_bytes"), leeway: 1.05},
		{name: "heap-goal-B", read: reading(heapGoal), leeway: 1.1},
		{name: "descriptors", read: reading("process_open_fds"), leeway: 1.02}, // one more may be a connection to the API
		{name: "goroutines", read: reading("go_goroutines"), leeway: 1.04},
		{name: "journal-B", read: bed.journalSize, leeway: 1.2},
	}
	start, pace := time.Now(), time.Tick(time.Second/stepsASecond)
	for sample := 1; sample <= samples; sample++ {
		for ; time.Since(start) < *soakTime*time.Duration(sample)/samples; <-pace {
			m.step()
		}
		m.verify()
		fmt.Print(time.Since(start).Round(time.Second))
		for i := range gauges {
			g := &gauges[i]
			g.values = append(g.values, g.read())
			fmt.Printf("\t%d %s", g.values[sample-1], g.name)
		}
		fmt.Println()
	}
	m.finish()

	// In the first third, the stored responses and the journal reach their size.
	median := func(values []int) float64 { return float64(slices.Sorted(slices.Values(values))[len(values)/2]) }
	for _, g := range gauges {
		middle, last := median(g.values[samples/3:samples*2/3]), median(g.values[samples*2/3:])
		b.ReportMetric(last, g.name)
		if last > middle*g.leeway {
			b.Errorf("%s grew from %.0f in the second third to %.0f in the last", g.name, middle, last)
		}
	}
	b.ReportMetric(0, "ns/op")
}
