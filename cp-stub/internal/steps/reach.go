package steps

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/ue"
	"hopon/internal/smfclient"
)

func init() {
	scenario.Register[state]("state")
	scenario.Register[uplink]("uplink")
	scenario.Register[downlink]("downlink")
}

// states names the Apply Actions of a downlink FAR.
var states = map[smfclient.Action]string{
	smfclient.Forward: "active", smfclient.Buffer | smfclient.Notify: "pageable", smfclient.Drop: "asleep", smfclient.Buffer: "holding",
}

// downlinkOf returns the UPF that faces the RAN for a session, and the state that it has accepted.
func downlinkOf(r *scenario.Run, id msg.SessionID) (upf, state string, err error) {
	for _, name := range r.Topology.SMFs() {
		if at, action, relays, missing := r.SMFs[name].Downlink(id); missing == nil && (relays || upf == "") {
			upf, state = at, states[action]
		}
	}
	if upf == "" {
		err = fmt.Errorf("no SMF has session %s: attach the UE first", id)
	}
	return upf, state, err
}

// state waits until a UPF has accepted what it should do with a session's downlink.
type state struct {
	sessionRef
	Is string `yaml:"is,required" oneof:"active pageable asleep holding"`
}

func (s *state) Run(ctx context.Context, r *scenario.Run) error {
	err := eventually(ctx, func() error {
		_, got, err := downlinkOf(r, s.id())
		return cmp.Or(err, sameName("state", s.Is, got))
	})
	if err == nil {
		r.Report("state", "%s is %s at %v", s.id(), s.Is, r.Clock.Now().Round(1e6))
	}
	return err
}

// A numberedFlow numbers a flow's packets across all the uplink and downlink steps of a run. So a packet that
// should have been discarded is noticed if it arrives during a later step.
type numberedFlow struct {
	ue, server *net.UDPConn
	sent       uint32
	due        []uint32 // the downlink that has arrived or is held, in order

	mu      sync.Mutex
	arrived []uint32
}

// maxNumbered bounds the downlink packets of one flow.
const maxNumbered = 1 << 20

type numberedFlowKey struct {
	session *ue.Session
	remote  netip.Addr
}

// A burst is a few numbered packets of a flow.
type burst struct {
	flow
	Count int `yaml:"count" range:"1 128"`
}

func (b *burst) Defaults() { b.Count = 1 }

func (b *burst) numberedFlow(r *scenario.Run) (*numberedFlow, error) {
	e, err := b.resolveServed(r)
	if err != nil {
		return nil, err
	}
	key := numberedFlowKey{e.session, e.remote}
	if l, kept := r.Kept.Load(key); kept {
		return l.(*numberedFlow), nil
	}
	sockets, err := listenAtEnds(e, netip.AddrPortFrom(e.remote, 0))
	r.Node(b.UE).Go(func(ctx context.Context) error {
		<-ctx.Done()
		return sockets.Close()
	})
	if err != nil {
		return nil, err
	}
	l := &numberedFlow{ue: sockets[0], server: sockets[1]}
	r.Kept.Store(key, l)
	go l.receive()
	return l, nil
}

func (l *numberedFlow) receive() {
	for packet := make([]byte, 4); ; {
		if _, err := l.ue.Read(packet); err != nil {
			return
		}
		l.mu.Lock()
		l.arrived = append(l.arrived[:min(len(l.arrived), maxNumbered)], binary.BigEndian.Uint32(packet))
		l.mu.Unlock()
	}
}

func (l *numberedFlow) send(from, to *net.UDPConn, count int) (numbers []uint32, err error) {
	for range count {
		l.sent++
		numbers = append(numbers, l.sent)
		_, failed := from.WriteTo(binary.BigEndian.AppendUint32(nil, l.sent), to.LocalAddr())
		err = cmp.Or(err, failed)
	}
	return numbers, err
}

// checkArrived fails unless exactly the packets that are due have arrived, in order.
func (l *numberedFlow) checkArrived() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !slices.Equal(l.arrived, l.due) {
		return fmt.Errorf("packets at the UE: expected numbers %v, got %v", l.due, l.arrived)
	}
	return nil
}

// uplink sends packets from a UE, which connects for them if it must, and waits for them at the server.
type uplink struct{ burst }

