package steps

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
	"hopon/cp-stub/internal/testbed"
)

func init() { scenario.Register[continuity]("continuity") }

// continuityRate is the packets a second of each stream in a continuity check. It is low enough for a UPF's buffer
// to hold over a second of them.
const continuityRate = 100

// continuity checks that a session's traffic goes on through some steps, which move it to another route.
type continuity struct {
	routeProof
	During []scenario.Entry `yaml:"during,required"`
}

func (c *continuity) Run(ctx context.Context, r *scenario.Run) error {
	if r.Wire == nil {
		return errNoWire
	}
	before, err := locate(r, c.id())
	if err != nil {
		return err
	}
	if before.ends, err = c.resolveServed(r); err != nil {
		return err
	}
	old, err := c.observeLinks(ctx, r)
	if err != nil {
		return err
	}
	anchors := []string{before.anchor().UPF, c.Via[len(c.Via)-1]}
	if err := c.underTraffic(ctx, r, before.ends, anchors); err != nil {
		return err
	}
	if err := auditAll(ctx, r); err != nil {
		return err
	}
	links, err := c.prove(ctx, r)
	if err != nil {
		return err
	}
	after, err := locate(r, c.id())
	if err != nil {
		return err
	}
	was, is := before.anchor(), after.anchor()
	if after.session != before.session || was.UPF == is.UPF && was.SEID != is.SEID {
		return fmt.Errorf("it had %s and SEID %#x, and now has %s and %#x", before.session.Addresses, was.SEID, after.session.Addresses, is.SEID)
	}
	inUse, dead := tunnelsOf(links), 0
	for tunnel, upf := range tunnelsOf(old) {
		if inUse[tunnel] == "" && r.Topology.UPF(upf).Name != "" {
			if err := before.probe(ctx, r, smf.Leg{UPF: upf, Uplink: tunnel}); err != nil {
				return fmt.Errorf("the old tunnel, %s: %w", tunnel, err)
			}
			dead++
		}
	}
	r.Report("continuity", "%s kept %s and its TCP connection, and %d old tunnels into UPFs forward nothing", c.id(), before.local, dead)
	return nil
}

// underTraffic runs the steps inside a TCP transfer, and a numbered downlink stream on each QoS flow.
func (c *continuity) underTraffic(ctx context.Context, r *scenario.Run, e ends, anchors []string) error {
	l := &downlinkLog{ends: e, anchors: anchors, kinds: r.Topology.Kinds(), flows: map[uint16]*numbers{}, open: map[msg.Tunnel]string{}, cells: map[string]uint64{}}
	var lost uint64
	gap := r.HandoverGap(c.id())
	task := func(ctx context.Context) error { return c.move(ctx, r, l) }
	for _, q := range c.subscribed(r) {
		s, inner, n := c.streamOn(q), task, &numbers{left: map[uint32][]msg.Tunnel{}, arrived: map[uint32]int{}}
		s.Count, s.Rate, s.untilLast, l.flows[s.Port] = 10, continuityRate, true, n
		task = func(ctx context.Context) error {
			got, err := s.play(ctx, r, e, inner)
			n.sent, lost = got.sent, lost+got.sent-got.received
			return errors.Join(err, count{}.check("duplicated", got.duplicated), count{}.check("reordered", got.reordered))
		}
	}
	bulk := &transfer{flow: c.flow}
	bulk.Defaults()
	bulk.KiB, bulk.Rate = 4, continuityRate
	stop := r.Wire.Observe(l.see)
	err := bulk.play(ctx, r, task)
	if err == nil {
		err = eventually(ctx, l.check)
	}
	stop()
	if err != nil {
		return err
	}
	gap = r.HandoverGap(c.id()) - gap
	r.Report("continuity", "each numbered packet left the anchor once, and reached a RAN once; the UE lost %d, in a handover gap of %d", lost, gap)
	return count{0, gap}.check("lost, beside the handover gap", lost)
}

