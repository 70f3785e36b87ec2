package amf

import (
	"context"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// When the AMF changes, each session is checked twice: the new AMF must support its slice, and the NSSF must allow
// the UE that slice there. Under these values of slice-check one AMF makes both checks. Under the third, split, the
// old AMF makes the first and the new AMF the second.
const (
	newDecides = "new"
	oldDecides = "old"
)

// splitBySlice separates the sessions that are on one of the given slices from the rest.
func splitBySlice(sessions []msg.SessionRecord, among []topology.Slice) (in, out []msg.SessionRecord) {
	for _, r := range sessions {
		if slices.Contains(among, r.Slice) {
			in = append(in, r)
		} else {
			out = append(out, r)
		}
	}
	return in, out
}

// checkPolicy asks the NSSF which slices the UE may use at an AMF, and separates the sessions accordingly.
func (a *amf) checkPolicy(ctx context.Context, sessions []msg.SessionRecord, at string) (allowed, barred []msg.SessionRecord, err error) {
	if len(sessions) == 0 {
		return nil, nil, nil
	}
	selection, err := bus.Call(ctx, a.node, topology.NSSF, msg.NSSelectionRequest{UE: sessions[0].ID.UE, AMF: at})
	allowed, barred = splitBySlice(sessions, selection.Allowed)
	return allowed, barred, err
}

// checkAsOld makes the old AMF's share of the checks, and returns the sessions that it offers the new one.
func (a *amf) checkAsOld(ctx context.Context, ue *ueContext, to string, supported []topology.Slice) (offered, withheld []msg.SessionRecord, err error) {
	if a.topology.SliceCheck == newDecides {
		return ue.records(), nil, nil
	}
	offered, withheld = splitBySlice(ue.records(), supported)
	if a.topology.SliceCheck != oldDecides {
		return offered, withheld, nil
	}
	offered, barred, err := a.checkPolicy(ctx, offered, to)
	return offered, append(withheld, barred...), err
}

// checkAsNew makes the new AMF's share of the checks, and returns the notice that tells the old AMF the result.
// There is a notice even if no session is stranded, since the old AMF waits for it.
func (a *amf) checkAsNew(ctx context.Context, offered []msg.SessionRecord) (kept []msg.SessionRecord, notice msg.Notice, err error) {
	if a.topology.SliceCheck == oldDecides {
		return offered, nil, nil
	}
	var undeployed []msg.SessionRecord
	if a.topology.SliceCheck == newDecides {
		offered, undeployed = splitBySlice(offered, a.config.Slices)
	}
	kept, barred, err := a.checkPolicy(ctx, offered, a.node.Name)
	return kept, msg.NewNotice(a.config.Notice, kept, append(undeployed, barred...)), err
}

// selectSMF makes both checks on a session that is being established, and finds its SMF.
func (a *amf) selectSMF(ctx context.Context, r msg.SessionRecord) (string, error) {
	if a.topology.Sliced() {
		deployed, _ := splitBySlice([]msg.SessionRecord{r}, a.config.Slices)
		allowed, _, err := a.checkPolicy(ctx, deployed, a.node.Name)
		if err != nil {
			return "", err
		}
		if allowed == nil {
			return "", fmt.Errorf("slice %s is not both supported here and allowed for %s: attach in another AMF's area", r.Slice, r.ID.UE)
		}
	}
	return a.topology.SelectSMF(a.config, r.DNN, r.Slice)
}
