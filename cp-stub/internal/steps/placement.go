package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
	"hopon/cp-stub/internal/testbed"
)

// probes is how many packets each way show that a released session carries nothing.
const probes = 3

// A placement is where a session is at one time: its UPFs, its addresses and a server that it reaches.
type placement struct {
	id     msg.SessionID
	legs   []smf.Leg
	server string // behind its anchor
	ends
}

func locate(r *scenario.Run, id msg.SessionID) (p placement, err error) {
	p.id, p.legs = id, r.Legs(id)
	if _, err := r.UEs[id.UE].Session(id.Number); err != nil {
		return p, err
	}
	for _, server := range r.Topology.Servers {
		if p.server == "" && slices.ContainsFunc(p.legs, func(l smf.Leg) bool { return l.Anchor && cmp.Or(r.Topology.UPF(l.UPF).Replaces, l.UPF) == server.UPF }) {
			p.server = server.Name
		}
	}
	if p.server == "" {
		return p, fmt.Errorf("no server is behind the anchor of session %s: add one to servers", id)
	}
	p.ends, err = p.flow().resolve(r)
	return p, err
}

// locateAndPing returns a session's placement, and fails unless a ping through it is answered.
func locateAndPing(ctx context.Context, r *scenario.Run, id msg.SessionID) (placement, error) {
	p, err := locate(r, id)
	if err != nil {
		return p, err
	}
	echo := ping{flow: p.flow()}
	echo.Defaults()
	return p, echo.Run(ctx, r)
}

func (p placement) flow() flow {
	return flow{sessionRef: sessionRef{p.id.UE, p.id.Number}, Peer: p.server}
}

func (p placement) anchor() smf.Leg {
	return p.legs[slices.IndexFunc(p.legs, func(l smf.Leg) bool { return l.Anchor })]
}

// probe sends packets to a deleted leg, and requires that the UPF forwards none and reports none. It waits until
// the UPF has counted them all as dropped, so that it needs no sleep.
func (p placement) probe(ctx context.Context, r *scenario.Run, l smf.Leg) error {
	ue, server := netip.AddrPortFrom(p.local, firstPort), netip.AddrPortFrom(p.remote, firstPort)
	before, err := r.Metrics(ctx, l.UPF)
	if err != nil {
		return err
	}
	conn, err := p.servers[0].Host.ListenUDP(netip.AddrPortFrom(p.remote, 0))
	if err != nil {
		return err
	}
	defer closeWith(ctx, conn)()
	var passed, sent uint64
	gnb := r.GNBs[r.Topology.GNBs[0].Name]
	first := len(r.Trace.All())
	stop := r.Wire.Observe(func(s testbed.CapturedPacket) {
		if s.From == l.UPF && (s.Packet.From == ue || s.Packet.To == ue) {
			passed++
		}
	})
	for range probes {
		gnb.SendStale(l.Uplink, r.Topology.Subscriber(p.id.UE).Sessions[p.id.Number-1].QFI, packet.UDP(ue, server, []byte("late")))
		sent++
		if l.Anchor {
			_, failed := conn.WriteToUDPAddrPort([]byte("late"), ue)
			sent, err = sent+1, errors.Join(err, failed)
		}
	}
	err = errors.Join(err, eventually(ctx, func() error {
		now, err := r.Metrics(ctx, l.UPF)
		if err != nil {
			return err
		}
		return count{sent, anyCount.high}.check("late packets dropped by "+l.UPF, now.Dropped()-before.Dropped())
	}))
	stop()
	reports := countedPattern{pattern: pattern{From: l.UPF, With: "Downlink Data Report"}}.in(r.Trace.All()[first:])
	return errors.Join(err, count{}.check("late packets forwarded by "+l.UPF, passed), count{}.check("Downlink Data Reports", reports))
}

// crossed returns the nodes that a ping of a session passes.
func (p placement) crossed(ctx context.Context, r *scenario.Run) (nodes []string, err error) {
	stop := r.Wire.Observe(func(s testbed.CapturedPacket) {
		if s.Packet.From == netip.AddrPortFrom(p.local, 0) && s.Kind == testbed.Data && !slices.Contains(nodes, s.To) {
			nodes = append(nodes, s.To)
		}
	})
	echo := ping{flow: p.flow(), Count: 1}
	err = echo.Run(ctx, r)
	stop()
	return nodes, err
}
