package load

import (
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// maxLatency is the histogram's upper limit, which is longer than all the tries of a request.
const maxLatency = time.Minute

// Latency gives percentiles in microseconds, to three digits.
type Latency struct {
	P50  float64 `json:"p50"`
	P90  float64 `json:"p90"`
	P99  float64 `json:"p99"`
	P999 float64 `json:"p99_9"`
	Max  float64 `json:"max"`
}

// latencies is a histogram, so that any number of measurements takes a fixed amount of memory.
type latencies struct{ histogram *hdrhistogram.Histogram }

func (l *latencies) add(took time.Duration) {
	if l.histogram == nil {
		l.histogram = hdrhistogram.New(1, int64(maxLatency), 3)
	}
	_ = l.histogram.RecordValue(int64(min(max(took, 0), maxLatency))) // It fails only out of range, as when the clock is set.
}

func (l *latencies) count() uint64 {
	if l.histogram == nil {
		return 0
	}
	return uint64(l.histogram.TotalCount())
}

// summary returns nil if there are none.
func (l *latencies) summary() *Latency {
	if l.histogram == nil {
		return nil
	}
	at := func(percentile float64) float64 {
		return float64(l.histogram.ValueAtPercentile(percentile)) / float64(time.Microsecond)
	}
	return &Latency{at(50), at(90), at(99), at(99.9), at(100)}
}
