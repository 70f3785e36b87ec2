package datapath

import (
	"errors"
	"strings"
	"sync/atomic"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
	"golang.org/x/sys/unix"

	"hopon/internal/session"
)

// dropReasons reads their names from the program's own enum, so that they are named once.
func dropReasons(spec *ebpf.CollectionSpec) ([]string, error) {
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

func (d *Datapath) forwardedIn(slice, direction int) session.Count {
	return session.Count{
		Packets: d.total(func(c *bpfCpu) *uint64 { return &c.Forwarded[slice][direction].Packets }),
		Bytes:   d.total(func(c *bpfCpu) *uint64 { return &c.Forwarded[slice][direction].Bytes }),
	}
}

func (d *Datapath) dropsByReason() map[string]uint64 {
	atomic.AddUint64(&d.agent.Drops[bpfDropReasonDROP_SLOW_PATH_FULL], d.sockets.takeLosses())
	drops := make(map[string]uint64, len(d.reasons))
	for i := int(bpfDropReasonDROP_NONE) + 1; i < len(d.reasons); i++ {
		drops[d.reasons[i]] = d.total(func(c *bpfCpu) *uint64 { return &c.Drops[i] })
	}
	return drops
}

// blame is the agent's side of what XDP's lose notes of a drop besides its count.
func (d *Datapath) blame(counterSet uint32, reason bpfDropReason) {
	drops := view[bpfDropCounters](d.tables, counterSet+1)
	atomic.StoreUint32(&drops.Reasons, atomic.LoadUint32(&drops.Reasons)<<8|uint32(reason))
	atomic.StoreUint32(&drops.Last, d.clock.after(0))
}

func (d *Datapath) countDrop(reason bpfDropReason) { atomic.AddUint64(&d.agent.Drops[reason], 1) }

func (d *Datapath) countForwarded(punt *bpfPunt) {
	traffic := &d.agent.Forwarded[punt.Slice][punt.Uplink]
	atomic.AddUint64(&traffic.Packets, 1)
	atomic.AddUint64(&traffic.Bytes, uint64(punt.Length))
}

// failedToSend counts a drop, and returns its reason.
func (d *Datapath) failedToSend(err error) bpfDropReason {
	reason := bpfDropReasonDROP_SEND_FAILED
	switch {
	case errors.Is(err, unix.ENETUNREACH), errors.Is(err, unix.EHOSTUNREACH):
		reason = bpfDropReasonDROP_NO_ROUTE
	case errors.Is(err, unix.EMSGSIZE):
		reason = bpfDropReasonDROP_TOO_BIG
	}
	d.countDrop(reason)
	d.warnOf(err, "the slow path cannot send a packet: check the host's routes and firewall")
	return reason
}
