package testbed

import (
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hopon/cp-stub/internal/packet"
	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/smfclient"
)

// A Wire captures the UEs' packets that cross the lab's switches: N3, N9, Xn and each N6. It shows the steps where
// packets really went, whatever the UPFs and the control plane claim.
type Wire struct {
	taps       []*lab.Tap
	names      map[netip.Addr]string // on the transport switch
	namesByMAC map[[6]byte]string    // on the N6 switches
	ues        []netip.Prefix
	n4         *lab.Tap
	n4Names    map[netip.Addr]string

	mu        sync.Mutex
	observers []*func(CapturedPacket) // a few for each step that is running
	unseen    int                     // frames that the taps missed while there was an observer
	pfcp      map[[2]string]bool      // each sender and receiver
}

const ethernetSize = 14

// The kinds of packet.
const (
	Data      = "data"
	Dummy     = "dummy"
	EndMarker = "end-marker"
)

// A CapturedPacket is a packet on its way from one node to the next. Those of one switch come in order.
type CapturedPacket struct {
	At           time.Time
	From, To     string
	OnN6         bool
	Kind         string
	Tunnel       smfclient.Tunnel // zero outside one
	HasContainer bool             // it has a PDU Session Container
	QFI          uint8
	Packet       packet.Packet // the UE's, unless it is an End Marker; valid during the call only
}

// Remote returns the other end of the packet, if it is to or from a UE's address.
func (s CapturedPacket) Remote(ue netip.Addr) (remote netip.AddrPort, ours bool) {
	if s.Packet.From.Addr() == ue {
		return s.Packet.To, true
	}
	return s.Packet.From, s.Packet.To.Addr() == ue
}

func (w *Wire) tap(segment *lab.Segment, onN6 bool) error {
	tap, err := segment.TimedTap(func(at time.Time, frame []byte) { w.see(CapturedPacket{At: at, OnN6: onN6}, frame) })
	w.taps = append(w.taps, tap)
	return err
}

// Sync returns once observers have been shown all that passed before the call.
func (w *Wire) Sync() {
	for _, tap := range w.taps {
		tap.Sync()
	}
}

// Observe shows a function each packet from now until stop, one at a time.
func (w *Wire) Observe(observe func(CapturedPacket)) (stop func()) {
	w.Sync()
	before := w.missed()
	w.mu.Lock()
	defer w.mu.Unlock()
	w.observers = append(w.observers, &observe)
	return func() {
		w.Sync()
		missed := w.missed() - before
		w.mu.Lock()
		defer w.mu.Unlock()
		w.unseen += missed
		w.observers = slices.DeleteFunc(w.observers, func(other *func(CapturedPacket)) bool { return other == &observe })
	}
}

func (w *Wire) missed() (frames int) {
	for _, tap := range w.taps {
		frames += tap.Missed()
	}
	return frames
}

// check fails a run whose expectations may have held only because frames went unseen.
func (w *Wire) check() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.unseen > 0 {
		return fmt.Errorf("the lab's taps missed %d frames, so the run proves nothing: send less, or run it on an idle machine", w.unseen)
	}
	return nil
}

func (w *Wire) see(s CapturedPacket, frame []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.observers) == 0 || len(frame) < ethernetSize {
		return
	}
	outer := packet.Parse(frame[ethernetSize:])
	s.Packet, s.Kind, s.From, s.To = outer, Data, w.names[outer.From.Addr()], w.names[outer.To.Addr()]
	if s.OnN6 {
		s.To, s.From = w.namesByMAC[[6]byte(frame)], w.namesByMAC[[6]byte(frame[6:])]
	}
	if outer.To.Port() == gtpu.Port {
		m, _ := gtpu.Parse(outer.Payload)
		s.QFI, s.HasContainer = m.QFI()
		s.Tunnel, s.Packet = (smfclient.Tunnel{Addr: outer.To.Addr(), TEID: m.TEID}), packet.Parse(m.Payload)
		if m.Type == gtpu.EndMarker {
			s.Kind = EndMarker
		}
	}
	if s.Packet.Dummy {
		s.Kind = Dummy
	}
	isUE := func(p netip.Prefix) bool { return p.Contains(s.Packet.From.Addr()) || p.Contains(s.Packet.To.Addr()) }
	if s.Kind == EndMarker || slices.ContainsFunc(w.ues, isUE) {
		for _, observe := range w.observers {
			(*observe)(s)
		}
	}
}
