package steps

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
	"hopon/cp-stub/internal/smf"
)

func init() { scenario.Register[audit]("audit") }

// audit checks that every session carries traffic, and that nothing else is left on any UPF.
type audit struct{}

func (*audit) Run(ctx context.Context, r *scenario.Run) error {
	err := auditAll(ctx, r)
	if err == nil {
		r.Report("audit", "every session answers a ping, and the UPFs hold only what those need")
	}
	return err
}

// auditAll pings through every session, notes the UPFs that each ping crosses, and compares those with the sessions
// that the UPFs hold. In between it skips the clock past the time for which old paths are kept.
func auditAll(ctx context.Context, r *scenario.Run) error {
	if r.Wire == nil {
		return errNoWire
	}
	if r.Topology.Shares() {
		return errors.New(`it knows nothing of services and "tunnels: shared": use the step upf`)
	}
	defer r.Silent()()
	crossed := map[msg.SessionID][]string{}
	for name, u := range r.UEs {
		for _, s := range u.Sessions() {
			p, err := locate(r, msg.SessionID{UE: name, Number: s.Number})
			if err == nil {
				crossed[p.id], err = p.crossed(ctx, r)
			}
			if err != nil {
				return fmt.Errorf("session %s: %w", p.id, err)
			}
		}
	}
	if !r.Clock.Stopped() {
		r.Clock.Skip(smf.DrainTime)
	}
	return eventually(ctx, func() error { return compareSessions(ctx, r, crossed) })
}

// compareSessions requires that the control plane has a session's rules just where its packets go, and each UPF just those.
func compareSessions(ctx context.Context, r *scenario.Run, crossed map[msg.SessionID][]string) error {
	believed := map[string][]uint64{}
	for id, nodes := range crossed {
		for _, l := range r.Legs(id) {
			if l.HasOldRules || !l.Branch && !slices.Contains(nodes, l.UPF) {
				return fmt.Errorf("%s has rules on %s that its packets do not use", id, l.UPF)
			}
			believed[l.UPF] = append(believed[l.UPF], l.SEID)
		}
	}
	for _, u := range r.Topology.UPFs {
		held, err := r.SEIDs(ctx, u.Name)
		if err != nil {
			return err
		}
		if want := slices.Sorted(slices.Values(believed[u.Name])); !slices.Equal(held, want) {
			return fmt.Errorf("%s holds the SEIDs %#x, and the UEs' sessions have %#x there", u.Name, held, want)
		}
	}
	return nil
}
