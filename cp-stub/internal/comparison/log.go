// Package comparison measures a standard path switch beside hop-on, for `cp-stub compare`. The step compare, in
// package steps, fills a Log with what the lab's taps see. This package turns that into figures, a verdict and a
// plot.
package comparison

import (
	"fmt"
	"sort"
	"time"
)

// A Log holds one UE's handovers under a numbered downlink stream. The stream's own limit bounds its size. Events
// on N6 must be noted in the order in which they happened, and so must those on N3.
type Log struct {
	handovers []handover
	sent      []time.Time // when each first packet left its gNB
	marks     []uint32    // for each first packet, the number of the next downlink packet to enter the UPF after it left on N6
	next      uint32
	left      []departure
}

type handover struct{ from, to string }

type departure struct {
	number uint32
	gnb    string
	at     time.Time
}

// Handover notes that one begins.
func (l *Log) Handover(from, to string) { l.handovers = append(l.handovers, handover{from, to}) }

// FirstSent notes a handover's first uplink packet on N3.
func (l *Log) FirstSent(at time.Time) { l.sent = append(l.sent, at) }

// FirstForwarded notes it on N6.
func (l *Log) FirstForwarded() { l.marks = append(l.marks, l.next) }

// Entered notes a downlink packet on N6.
func (l *Log) Entered(number uint32) { l.next = number + 1 }

// Left notes it on N3.
func (l *Log) Left(number uint32, gnb string, at time.Time) {
	l.left = append(l.left, departure{number, gnb, at})
}

// Result measures each handover. It fails if the wire did not show all that this needs.
func (l *Log) Result() (r Result, err error) {
	if len(l.sent) != len(l.handovers) || len(l.marks) != len(l.handovers) {
		return r, fmt.Errorf("of %d first packets, %d were seen on N3 and %d on N6: check that the UPF forwards uplink from every gNB", len(l.handovers), len(l.sent), len(l.marks))
	}
	resumptions := 0
	for i, h := range l.handovers {
		var stale float64
		var resumed time.Time
		for _, d := range l.left[sort.Search(len(l.left), func(j int) bool { return !l.left[j].at.Before(l.sent[i]) }):] {
			if i+1 < len(l.marks) && d.number >= l.marks[i+1] {
				break
			}
			// With only two gNBs, the next handover returns to this one's source. Once its first packet is on N3,
			// downlink to that gNB is correct and does not count as stale.
			if d.gnb == h.from && d.number >= l.marks[i] && (i+1 == len(l.sent) || d.at.Before(l.sent[i+1])) {
				stale++
			}
			if d.gnb == h.to && resumed.IsZero() {
				resumed = d.at
			}
		}
		r.Stale = append(r.Stale, stale)
		// A stream that never resumed was interrupted for the whole stay.
		switch {
		case !resumed.IsZero():
			resumptions++
		case i+1 < len(l.sent):
			resumed = l.sent[i+1]
		default:
			resumed = time.Now()
		}
		r.Interruption = append(r.Interruption, resumed.Sub(l.sent[i]).Seconds()*1000)
	}
	if resumptions == 0 {
		return r, fmt.Errorf("no downlink reached a new gNB in %d handovers: check that the UPF forwards it", len(l.handovers))
	}
	return r, nil
}
