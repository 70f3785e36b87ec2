package load

import (
	"fmt"
	"math"
	"net/netip"
	"strings"
	"text/tabwriter"
	"time"
)

// A Result is what a run measured.
type Result struct {
	Establishments Requests    `json:"establishments"`
	Deletions      Requests    `json:"deletions"`
	Uplink         Traffic     `json:"uplink"`
	Downlink       Traffic     `json:"downlink"`
	UPFs           []UPFResult `json:"upfs"`
	Error          string      `json:"error,omitempty"`
}

// Requests are those of one kind. The rate and the latency are of the accepted ones.
type Requests struct {
	Accepted  uint64   `json:"accepted"`
	Failed    uint64   `json:"failed"`
	PerSecond float64  `json:"per_second"`
	Latency   *Latency `json:"latency_us"`
}

// Packets counts the packets of one direction.
type Packets struct {
	Sent     uint64 `json:"sent"`
	Received uint64 `json:"received"`
	Lost     uint64 `json:"lost"`
}

// Traffic is one direction through all UPFs. The rate and the latency are of the packets received.
type Traffic struct {
	Packets
	Duplicated   uint64   `json:"duplicated"`
	Misdelivered uint64   `json:"misdelivered"`
	DroppedHere  uint64   `json:"dropped_here"` // of the lost, by cp-stub's own sockets
	PerSecond    float64  `json:"per_second"`
	Latency      *Latency `json:"latency_us"`
}

// A UPFResult is one UPF's share.
type UPFResult struct {
	N4          netip.Addr   `json:"n4"`
	Pool        netip.Prefix `json:"ue_pool"`
	Established int          `json:"established"`
	Left        int          `json:"left"` // sessions that it may still hold
	Drained     bool         `json:"drained"`
	Uplink      Packets      `json:"uplink"`
	Downlink    Packets      `json:"downlink"`
}

func (r *run) result() Result {
	result := Result{Establishments: r.establishments.requests(), Deletions: r.deletions.requests(), Uplink: r.packets(uplink), Downlink: r.packets(downlink)}
	result.Uplink.PerSecond, result.Downlink.PerSecond = perSecond(result.Uplink.Received, r.offered), perSecond(result.Downlink.Received, r.offered)
	for _, t := range r.targets {
		result.UPFs = append(result.UPFs, UPFResult{t.N4, t.Pool, t.established, t.remaining, t.draining.Load(), t.packets(uplink), t.packets(downlink)})
	}
	return result
}

func perSecond(count uint64, elapsed time.Duration) float64 {
	if elapsed == 0 {
		return 0
	}
	return math.Round(10*float64(count)/elapsed.Seconds()) / 10
}

func (t *tally) requests() Requests {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Requests{t.accepted.count(), t.failed, perSecond(t.accepted.count(), t.elapsed), t.accepted.summary()}
}

func (t *tally) failure(what string) error {
	if t.failed == 0 {
		return nil
	}
	return fmt.Errorf("%d %s failed; the first: %w", t.failed, what, t.firstFailure)
}

func (t *target) packets(w direction) Packets {
	received := t.traffic[w].received.Load()
	sent := t.traffic[w].sent.Load()
	return Packets{sent, received, sent - min(received, sent)}
}

// packets leaves out the rate, which is known at the end.
func (r *run) packets(w direction) Traffic {
	var all Packets
	for _, t := range r.targets {
		p := t.packets(w)
		all = Packets{all.Sent + p.Sent, all.Received + p.Received, all.Lost + p.Lost}
	}
	s := &r.streams[w]
	s.mu.Lock()
	defer s.mu.Unlock()
	return Traffic{Packets: all, Duplicated: s.duplicated, Misdelivered: s.misdelivered, DroppedHere: s.droppedHere, Latency: s.received.summary()}
}

func (r Requests) progress() string {
	return fmt.Sprintf("%d accepted, %d failed%s", r.Accepted, r.Failed, r.Latency.progress())
}

func (t Traffic) progress() string {
	return fmt.Sprintf("%d of %d%s", t.Received, t.Sent, t.Latency.progress())
}

func (l *Latency) progress() string {
	if l == nil {
		return ""
	}
	return fmt.Sprintf(", p99 %.0f µs", l.P99)
}

func (l *Latency) cells() string {
	if l == nil {
		return strings.Repeat("-\t", 5)
	}
	return fmt.Sprintf("%.1f\t%.1f\t%.1f\t%.1f\t%.1f\t", l.P50, l.P90, l.P99, l.P999, l.Max)
}

// Table returns the result for people.
func (r Result) Table() string {
	var table, notes strings.Builder
	w := tabwriter.NewWriter(&table, 0, 0, 2, ' ', tabwriter.AlignRight)
	row := func(name string, done, failed uint64, rate float64, latency *Latency) {
		_, _ = fmt.Fprintf(w, "%s\t%d\t%d\t%.0f\t%s\n", name, done, failed, rate, latency.cells()) // A Builder takes everything.
	}
	requests := func(name string, q Requests) { row(name, q.Accepted, q.Failed, q.PerSecond, q.Latency) }
	traffic := func(name string, t Traffic) {
		row(name, t.Received, t.Lost, t.PerSecond, t.Latency)
		if t.Duplicated+t.Misdelivered+t.DroppedHere > 0 {
			fmt.Fprintf(&notes, "%s: %d duplicated, %d misdelivered, %d dropped by cp-stub's own sockets\n", name, t.Duplicated, t.Misdelivered, t.DroppedHere)
		}
	}
	_, _ = fmt.Fprintln(w, "\tdone\tfailed\ta second\tp50 µs\tp90\tp99\tp99.9\tmax\t")
	requests("establishments", r.Establishments)
	traffic("uplink packets", r.Uplink)
	traffic("downlink packets", r.Downlink)
	requests("deletions", r.Deletions)
	_ = w.Flush()
	for _, u := range r.UPFs {
		fmt.Fprintf(&notes, "%s: %d sessions, %d left; lost %d of %d packets up, %d of %d down%s\n", u.N4, u.Established, u.Left,
			u.Uplink.Lost, u.Uplink.Sent, u.Downlink.Lost, u.Downlink.Sent, map[bool]string{true: "; drained"}[u.Drained])
	}
	return table.String() + "\n" + notes.String()
}
