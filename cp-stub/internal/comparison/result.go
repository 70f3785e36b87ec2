package comparison

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// Samples has a value for each handover.
type Samples []float64

// Percentile returns the least sample that p percent of them do not exceed.
func (s Samples) Percentile(p float64) float64 {
	return slices.Sorted(slices.Values(s))[max(0, int(math.Ceil(p*float64(len(s))/100))-1)]
}

// A Result is one UE's handovers.
type Result struct {
	// Interruption is the ms from the first uplink packet on N3 to the first downlink packet for the new gNB.
	Interruption Samples
	// Stale counts the downlink packets that entered the UPF after it had forwarded that one, and went to the old gNB.
	Stale         Samples
	Lost, Doubled uint64
}

// A Pair is both kinds of handover, at one signalling round trip.
type Pair struct {
	RoundTrip       time.Duration
	Standard, HopOn Result
}

type handoverKind struct {
	name string
	Result
}

func (p Pair) kinds() []handoverKind {
	return []handoverKind{{"path switch", p.Standard}, {"hop-on", p.HopOn}}
}

func (p Pair) roundTrip() string {
	return fmt.Sprintf("%.4g ms", p.RoundTrip.Round(10*time.Microsecond).Seconds()*1000)
}

// String returns a line for each kind of handover, with medians.
func (p Pair) String() string {
	var lines []string
	for _, w := range p.kinds() {
		lines = append(lines, fmt.Sprintf("%-12s %5.1f ms interruption, %3.0f packets to the old gNB, %d lost (median of %d, signalling round trip %s)",
			w.name+":", w.Interruption.Percentile(50), w.Stale.Percentile(50), w.Lost, len(w.Stale), p.roundTrip()))
	}
	return strings.Join(lines, "\n")
}

// ErrMissed marks figures that miss the target.
var ErrMissed = errors.New("hop-on missed its target")

// Check returns ErrMissed if hop-on sent any packet to the old gNB, lost one or doubled one.
func (p Pair) Check() error {
	if h := p.HopOn; slices.Max(h.Stale) > 0 || h.Lost > 0 || h.Doubled > 0 {
		return fmt.Errorf("%w: at a round trip of %s it sent up to %.0f packets to the old gNB, lost %d and doubled %d, and all should be 0: check that the UPF announces hop-on, and holds down for at most 200 ms",
			ErrMissed, p.roundTrip(), slices.Max(h.Stale), h.Lost, h.Doubled)
	}
	return nil
}

// steadyMedian is the number of handovers from which a median is a measurement, and not the machine's noise.
const steadyMedian = 50

// Check holds hop-on to its target at every round trip. With enough handovers, its median
// interruption must also vary by less than a tenth of what the path switch's does, or by less than 1 ms.
func Check(pairs []Pair) (err error) {
	var standard, hopOn []float64
	for _, p := range pairs {
		err = errors.Join(err, p.Check())
		if len(p.HopOn.Stale) >= steadyMedian {
			standard, hopOn = append(standard, p.Standard.Interruption.Percentile(50)), append(hopOn, p.HopOn.Interruption.Percentile(50))
		}
	}
	spread := func(medians []float64) float64 { return slices.Max(medians) - slices.Min(medians) }
	if len(hopOn) > 0 && spread(hopOn) > max(1, spread(standard)/10) {
		err = errors.Join(err, fmt.Errorf("%w: its median interruption varies by %.1f ms with the round trip: run it again on an idle machine", ErrMissed, spread(hopOn)))
	}
	return err
}

// Table returns all the figures, in columns.
func Table(pairs []Pair) string {
	var b strings.Builder
	table := tabwriter.NewWriter(&b, 0, 0, 3, ' ', 0)
	rows := "round trip\thandover\tinterruption, ms\t\tpackets to old gNB\t\tlost\tdoubled\n\t\tmedian\tp99\tmedian\tp99\t\t\n"
	for _, p := range pairs {
		for _, w := range p.kinds() {
			rows += fmt.Sprintf("%s\t%s\t%.2f\t%.2f\t%.0f\t%.0f\t%d\t%d\n", p.roundTrip(), w.name,
				w.Interruption.Percentile(50), w.Interruption.Percentile(99), w.Stale.Percentile(50), w.Stale.Percentile(99), w.Lost, w.Doubled)
		}
	}
	_, _ = table.Write([]byte(rows)) // A Builder takes everything.
	_ = table.Flush()
	return b.String()
}
