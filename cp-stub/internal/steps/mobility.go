package steps

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/scenario"
)

func init() {
	scenario.Register[move]("move")
	scenario.Register[roam]("roam")
	scenario.Register[idle]("idle")
}

// firstPort is the discard port, at both ends of a handover's first packet.
const firstPort = 9

// move takes a UE into another cell.
type move struct {
	ueRef
	GNB         string `yaml:"gnb" name:"gnb"`
	ENB         string `yaml:"enb" name:"enb"`
	FirstPacket string `yaml:"first-packet" name:"server address"`
}

func (m *move) Check() error {
	if (m.GNB == "") == (m.ENB == "") {
		return errors.New(`add the missing key "gnb" or "enb", and only one of them`)
	}
	return nil
}

func (m *move) Run(ctx context.Context, r *scenario.Run) error {
	from, connected := r.UEs[m.UE].Cell()
	to := cmp.Or(m.GNB, m.ENB)
	if from == to {
		return fmt.Errorf("%s is at %s already: name another cell", m.UE, from)
	}
	if m.ENB != "" && !connected {
		return fmt.Errorf("%s can reach 4G only by a handover: attach it, or have it send, first", m.UE)
	}
	var first *msg.Packet
	if m.FirstPacket != "" {
		e, err := flow{sessionRef: sessionRef{UE: m.UE}, Peer: m.FirstPacket}.resolve(r)
		if err != nil {
			return err
		}
		first = e.firstPacket()
	}
	if err := r.UEs[m.UE].Move(ctx, to, first); err != nil {
		return err
	}
	how := "while idle"
	if connected {
		how = "by handover"
	}
	r.Report("move", "%s went from %s to %s %s", m.UE, from, to, how)
	return nil
}

func (e ends) firstPacket() *msg.Packet {
	return &msg.Packet{Session: e.session.Number, Data: packet.UDP(netip.AddrPortFrom(e.local, firstPort), netip.AddrPortFrom(e.remote, firstPort), []byte("first"))}
}

// A tour is many handovers, round all the gNBs in turn.
type tour struct {
	Handovers int `yaml:"handovers,required" range:"1 100000"`
}

// lap is the least time, in real time, before a tour returns to a cell. It outlasts a UPF's hold-down of 200 ms.
const lap = 250 * time.Millisecond

// run calls each before every handover, with the cells that it is between.
func (t tour) run(ctx context.Context, r *scenario.Run, ue string, first *msg.Packet, each func(from, to string)) error {
	cells := r.Topology.GNBNames()
	from, connected := r.UEs[ue].Cell()
	if !connected || len(cells) < 2 {
		return fmt.Errorf("%s cannot be handed over: attach it, in a network of at least two gNBs", ue)
	}
	defer r.Quiet()()
	for range t.Handovers {
		to := cells[(slices.Index(cells, from)+1)%len(cells)]
		each(from, to)
		if err := r.UEs[ue].Move(ctx, to, first); err != nil {
			return err
		}
		from = to
		time.Sleep(lap / time.Duration(len(cells)-1))
	}
	return nil
}

// roam takes a UE on a tour.
type roam struct {
	ueRef
	tour
}

func (m *roam) Run(ctx context.Context, r *scenario.Run) error {
	var last string
	err := m.run(ctx, r, m.UE, nil, func(_, to string) { last = to })
	if err == nil {
		r.Report("roam", "%s is at %s after %d handovers", m.UE, last, m.Handovers)
	}
	return err
}

// idle has a UE's gNB release it, without waiting for inactivity.
type idle struct{ ueRef }

func (i *idle) Run(ctx context.Context, r *scenario.Run) error {
	gnb, connected := r.UEs[i.UE].Cell()
	if !connected {
		return fmt.Errorf("%s is not connected: attach it, or have it send, first", i.UE)
	}
	if r.GNBs[gnb] == nil {
		return fmt.Errorf("%s cannot be idle in 4G: move it to a gNB first", i.UE)
	}
	if err := r.GNBs[gnb].Release(ctx, i.UE); err != nil {
		return err
	}
	r.Report("idle", "%s released %s", gnb, i.UE)
	return nil
}
