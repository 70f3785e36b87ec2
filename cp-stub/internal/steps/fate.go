package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
	"hopon/cp-stub/internal/testbed"
	"hopon/cp-stub/internal/trace"
)

func init() { scenario.Register[fate]("fate") }

// probes is how many packets each way show that a released session carries nothing.
const probes = 3

// fate checks, on N4 and in packets, what some steps do to each of a UE's sessions.
type fate struct {
	UE        string           `yaml:"ue,required" name:"ue"`
	During    []scenario.Entry `yaml:"during,required"`
	Kept      []uint8          `yaml:"kept" each:"1 15"`
	Unchanged []uint8          `yaml:"unchanged" each:"1 15"`
	Released  []uint8          `yaml:"released" each:"1 15"`
}

func (f *fate) Check() error {
	if len(f.Kept)+len(f.Unchanged)+len(f.Released) == 0 {
		return errors.New("checks nothing: list sessions as kept, unchanged or released")
	}
	return nil
}

// A footprint is where a session is at one time.
type footprint struct {
	id     msg.SessionID
	legs   []smf.Leg
	server string // behind its anchor
	ends
}

func (f *fate) Run(ctx context.Context, r *scenario.Run) error {
	if r.Wire == nil {
		return errNoWire
	}
	before := map[uint8]footprint{}
	for _, number := range slices.Concat(f.Kept, f.Unchanged, f.Released) {
		var err error
		if before[number], err = carrying(ctx, r, msg.SessionID{UE: f.UE, Number: number}); err != nil {
			return err
		}
	}
	first := len(r.Trace.All())
	if err := r.Steps(ctx, f.During); err != nil {
		return err
	}
	for _, number := range f.Released {
		if err := before[number].checkReleased(ctx, r, first); err != nil {
			return fmt.Errorf("session %d should be released: %w", number, err)
		}
	}
	for _, number := range slices.Concat(f.Kept, f.Unchanged) {
		if err := before[number].checkKept(ctx, r, first, slices.Contains(f.Unchanged, number)); err != nil {
			return fmt.Errorf("session %d should be kept: %w", number, err)
		}
	}
	return nil
}

// carrying returns a session's footprint, once it has carried packets both ways.
func carrying(ctx context.Context, r *scenario.Run, id msg.SessionID) (footprint, error) {
	p, err := locate(r, id)
	if err != nil {
		return p, err
	}
	echo := ping{flow: p.flow()}
	echo.Defaults()
	return p, echo.Run(ctx, r)
}

func (p footprint) flow() flow {
	return flow{sessionRef: sessionRef{p.id.UE, p.id.Number}, Peer: p.server}
}

func (p footprint) anchor() smf.Leg {
	return p.legs[slices.IndexFunc(p.legs, func(l smf.Leg) bool { return l.Anchor })]
}

func locate(r *scenario.Run, id msg.SessionID) (p footprint, err error) {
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

// deletions returns the details of a leg's Session Deletion Requests and Responses.
func deletions(entries []trace.Entry, l smf.Leg) (requests, responses [][]string) {
	for _, e := range entries {
		details := strings.Split(e.Detail, ", ")
		if e.To == l.UPF && e.Name == "Session Deletion Request" && slices.Contains(details, smf.SEIDDetail(l.SEID)) {
			requests = append(requests, details)
		}
		if e.From == l.UPF && e.Name == "Session Deletion Response" && slices.Contains(details, smf.SEIDDetail(l.LocalSEID)) {
			responses = append(responses, details)
		}
	}
	return requests, responses
}

func (p footprint) checkKept(ctx context.Context, r *scenario.Run, first int, unchanged bool) error {
	for _, l := range p.legs {
		requests, _ := deletions(r.Trace.All()[first:], l)
		if slices.ContainsFunc(requests, func(details []string) bool { return unchanged || slices.Contains(details, smf.ReasonDetail) }) {
			return fmt.Errorf("%s was asked to delete it", l.UPF)
		}
	}
	now, err := carrying(ctx, r, p.id)
	if err != nil {
		return err
	}
	if unchanged && (now.local != p.local || !slices.Equal(now.legs, p.legs)) {
		return fmt.Errorf("it had %s and %v, and now has %s and %v", p.local, p.legs, now.local, now.legs)
	}
	r.Report("fate", "%s is kept, with %s", p.id, now.local)
	return nil
}

func (p footprint) checkReleased(ctx context.Context, r *scenario.Run, first int) error {
	for _, l := range p.legs {
		var requests, responses [][]string
		err := eventually(ctx, func() error {
			requests, responses = deletions(r.Trace.All()[first:], l)
			return count{1, anyCount.high}.check("answered deletions at "+l.UPF, uint64(len(responses)))
		})
		switch reasoned := r.Topology.UPF(l.UPF).ReleaseReason; {
		case err != nil:
			return err
		case len(requests) != 1 || slices.Contains(requests[0], smf.ReasonDetail) != reasoned:
			return fmt.Errorf("expected one deletion at %s, with a Release Reason (%t), got %v", l.UPF, reasoned, requests)
		case !slices.Contains(responses[0], "Cause 1") || l.Anchor && !slices.Contains(responses[0], smf.FinalUsageDetail):
			return fmt.Errorf("expected %s to accept with the final usage, got %v", l.UPF, responses[0])
		}
		gnb := r.GNBs[r.Topology.GNBs[0].Name]
		told := gnb.ErrorIndications()
		if err := p.probe(ctx, r, l); err != nil {
			return err
		}
		err = eventually(ctx, func() error {
			return count{1, anyCount.high}.check("Error Indications from "+l.UPF, gnb.ErrorIndications()-told)
		})
		if err != nil {
			return err
		}
	}
	if s, err := r.UEs[p.id.UE].Session(p.id.Number); err == nil && s == p.session {
		return errors.New("the UE still has it")
	}
	r.Report("fate", "%s is released, and its address and tunnels carry nothing", p.id)
	return nil
}

// probe sends packets to a deleted leg. The UPF's count of drops says when it has dealt with them all.
func (p footprint) probe(ctx context.Context, r *scenario.Run, l smf.Leg) error {
	const dropped = "hopon_dropped_packets_total"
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
	stop := r.Wire.Observe(func(s testbed.Sighting) {
		if s.From == l.UPF && (s.Packet.From == ue || s.Packet.To == ue) {
			passed++
		}
	})
	for range probes {
		gnb.SendStale(l.Uplink, r.Topology.Subscriber(p.id.UE).Sessions[p.id.Number-1].QFI, packet.UDP(ue, server, []byte("late")))
		if sent++; l.Anchor {
			_, failed := conn.WriteToUDPAddrPort([]byte("late"), ue)
			sent, err = sent+1, errors.Join(err, failed)
		}
	}
	err = errors.Join(err, eventually(ctx, func() error {
		now, err := r.Metrics(ctx, l.UPF)
		if err != nil {
			return err
		}
		return count{sent, anyCount.high}.check("late packets dropped by "+l.UPF, now.Sum(dropped)-before.Sum(dropped))
	}))
	stop()
	reports := tallied{pattern: pattern{From: l.UPF, With: "Downlink Data Report"}}.in(r.Trace.All()[first:])
	return errors.Join(err, count{}.check("late packets forwarded by "+l.UPF, passed), count{}.check("Downlink Data Reports", reports))
}
