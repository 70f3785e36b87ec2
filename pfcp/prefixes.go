package pfcp

import (
	"net/netip"
	"slices"

	"hopon/internal/journal"
	"hopon/internal/session"
)

// An IPv6 UE owns its /64 (TS 23.501 clause 5.8.2.2), but Open5GS of 2020 numbers all its UEs
// inside one. Once an SMF has two live sessions with different addresses in a /64, each of
// its sessions there has its own address and no more.

// maxSharedPrefixes bounds the /64s that one SMF may use in that way: one for each DNN.
const maxSharedPrefixes = 64

// sharedPrefix returns the /64 in which two sessions have different addresses, if there is one.
func sharedPrefix(s, other *session.Session) (netip.Prefix, bool) {
	for i := range s.PDRs {
		ours := s.PDRs[i].UE.V6
		for j := range other.PDRs {
			if theirs := other.PDRs[j].UE.V6; ours.Bits() == 64 && ours.Masked() == theirs.Masked() {
				// An address with no interface identifier, or one from the UPF's pool, can only mean the /64.
				whole := ours == ours.Masked() || theirs == theirs.Masked() || theirs == other.Allocated.V6
				return ours.Masked(), ours != theirs && !whole
			}
		}
	}
	return netip.Prefix{}, false
}

// narrow turns the UE addresses in those /64s into /128s, in a session that is not yet in use.
func narrow(s *session.Session, shared ...netip.Prefix) {
	for i := range s.PDRs {
		if ue := &s.PDRs[i].UE; ue.V6.IsValid() && slices.Contains(shared, ue.V6.Masked()) {
			ue.V6 = netip.PrefixFrom(ue.V6.Addr(), 128)
		}
	}
}

// applyBeside applies a change that failed on the holder's address, if the two share a /64.
// Otherwise it returns that failure.
func (a *Agent) applyBeside(holder *state, change session.Change, failure error) error {
	smf := holder.smf
	prefix, ok := sharedPrefix(change.Session, holder.Session)
	if !ok || len(smf.shared) == maxSharedPrefixes {
		return failure
	}
	narrow(change.Session, prefix)
	accept := change.Accept
	change.Accept = func(b *journal.Batch) {
		smf.shared = append(smf.shared, prefix)
		a.keepAssociation(smf)
		accept(b)
	}
	if err := a.datapath.Apply(change); err != nil {
		return err
	}
	a.events.Warn().Str("smf", smf.nodeID).Stringer("prefix", prefix).
		Msg("The SMF puts several UEs in one /64, so each has only the address that it was given; upgrade the SMF")
	narrowed := holder.Session.Clone()
	narrow(narrowed, prefix)
	a.replace(holder, narrowed)
	return nil
}
