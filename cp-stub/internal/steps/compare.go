package steps

import (
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"sync"

	"hopon/cp-stub/internal/comparison"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
)

func init() { scenario.Register[Compare]("compare") }

// PathSwitchMessages is how many messages lie end to end between a Path Switch Request and its
// acknowledgement: gNB, AMF, SMF, UPF, and back.
const PathSwitchMessages = 6

// Compare hands two UEs round the same gNBs under a downlink stream, one by path switches and one by hop-on, and
// measures each handover on the wire.
type Compare struct {
	Standard string `yaml:"standard,required" name:"ue"`
	HopOn    string `yaml:"hop-on,required" name:"ue"`
	Peer     string `yaml:"peer,required" name:"server"`
	tour

	Result comparison.Pair // once it has run
}

// Run implements scenario.Step.
func (c *Compare) Run(ctx context.Context, r *scenario.Run) (err error) {
	if r.Wire == nil {
		return errNoWire
	}
	c.Result.RoundTrip = PathSwitchMessages * r.Topology.SignallingDelay
	if c.Result.Standard, err = c.measure(ctx, r, c.Standard); err != nil {
		return err
	}
	if c.Result.HopOn, err = c.measure(ctx, r, c.HopOn); err != nil {
		return err
	}
	r.Report("compare", "%s", c.Result)
	return c.Result.Check()
}

func (c *Compare) measure(ctx context.Context, r *scenario.Run, ue string) (result comparison.Result, err error) {
	s := stream{flow: flow{sessionRef: sessionRef{UE: ue}, Peer: c.Peer}}
	s.Defaults()
	e, err := s.resolveServed(r)
	if err != nil {
		return result, err
	}
	discard, err := e.servers[0].Host.ListenUDP(netip.AddrPortFrom(e.remote, firstPort))
	if err != nil {
		return result, err
	}
	defer closeWith(ctx, discard)()

	w := &handoverObserver{ue: e.local, port: s.Port, kinds: r.Topology.Kinds()}
	stop := r.Wire.Observe(w.see)
	got, err := s.play(ctx, r, e, func(ctx context.Context) error { return c.run(ctx, r, ue, e.firstPacket(), w.begin) })
	stop()
	if err != nil {
		return result, err
	}
	result, err = w.log.Result()
	result.Lost, result.Doubled = got.sent-got.received, got.duplicated
	return result, errors.Join(err, got.misrouted)
}

// A handoverObserver logs what the wire shows of one UE's stream and first packets.
type handoverObserver struct {
	ue    netip.Addr
	port  uint16
	kinds map[string]string

	mu  sync.Mutex
	log comparison.Log
}

func (w *handoverObserver) begin(from, to string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.log.Handover(from, to)
}

func (w *handoverObserver) see(s testbed.CapturedPacket) {
	w.mu.Lock()
	defer w.mu.Unlock()
	p := s.Packet
	isFirst := p.From == netip.AddrPortFrom(w.ue, firstPort)
	isStream := p.To.Addr() == w.ue && p.From.Port() == w.port && len(p.Payload) >= 4
	switch {
	case isFirst && s.OnN6:
		w.log.FirstForwarded()
	case isFirst && w.kinds[s.From] == "gnb":
		w.log.FirstSent(s.At)
	case isStream && s.OnN6:
		w.log.Entered(binary.BigEndian.Uint32(p.Payload))
	case isStream && w.kinds[s.From] == "upf" && w.kinds[s.To] == "gnb":
		w.log.Left(binary.BigEndian.Uint32(p.Payload), s.To, s.At)
	}
}
