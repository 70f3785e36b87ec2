package testbed

import (
	"context"
	"slices"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/smf"
	"hopon/internal/api"
)

// Legs returns every part of a session that the control plane has put on a UPF.
func (t *Testbed) Legs(id msg.SessionID) (legs []smf.Leg) {
	for _, name := range t.Topology.SMFs() {
		legs = append(legs, t.SMFs[name].Legs(id)...)
	}
	return legs
}

// SEIDs asks one of the lab's UPFs for those of its sessions, in order.
func (t *Testbed) SEIDs(ctx context.Context, upf string) (seids []uint64, err error) {
	err = api.NewClient(t.stateDirs[upf]).Sessions(ctx, func(page []api.Session) error {
		for _, s := range page {
			seids = append(seids, s.SEID)
		}
		return nil
	})
	slices.Sort(seids)
	return seids, err
}

// HandoverGap returns how much of a session's downlink has reached a RAN that had sent the UE away.
func (t *Testbed) HandoverGap(id msg.SessionID) (packets uint64) {
	for _, g := range t.GNBs {
		packets += g.Gap.Total(id)
	}
	for _, e := range t.enbs {
		packets += e.Gap.Total(id)
	}
	return packets
}
