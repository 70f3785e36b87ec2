package steps

import (
	"context"
	"fmt"

	"hopon/cp-stub/internal/scenario"
)

func init() {
	scenario.Register[move]("move")
	scenario.Register[idle]("idle")
}

// move takes a UE into another gNB's cell.
type move struct {
	UE  string `yaml:"ue,required" name:"ue"`
	GNB string `yaml:"gnb,required" name:"gnb"`
}

func (m *move) Run(ctx context.Context, r *scenario.Run) error {
	from, connected := r.UEs[m.UE].Cell()
	if from == m.GNB {
		return fmt.Errorf("%s is at %s already: name another gNB", m.UE, from)
	}
	if err := r.UEs[m.UE].Move(ctx, m.GNB); err != nil {
		return err
	}
	how := "while idle"
	if connected {
		how = "by handover"
	}
	r.Report("move", "%s went from %s to %s %s", m.UE, from, m.GNB, how)
	return nil
}

// idle has a UE's gNB release it, without waiting for inactivity.
type idle struct {
	UE string `yaml:"ue,required" name:"ue"`
}

func (i *idle) Run(ctx context.Context, r *scenario.Run) error {
	gnb, connected := r.UEs[i.UE].Cell()
	if !connected {
		return fmt.Errorf("%s is not connected: attach it, or have it send, first", i.UE)
	}
	if err := r.GNBs[gnb].Release(ctx, i.UE); err != nil {
		return err
	}
	r.Report("idle", "%s released %s", gnb, i.UE)
	return nil
}
