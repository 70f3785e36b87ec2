package datapath

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"hopon/internal/session"
)

var (
	packetsDesc  = prometheus.NewDesc("hopon_forwarded_packets_total", "Users' packets forwarded.", []string{"direction"}, nil)
	bytesDesc    = prometheus.NewDesc("hopon_forwarded_bytes_total", "Octets of users' IP packets forwarded.", []string{"direction"}, nil)
	dropsDesc    = prometheus.NewDesc("hopon_dropped_packets_total", "Packets dropped.", []string{"reason"}, nil)
	slowDesc     = prometheus.NewDesc("hopon_slow_path_packets_total", "Packets that XDP handed to the agent.", nil, nil)
	qfiDesc      = prometheus.NewDesc("hopon_qfi_fallback_packets_total", "Packets matched without their QFI, because they had none that a PDR names.", nil, nil)
	hopsDesc     = prometheus.NewDesc("hopon_hops_total", "Times that uplink moved a UE's downlink.", nil, nil)
	dummyDesc    = prometheus.NewDesc("hopon_dummy_packets_total", "Dummy packets received on candidates.", nil, nil)
	spreadDesc   = prometheus.NewDesc("hopon_spread_packets_total", "Packets passed on to a CPU of --spread-cpus.", nil, nil)
	takenDesc    = prometheus.NewDesc("hopon_spread_taken_packets_total", "Those of them that the CPU has taken. The rest wait, or found its queue full.", nil, nil)
	bufferedDesc = prometheus.NewDesc("hopon_buffered_bytes", "Octets of the frames that are buffered.", nil, nil)
	peersDesc    = prometheus.NewDesc("hopon_gtpu_peers", "GTP-U peers that sessions send to.", nil, nil)
	teidsDesc    = prometheus.NewDesc("hopon_teids", "Local TEIDs that sessions have.", nil, nil)
	prefixesDesc = prometheus.NewDesc("hopon_ue_prefixes", "UE addresses, prefixes and framed routes that sessions have.", nil, nil)
	portDesc     = prometheus.NewDesc("hopon_port_info", "The interfaces in use, and how their packets reach XDP.", []string{"interface", "mode"}, nil)
	journalDesc  = prometheus.NewDesc("hopon_journal_bytes", "Disk that the journal takes.", nil, nil)
	voidDesc     = prometheus.NewDesc("hopon_journal_stopped", "1 if the journal has missed a change, so that the next start will be empty.", nil, nil)
	memoryDesc   = prometheus.NewDesc("hopon_rule_memory_free_bytes", "Room left for rules and counters.", nil, nil)

	capacityDesc  = prometheus.NewDesc("hopon_max_sessions", "The capacity in sessions.", nil, nil)
	allMemoryDesc = prometheus.NewDesc("hopon_rule_memory_bytes", "Room for rules and counters, used or not.", nil, nil)
	silentDesc    = prometheus.NewDesc("hopon_gtpu_silent_peers", "GTP-U peers that have stopped answering Echo Requests.", nil, nil)

	slicePacketsDesc = prometheus.NewDesc("hopon_slice_forwarded_packets_total", "Users' packets forwarded.", []string{"direction", "slice"}, nil)
	sliceBytesDesc   = prometheus.NewDesc("hopon_slice_forwarded_bytes_total", "Octets of users' IP packets forwarded.", []string{"direction", "slice"}, nil)
)

// The program has counters for every label.
const _ = bpfLimitMAX_SLICES - session.MaxSliceLabels

// A collector reads the counters when they are scraped.
type collector struct{ d *Datapath }

func (d *Datapath) register() error {
	if d.cfg.Metrics == nil {
		return nil
	}
	c := &collector{d}
	d.onClose(func() error {
		d.cfg.Metrics.Unregister(c)
		return nil
	})
	return d.cfg.Metrics.Register(c)
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(c, out)
	out <- slicePacketsDesc // these have no series before the first session or port
	out <- sliceBytesDesc
	out <- portDesc
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	d := c.d
	counter := func(desc *prometheus.Desc, field func(*bpfCpu) *uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(d.total(field)), labels...)
	}
	for reason, packets := range d.dropsByReason() {
		out <- prometheus.MustNewConstMetric(dropsDesc, prometheus.CounterValue, float64(packets), reason)
	}
	counter(slowDesc, func(c *bpfCpu) *uint64 { return &c.Slow })
	counter(hopsDesc, func(c *bpfCpu) *uint64 { return &c.Hops })
	counter(dummyDesc, func(c *bpfCpu) *uint64 { return &c.Dummies })
	counter(spreadDesc, func(c *bpfCpu) *uint64 { return &c.Spread })
	counter(takenDesc, func(c *bpfCpu) *uint64 { return &c.Taken })
	counter(qfiDesc, func(c *bpfCpu) *uint64 { return &c.ForeignQfi })

	d.mu.Lock()
	labels, gauges := d.slices, map[*prometheus.Desc]int{
		peersDesc: len(d.peers), teidsDesc: d.usedTEIDs, prefixesDesc: d.usedPrefixes,
		memoryDesc: int(d.freeCells.Free()) * cellSize, bufferedDesc: int(atomic.LoadUint64(&d.slowPath.BufferedBytes)),
		capacityDesc: d.cfg.MaxSessions, allMemoryDesc: len(d.cells) * cellSize, silentDesc: len(d.failed),
	}
	d.mu.Unlock()
	size, fault := d.journal.Size()
	gauges[journalDesc], gauges[voidDesc] = size, way(fault != nil)
	for desc, value := range gauges {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(value))
	}
	for _, p := range d.settled.Load().all {
		out <- prometheus.MustNewConstMetric(portDesc, prometheus.GaugeValue, 1, p.name(), string(p.mode))
	}
	c.collectTraffic(out, labels)
}

func (c *collector) collectTraffic(out chan<- prometheus.Metric, labels session.SliceLabels) {
	send := func(packets, bytes *prometheus.Desc, count session.Count, labels ...string) {
		out <- prometheus.MustNewConstMetric(packets, prometheus.CounterValue, float64(count.Packets), labels...)
		out <- prometheus.MustNewConstMetric(bytes, prometheus.CounterValue, float64(count.Bytes), labels...)
	}
	for i, direction := range []string{"downlink", "uplink"} {
		var all session.Count
		for slice := range labels {
			count := c.d.forwardedIn(slice, i)
			send(slicePacketsDesc, sliceBytesDesc, count, direction, labels.Label(slice))
			all = all.Add(count)
		}
		send(packetsDesc, bytesDesc, all, direction)
	}
}
