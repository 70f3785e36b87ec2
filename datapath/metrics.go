package datapath

import (
	"errors"
	"strings"
	"sync/atomic"

	"github.com/cilium/ebpf/btf"
	"github.com/prometheus/client_golang/prometheus"
	"golang.org/x/sys/unix"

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
	heldDesc     = prometheus.NewDesc("hopon_buffered_bytes", "Octets of the frames that are buffered.", nil, nil)
	peersDesc    = prometheus.NewDesc("hopon_gtpu_peers", "GTP-U peers that sessions send to.", nil, nil)
	teidsDesc    = prometheus.NewDesc("hopon_teids", "Local TEIDs that sessions have.", nil, nil)
	prefixesDesc = prometheus.NewDesc("hopon_ue_prefixes", "UE addresses, prefixes and framed routes that sessions have.", nil, nil)
	portDesc     = prometheus.NewDesc("hopon_port_info", "The interfaces in use, and how their packets reach XDP.", []string{"interface", "mode"}, nil)
	journalDesc  = prometheus.NewDesc("hopon_journal_bytes", "Disk that the journal takes.", nil, nil)
	voidDesc     = prometheus.NewDesc("hopon_journal_stopped", "1 if the journal has missed a change, so that the next start will be empty.", nil, nil)
	memoryDesc   = prometheus.NewDesc("hopon_rule_memory_free_bytes", "Room left for rules and counters.", nil, nil)

	slicePacketsDesc = prometheus.NewDesc("hopon_slice_forwarded_packets_total", "Users' packets forwarded.", []string{"direction", "slice"}, nil)
	sliceBytesDesc   = prometheus.NewDesc("hopon_slice_forwarded_bytes_total", "Octets of users' IP packets forwarded.", []string{"direction", "slice"}, nil)
)

// The program has counters for every label.
const _ = bpfLimitMAX_SLICES - session.MaxSliceLabels

// dropNames reads the reasons from the program's own enum, so that they are named once.
func dropNames() ([]string, error) {
	spec, err := loadBpf()
	if err != nil {
		return nil, err
	}
	var reasons *btf.Enum
	if err := spec.Types.TypeByName("drop_reason", &reasons); err != nil {
		return nil, err
	}
	names := make([]string, bpfDropReasonDROP_REASONS)
	for i := range names {
		names[i] = strings.ToLower(strings.TrimPrefix(reasons.Values[i].Name, "DROP_"))
	}
	return names, nil
}

// total adds up one counter of every CPU and of the agent.
func (d *Datapath) total(counter func(*bpfCpu) *uint64) uint64 {
	sum := atomic.LoadUint64(counter(d.agent))
	for i := range d.cpus {
		sum += atomic.LoadUint64(counter(&d.cpus[i]))
	}
	return sum
}

func (d *Datapath) countDrop(reason bpfDropReason) { atomic.AddUint64(&d.agent.Drops[reason], 1) }

func (d *Datapath) countForwarded(punt *bpfPunt) {
	traffic := &d.agent.Forwarded[punt.Slice][punt.Uplink]
	atomic.AddUint64(&traffic.Packets, 1)
	atomic.AddUint64(&traffic.Bytes, uint64(punt.Length))
}

func (d *Datapath) failedToSend(err error) {
	switch {
	case errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.EHOSTUNREACH):
		d.countDrop(bpfDropReasonDROP_NO_ROUTE)
	case errors.Is(err, unix.EMSGSIZE):
		d.countDrop(bpfDropReasonDROP_TOO_BIG)
	default:
		d.countDrop(bpfDropReasonDROP_SEND_FAILED)
	}
	d.warnOf(err, "the slow path cannot send a packet: check the host's routes and firewall")
}

// A collector reads the counters when they are scraped.
type collector struct {
	d       *Datapath
	reasons []string
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(c, out)
	out <- slicePacketsDesc // these have no series before the first session or port
	out <- sliceBytesDesc
	out <- portDesc
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	d := c.d
	atomic.AddUint64(&d.agent.Drops[bpfDropReasonDROP_SLOW_PATH_FULL], d.sockets.takeLosses())
	counter := func(desc *prometheus.Desc, field func(*bpfCpu) *uint64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(d.total(field)), labels...)
	}
	for i := int(bpfDropReasonDROP_NONE) + 1; i < len(c.reasons); i++ {
		counter(dropsDesc, func(c *bpfCpu) *uint64 { return &c.Drops[i] }, c.reasons[i])
	}
	counter(slowDesc, func(c *bpfCpu) *uint64 { return &c.Slow })
	counter(hopsDesc, func(c *bpfCpu) *uint64 { return &c.Hops })
	counter(dummyDesc, func(c *bpfCpu) *uint64 { return &c.Dummies })
	counter(qfiDesc, func(c *bpfCpu) *uint64 { return &c.ForeignQfi })

	d.mu.Lock()
	labels, gauges := d.slices, map[*prometheus.Desc]int{
		peersDesc: len(d.peers), teidsDesc: d.openTEIDs, prefixesDesc: d.openPrefixes,
		memoryDesc: int(d.freeCells.Free()) * cellSize, heldDesc: int(atomic.LoadUint64(&d.slowPath.HeldBytes)),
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
			count := session.Count{
				Packets: c.d.total(func(c *bpfCpu) *uint64 { return &c.Forwarded[slice][i].Packets }),
				Bytes:   c.d.total(func(c *bpfCpu) *uint64 { return &c.Forwarded[slice][i].Bytes }),
			}
			send(slicePacketsDesc, sliceBytesDesc, count, direction, labels.Label(slice))
			all = all.Add(count)
		}
		send(packetsDesc, bytesDesc, all, direction)
	}
}
