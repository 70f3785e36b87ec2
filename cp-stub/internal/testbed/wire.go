package testbed

import (
	"net/netip"
	"slices"
	"sync"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
)

// A Wire sees the G-PDUs that cross the lab's transport switch: N3, N9 and Xn.
// It is a witness that depends on neither the UPFs nor the control plane.
type Wire struct {
	tap   *lab.Tap
	names map[netip.Addr]string

	mu      sync.Mutex
	watches []*Watch // one for each traffic step that is running
}

// A Hop counts G-PDUs from one node to another.
type Hop struct {
	From, To string
	Packets  int
}

// A Watch follows one of a UE's sockets.
type Watch struct {
	wire *Wire
	ue   netip.AddrPort
	hops []Hop
}

func newWire(transport *lab.Segment, names map[netip.Addr]string) (w *Wire, err error) {
	w = &Wire{names: names}
	w.tap, err = transport.Tap(w.see)
	return w, err
}

// Watch counts the packets to and from a UE's address and port. Port 0 stands for ICMP.
func (w *Wire) Watch(ue netip.AddrPort) *Watch {
	w.tap.Sync()
	w.mu.Lock()
	defer w.mu.Unlock()
	watch := &Watch{wire: w, ue: ue}
	w.watches = append(w.watches, watch)
	return watch
}

// Stop returns the hops in the order that they were first used.
func (w *Watch) Stop() []Hop {
	w.wire.tap.Sync()
	w.wire.mu.Lock()
	defer w.wire.mu.Unlock()
	w.wire.watches = slices.DeleteFunc(w.wire.watches, func(other *Watch) bool { return other == w })
	return w.hops
}

func (w *Wire) see(frame []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.watches) == 0 {
		return
	}
	from, to, payload := endpoints(frame, layers.LayerTypeEthernet)
	m, err := gtpu.Parse(payload)
	if to.Port() != gtpu.Port || err != nil || m.Type != gtpu.GPDU || len(m.Payload) == 0 {
		return
	}
	inner := layers.LayerTypeIPv4
	if m.Payload[0]>>4 == 6 {
		inner = layers.LayerTypeIPv6
	}
	source, destination, _ := endpoints(m.Payload, inner)
	for _, watch := range w.watches {
		if watch.ue == source || watch.ue == destination {
			watch.count(w.names[from.Addr()], w.names[to.Addr()])
		}
	}
}

func (w *Watch) count(from, to string) {
	i := slices.IndexFunc(w.hops, func(h Hop) bool { return h.From == from && h.To == to })
	if i < 0 {
		i, w.hops = len(w.hops), append(w.hops, Hop{From: from, To: to})
	}
	w.hops[i].Packets++
}

// endpoints returns a packet's addresses, with ports if it is TCP or UDP, and any UDP payload.
func endpoints(b []byte, first gopacket.LayerType) (from, to netip.AddrPort, payload []byte) {
	packet := gopacket.NewPacket(b, first, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
	network := packet.NetworkLayer()
	if network == nil {
		return from, to, nil
	}
	source, _ := netip.AddrFromSlice(network.NetworkFlow().Src().Raw())
	destination, _ := netip.AddrFromSlice(network.NetworkFlow().Dst().Raw())
	var sourcePort, destinationPort uint16
	switch t := packet.TransportLayer().(type) {
	case *layers.UDP:
		sourcePort, destinationPort, payload = uint16(t.SrcPort), uint16(t.DstPort), t.Payload
	case *layers.TCP:
		sourcePort, destinationPort = uint16(t.SrcPort), uint16(t.DstPort)
	}
	return netip.AddrPortFrom(source, sourcePort), netip.AddrPortFrom(destination, destinationPort), payload
}
