package datapath

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/cilium/ebpf"

	"hopon/datapath/internal/icmp"
	"hopon/internal/packets"
)

//go:generate go tool -modfile=../tools/go.mod bpf2go -cc clang-19 -strip llvm-strip-19 -target bpfel -no-global-types -type capture_limit -type trace_notes -type outcome -type capture_record -type capture_filter -type sought_prefix observe ../bpf/observe.c -- -O2 -mcpu=v3 -Wall -Werror -idirafter /usr/include/x86_64-linux-gnu -idirafter /usr/include/aarch64-linux-gnu

// observers are the tracer and the tap. Nothing of them is loaded before its first use.
type observers struct {
	read    sync.Once
	spec    *ebpf.CollectionSpec
	failure error

	tracer tracer
	tap    tap
}

func (o *observers) close() error { return errors.Join(o.tracer.close(), o.tap.close()) }

// observerSpec returns a copy of bpf/observe.c's object, sized and set as the UPF's own is.
func (d *Datapath) observerSpec() (*ebpf.CollectionSpec, error) {
	o := &d.observers
	o.read.Do(func() {
		o.spec, o.failure = loadObserve()
		if o.failure == nil {
			reachDirectly(o.spec)
		}
	})
	if o.failure != nil {
		return nil, o.failure
	}
	spec := o.spec.Copy()
	for name, m := range spec.Maps {
		if own := d.shared[name]; own != nil {
			m.MaxEntries, m.ValueSize = own.MaxEntries(), own.ValueSize()
		}
	}
	return spec, spec.Variables[observeVarSettings].Set(d.settings)
}

// sharing has a load use those of the UPF's own maps.
func (d *Datapath) sharing(names ...string) *ebpf.CollectionOptions {
	options := &ebpf.CollectionOptions{MapReplacements: map[string]*ebpf.Map{}}
	for _, name := range names {
		options.MapReplacements[name] = d.shared[name]
	}
	return options
}

// XDP's actions.
const xdpPassed, xdpRedirected = 2, 4

// judge puts an outcome into words. The frame is as the program left it, and may be cut short.
func (d *Datapath) judge(o *observeOutcome, frame []byte) packets.Verdict {
	v := packets.Verdict{Fate: packets.Consumed, Hop: o.Hops != 0}
	switch kind := bpfPuntKind(o.Kind); {
	case o.Reason != 0 && int(o.Reason) < len(d.reasons):
		v.Fate, v.Reason = packets.Dropped, d.reasons[o.Reason]
	case o.Action == xdpPassed:
		v.Fate = packets.Passed
	case o.Action == xdpRedirected:
		v.Fate, v.Interface = d.exitOf(frame)
	case o.Slow == 0:
	case kind == bpfPuntKindPUNT_BUFFER:
		v.Fate = packets.Buffered
	case kind < bpfPuntKindPUNT_TO_N6:
		v.Fate = packets.Queued
	default:
		v.Fate = packets.SlowPath
		if o.Unresolved != 0 {
			v.Reason = packets.Unresolved
		}
	}
	return v
}

// exitOf tells where a frame was redirected to by its Ethernet header, since the kernel does not say.
func (d *Datapath) exitOf(frame []byte) (packets.Fate, string) {
	vlan, packet := untag(frame)
	if packet == nil {
		return packets.Forwarded, "?"
	}
	source := [6]byte(frame[6:])
	switch {
	case [5]byte(source[:]) == [5]byte{}: // the last octet counts the passes
		return packets.Looped, d.ownedResources.name()
	case source == [6]byte{2} && frame[bpfLoopOctetLOOP_ROUTED_AT] != 0:
		return packets.Routed, d.instances.all[int(frame[bpfLoopOctetLOOP_INSTANCE_AT])%len(d.instances.all)].veth.outer.Attrs().Name
	}
	all := d.ports.Load()
	exits := slices.DeleteFunc(slices.Clone(all.all), func(p *port) bool { return p.egress == 0 || p.mac() != source || p.tag != vlan })
	if len(exits) > 1 { // VLANs in fallback mode, which get their tags later
		from := icmp.Sender(packet)
		tunnelled := all.isTunnelAddress(from)
		exits = slices.DeleteFunc(exits, func(p *port) bool { return tunnelled && !p.tunnel || !tunnelled && p.instances == 0 })
	}
	return packets.Forwarded, cmp.Or(strings.Join(namesOf(exits), " or "), "?")
}
