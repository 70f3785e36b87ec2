package pfcp

import (
	"fmt"
	"math"
	"syscall"

	"github.com/prometheus/client_golang/prometheus"

	"hopon/internal/overflow"
	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// Labels take their values from fixed lists, but for a bounded number of slices.
type metrics struct {
	sessions, associations prometheus.Gauge
	received, sent         messageCounters
	refusals, discarded    *prometheus.CounterVec
	resent, timeouts       prometheus.Counter

	slices        session.SliceLabels
	sliceSessions *prometheus.GaugeVec
	bySlice       [session.MaxSliceLabels]prometheus.Gauge // saves looking up a label for each session
	releases      *prometheus.CounterVec
}

// messageCounters saves looking up a label for each message.
type messageCounters struct {
	vec    *prometheus.CounterVec
	byType [256]prometheus.Counter
}

func (c *messageCounters) count(kind uint8) {
	if c.byType[kind] == nil {
		c.byType[kind] = c.vec.WithLabelValues(wire.TypeName(kind))
	}
	c.byType[kind].Inc()
}

// discards adds what the kernel has dropped at the socket, whenever it is read.
type discards struct {
	*prometheus.CounterVec
	socket *overflow.Counter // nil for one in memory
}

func (d discards) Collect(out chan<- prometheus.Metric) {
	if d.socket != nil {
		d.WithLabelValues(discardedForOverload).Add(float64(d.socket.Take()))
	}
	d.CounterVec.Collect(out)
}

const discardedForOverload = "overload"

func newMetrics(registerer prometheus.Registerer, conn socket) (*metrics, error) {
	gauge := func(name, help string) prometheus.Gauge {
		return prometheus.NewGauge(prometheus.GaugeOpts{Name: name, Help: help})
	}
	counter := func(name, help string) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	messages := counters("hopon_pfcp_messages_total", "PFCP messages, repeats included.", "direction", "type")
	m := &metrics{
		sessions:     gauge("hopon_sessions", "PFCP sessions."),
		associations: gauge("hopon_associations", "SMFs with a PFCP association."),
		received:     messageCounters{vec: messages.MustCurryWith(prometheus.Labels{"direction": "received"})},
		sent:         messageCounters{vec: messages.MustCurryWith(prometheus.Labels{"direction": "sent"})},
		refusals:     counters("hopon_pfcp_refusals_total", "Requests that the UPF refused.", "cause"),
		discarded:    counters("hopon_pfcp_discarded_total", "Datagrams and messages that were not acted on.", "reason"),
		resent:       counter("hopon_pfcp_retransmissions_total", "Requests and responses that the UPF sent again."),
		timeouts:     counter("hopon_pfcp_timeouts_total", "Requests of the UPF that stayed unanswered after N1 resends."),

		sliceSessions: prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: "hopon_slice_sessions", Help: "PFCP sessions."}, []string{"slice"}),
		releases:      counters("hopon_slice_releases_total", "PFCP sessions that have ended.", "slice", "reason"),
	}
	// A series that begins with its first event has no increase, so an alert would miss that.
	for cause := range wire.Cause(math.MaxUint8) {
		if cause.Name() != "" {
			m.refusals.WithLabelValues(cause.Name())
		}
	}
	if registerer == nil {
		return m, nil
	}
	discarded := discards{CounterVec: m.discarded}
	if inKernel, ok := conn.(syscall.Conn); ok {
		discarded.socket = &overflow.Counter{Conn: inKernel}
	}
	for _, c := range []prometheus.Collector{m.sessions, m.associations, messages, m.refusals, discarded, m.resent, m.timeouts, m.sliceSessions, m.releases} {
		if err := registerer.Register(c); err != nil {
			return nil, fmt.Errorf("registering N4 metrics: %w", err)
		}
	}
	return m, nil
}

func (m *metrics) sliceLabel(s session.Slice) string { return m.slices.Label(m.slices.Number(s)) }

// countSessions adds to the gauges, or takes off them.
func (m *metrics) countSessions(slice session.Slice, change float64) {
	gauge := &m.bySlice[m.slices.Number(slice)]
	if *gauge == nil {
		*gauge = m.sliceSessions.WithLabelValues(m.sliceLabel(slice))
	}
	m.sessions.Add(change)
	(*gauge).Add(change)
}

func (m *metrics) countRelease(slice session.Slice, reason releaseReason) {
	m.countSessions(slice, -1)
	m.releases.WithLabelValues(m.sliceLabel(slice), string(reason)).Inc()
}