// move runs the steps. If they take the UE to the other system, it stops them once the UE has
// arrived there: the uplink must work by then, and the downlink must not have moved.
func (c *continuity) move(ctx context.Context, r *scenario.Run, l *downlinkLog) error {
	cell, _ := r.UEs[c.UE].Cell()
	if r.Topology.IsENB(cell) == r.Topology.IsENB(c.Via[0]) {
		return r.Steps(ctx, c.During)
	}
	return interrupt(ctx, r, signal{From: c.Via[0], Message: "Handover Notify"}, c.During, func() error {
		uplink := &stream{flow: c.flow}
		uplink.Defaults()
		uplink.Direction, uplink.Count, uplink.Port, uplink.Expect.Via = "uplink", packetsPerFlow, firstPort, c.Via
		if err := uplink.Run(ctx, r); err != nil {
			return fmt.Errorf("uplink on arrival: %w", err)
		}
		before := l.reached(cell)
		return eventually(ctx, func() error {
			return errors.Join(count{before + 1, anyCount.high}.check("downlink at the source after the arrival", l.reached(cell)),
				count{}.check("downlink at the target before the switch", l.reached(c.Via[0])))
		})
	})
}

// A downlinkLog follows numbered downlink on the wire.
type downlinkLog struct {
	ends
	anchors []string // before and after
	kinds   map[string]string

	mu        sync.Mutex
	mismarked error
	cells     map[string]uint64     // how many numbers each RAN has had
	flows     map[uint16]*numbers   // by port
	open      map[msg.Tunnel]string // the anchor's tunnels that have had numbers since any End Marker, and where they lead
}

// numbers are one stream's, of which there are at most maxStream.
type numbers struct {
	sent    uint64
	left    map[uint32][]msg.Tunnel // for each number, the tunnels by which it left the anchor
	arrived map[uint32]int          // for each number, how often it reached a RAN from a UPF
}

func (l *downlinkLog) see(s testbed.CapturedPacket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	fromAnchor := slices.Contains(l.anchors, s.From) && !s.OnN6
	if s.Kind == testbed.EndMarker && fromAnchor {
		delete(l.open, s.Tunnel)
	}
	n := l.flows[s.Packet.From.Port()]
	if n == nil || s.Packet.To.Addr() != l.local || len(s.Packet.Payload) < 4 {
		return
	}
	number := binary.BigEndian.Uint32(s.Packet.Payload)
	if fromAnchor {
		n.left[number], l.open[s.Tunnel] = append(n.left[number], s.Tunnel), s.To
	}
	if l.kinds[s.From] == "upf" && l.kinds[s.To] != "upf" {
		n.arrived[number]++
		l.cells[s.To]++
		if s.HasContainer != (l.kinds[s.To] == "gnb") {
			l.mismarked = fmt.Errorf("packet %d reached %s with a container (%t)", number, s.To, s.HasContainer)
		}
	}
}

func (l *downlinkLog) reached(cell string) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.cells[cell]
}

// check requires that each packet left the anchor once and reached a RAN once, that no stream went back to a tunnel
// that it had left, and that each such tunnel got an End Marker.
func (l *downlinkLog) check() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	var last []msg.Tunnel
	for port, n := range l.flows {
		var taken []msg.Tunnel
		for number := range uint32(n.sent) {
			if len(n.left[number]) != 1 || n.arrived[number] != 1 {
				return fmt.Errorf("packet %d from port %d left the anchor %d times, and reached a RAN %d times", number, port, len(n.left[number]), n.arrived[number])
			}
			tunnel := n.left[number][0]
			if i := slices.Index(taken, tunnel); i < 0 {
				taken = append(taken, tunnel)
			} else if i != len(taken)-1 {
				return fmt.Errorf("packet %d from port %d went back to %s", number, port, tunnel)
			}
		}
		last = append(last, taken[len(taken)-1])
	}
	for tunnel, to := range l.open {
		// An anchor that is replaced sends no End Marker, because it hears nothing until its session is deleted.
		if !slices.Contains(last, tunnel) && l.anchors[0] == l.anchors[1] {
			return fmt.Errorf("no End Marker followed the last packet to %s, on %s", to, tunnel)
		}
	}
	return l.mismarked
}