func (u *uplink) Run(ctx context.Context, r *scenario.Run) error {
	l, err := u.numberedFlow(r)
	if err != nil {
		return err
	}
	numbers, err := l.send(l.ue, l.server, u.Count)
	if err != nil {
		return err
	}
	waiting, cancel := context.WithTimeout(ctx, waitLimit)
	defer cancel()
	defer context.AfterFunc(waiting, func() {
		if ctx.Err() != nil || errors.Is(waiting.Err(), context.DeadlineExceeded) {
			_ = l.server.Close() // It wakes the reader, which reports the failure.
		}
	})()
	packet := make([]byte, 4)
	for _, want := range numbers {
		if _, err := l.server.Read(packet); err != nil || binary.BigEndian.Uint32(packet) != want {
			return fmt.Errorf("packet %d of %d did not reach %s in its turn", want-numbers[0]+1, u.Count, u.Peer)
		}
	}
	r.Report("uplink", "%d from %s reached %s at %v", u.Count, u.id(), u.Peer, r.Clock.Now().Round(1e6))
	return nil
}

// downlink sends packets to a UE, and checks what becomes of them.
type downlink struct {
	burst
	Expect string `yaml:"expect" oneof:"delivered paged dropped held discarded"`
}

func (d *downlink) Defaults() { d.Count, d.Expect = 1, "delivered" }

func (d *downlink) Run(ctx context.Context, r *scenario.Run) error {
	l, err := d.numberedFlow(r)
	if err != nil {
		return err
	}
	upf, _, err := downlinkOf(r, d.id())
	if err != nil {
		return err
	}
	first := len(r.Trace.All())
	if d.Expect == "delivered" || d.Expect == "paged" {
		err = d.arrive(ctx, l)
	} else {
		err = d.sendUndelivered(ctx, r, l, upf)
	}
	if err != nil {
		return err
	}
	var reports count
	if d.Expect == "paged" {
		reports = count{1, 1}
	}
	entries := r.Trace.All()[first:]
	r.Report("downlink", "%d for %s %s at %v", d.Count, d.id(), d.Expect, r.Clock.Now().Round(1e6))
	if d.Expect == "discarded" {
		return nil
	}
	paged := min(1, countedPattern{pattern: pattern{To: d.UE, Message: "Paging"}}.in(entries))
	return errors.Join(reports.check("pagings", paged),
		reports.check("Downlink Data Reports", countedPattern{pattern: pattern{From: upf, Message: "Session Report Request", With: "Downlink Data Report"}}.in(entries)))
}

func (d *downlink) arrive(ctx context.Context, l *numberedFlow) error {
	numbers, err := l.send(l.server, l.ue, d.Count)
	l.due = append(l.due, numbers...)
	return cmp.Or(err, eventually(ctx, l.checkArrived))
}

// sendUndelivered sends packets that the UPF must drop or buffer, and requires that it forwards none. It waits
// until the UPF's metrics have counted them all, so that it needs no sleep.
func (d *downlink) sendUndelivered(ctx context.Context, r *scenario.Run, l *numberedFlow, upf string) error {
	before, err := r.Metrics(ctx, upf)
	if err != nil {
		return err
	}
	local, passed := l.ue.LocalAddr().(*net.UDPAddr).AddrPort(), uint64(0)
	stop := r.Wire.Observe(func(s testbed.CapturedPacket) {
		if s.From == upf && s.Packet.To == local {
			passed++
		}
	})
	numbers, err := l.send(l.server, l.ue, d.Count)
	if d.Expect == "held" {
		l.due = append(l.due, numbers...)
	}
	err = cmp.Or(err, eventually(ctx, func() error {
		now, err := r.Metrics(ctx, upf)
		const held = "hopon_buffered_bytes"
		all := count{uint64(d.Count), anyCount.high}
		if d.Expect == "dropped" {
			return cmp.Or(err, all.check("packets dropped by "+upf, now.Dropped()-before.Dropped()))
		}
		return cmp.Or(err, all.check("packets held by "+upf, (now[held]-before[held])/frameSize(local.Addr())))
	}))
	stop()
	return errors.Join(count{}.check("packets forwarded by "+upf, passed), err)
}

// frameSize is the size on N6 of a numberedFlow's packet.
func frameSize(addr netip.Addr) uint64 {
	const ethernet, ipv4, ipv6, udp, number = 14, 20, 40, 8, 4
	if addr.Is4() {
		return ethernet + ipv4 + udp + number
	}
	return ethernet + ipv6 + udp + number
}
