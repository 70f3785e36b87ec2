package pfcp

import (
	"errors"
	"net/netip"
	"slices"
	"strings"

	"hopon/internal/session"
)

// This file decides what happens when a request gives a session a TEID or a UE address that another has.

// apply makes a change to one of an SMF's sessions. These do not stand in its way:
//   - sessions that only wait to be removed, since an SMF that has restarted hands out their addresses at once;
//   - the other half of the same UE's traffic, which an SMF may put in a session of its own;
//   - sessions that the SMF has lost, as it shows by giving their addresses or TEIDs to a newer one.
func (a *Agent) apply(smf *association, change session.Change, dnn string) error {
	var lost []*state
	for {
		err := a.datapath.Apply(change)
		var holder *slot
		if rule, ok := errors.AsType[*session.RuleError](err); ok {
			holder = a.sessions.find(rule.Holder)
		}
		switch {
		case err == nil && change.TrialWithout != nil:
			// Only now is it certain that the request is accepted, and a refused one must end no session.
			for _, s := range lost {
				a.discardLost(s)
			}
			lost, change.TrialWithout = nil, nil
		case errors.Is(err, session.ErrNoResources) && len(a.toRemove) > 0:
			a.removeDiscarded()
		case holder == nil:
			return err
		case holder.smf == nil:
			a.remove(holder.seid, session.Step{})
		case holder.smf != smf:
			return err
		default:
			other := a.live(holder.seid)
			// A session from before the SMF associated again is more likely lost than a neighbour in the /64.
			if prefix, ok := sharedPrefix(change.Session, other.Session); ok && lost == nil && other.established >= smf.renewedAt {
				if len(smf.shared) == maxSharedPrefixes {
					return err
				}
				return a.applyBeside(other, change, prefix)
			}
			if areHalves(change.Session, other.Session) {
				if !a.shareAddresses(change.Session, other) {
					return err
				}
				continue
			}
			if slices.Contains(lost, other) || !a.supersedes(change.Session, dnn, other) {
				return err
			}
			lost = append(lost, other)
			change.TrialWithout = append(change.TrialWithout, holder.seid)
		}
	}
}

// areHalves reports whether one session has only uplink and the other only downlink.
func areHalves(s, other *session.Session) bool {
	only := func(s *session.Session, uplink bool) bool {
		return !slices.ContainsFunc(s.PDRs, func(p session.PDR) bool { return s.Uplink(&p) != uplink })
	}
	return only(s, true) && only(other, false) || only(s, false) && only(other, true)
}

// shareAddresses leaves a UE's addresses to the half that has its downlink, which packets find by them.
// It reports whether that has changed anything. The uplink half forwards as before, so a refusal
// of the request need not undo it.
func (a *Agent) shareAddresses(s *session.Session, holder *state) (changed bool) {
	if s.CanShareAddresses() {
		s.SharesAddresses = true
		return true
	}
	if !holder.Session.CanShareAddresses() {
		return false
	}
	next := holder.Session.Clone()
	next.SharesAddresses = true
	a.replace(holder, next)
	return holder.Session == next
}

// supersedes reports whether the SMF has given a session something that it gave to an older one, and so
// no longer knows that. What the UPF chose for the older one is no such proof. Neither is an address in
// another DNN, whose pool may overlap.
func (a *Agent) supersedes(s *session.Session, dnn string, older *state) bool {
	// A modification is the weaker sign. It counts only between a session from before the SMF associated
	// again, which is when free5GC forgets its sessions, and one from after.
	renewed := older.smf.renewedAt
	if existing := a.live(s.SEID); existing != nil && (existing.established < renewed || older.established >= renewed) {
		return false
	}
	for i := range s.PDRs {
		if givesFTEID(older.Session, s.PDRs[i].Local) {
			return true
		}
	}
	if dnn != "" && older.DNN != "" && !strings.EqualFold(dnn, older.DNN) {
		return false
	}
	theirs, allocated := older.Session.Prefixes(), older.Session.Allocated.Prefixes()
	return slices.ContainsFunc(s.Prefixes(), func(p netip.Prefix) bool {
		return slices.Contains(theirs, p) && !slices.Contains(allocated, p)
	})
}

// givesFTEID reports whether one of a session's PDRs has that F-TEID by the SMF's choice.
func givesFTEID(s *session.Session, f session.FTEID) bool {
	same := func(g session.FTEID) bool {
		return g.TEID == f.TEID && (f.V4.IsValid() && g.V4 == f.V4 || f.V6.IsValid() && g.V6 == f.V6)
	}
	return slices.ContainsFunc(s.PDRs, func(p session.PDR) bool { return same(p.Local) }) &&
		!slices.ContainsFunc(s.Chosen, func(c session.ChosenFTEID) bool { return same(c.FTEID) })
}

// discardLost ends a session at once. It gets no final report, since the SMF may have given its SEID
// to another subscriber, who would be charged.
func (a *Agent) discardLost(s *state) {
	a.events.Warn().Str("smf", s.smf.nodeID).Uint64("cp_seid", s.remote).
		Msg("Removed a session whose address or TEID its SMF has given to a newer one")
	a.discard(s, releaseReplaced)
	a.remove(s.Session.SEID, session.Step{})
	a.removalDue = true // which takes it off the list of those to be removed
}
