package pfcp

import (
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/journal"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// This file has what N4 does for Open5GS beyond TS 29.244, or against it.

// maxReportsPerMessage is as many Usage Reports as Open5GS reads in one message. A response has more
// only for a session with more URRs, and Open5GS gives a session one.
const maxReportsPerMessage = 8

// keepsSessionsUnasked reports whether a setup leaves an association's sessions in place, although
// clause 6.2.6.2.2 deletes them whatever the Recovery Time Stamp. Open5GS and SD-Core set up the
// association again after some unanswered heartbeats, with their old stamp. They do not ask for
// retention and restore nothing, so their UEs would be left without service.
func keepsSessionsUnasked(s setup, old *association) bool {
	return !s.retain && s.recovery == old.recovery
}

// mayHaveEndedAssociation reports whether an SMF that answers a heartbeat now has been without
// one for long enough to give up on the UPF. An Open5GS that waits for the UPF to start the
// association goes on answering heartbeats then, but serves no session until the UPF starts it again.
func (a *Agent) mayHaveEndedAssociation(smf *association) bool {
	return smf.answeredAt != 0 && clock.Now().Sub(smf.answeredAt) > a.cfg.Heartbeat+2*a.cfg.T1
}

// downlinkDataReport has the PDR ID alone, although clause 7.5.8.2 adds the QFI. Open5GS deletes the
// session over a QFI or paging policy that it does not expect, and OAI cannot read them.
func downlinkDataReport(pdr uint16) (b wire.Builder) {
	group := b.Open(ie.DownlinkDataReport)
	b.Uint(ie.PDRID, 2, uint64(pdr))
	b.Close(group)
	return b
}

// renotifyAt returns when more downlink for an idle UE is reported, although clause 5.2.3.1 reports
// only the first packet. When paging fails, Open5GS tells the UPF nothing and waits for a new report.
func (a *Agent) renotifyAt(i *idle) clock.Instant {
	if i.reportedAt == 0 { // by a release that did not keep the time
		return clock.Now()
	}
	return i.reportedAt.Add(a.cfg.Renotify)
}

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
			if v4 := s.PDRs[i].UE.V4; v4.IsValid() && v4 == other.PDRs[j].UE.V4 {
				return netip.Prefix{}, false // one UE, and not two
			}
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

// applyBeside applies a change to a session that shares a /64 with the holder of that.
func (a *Agent) applyBeside(holder *state, change session.Change, prefix netip.Prefix) error {
	smf := holder.smf
	narrow(change.Session, prefix)
	accept := change.Accept
	change.Accept = func(b *journal.Batch) {
		smf.shared = append(smf.shared, prefix)
		a.persistAssociation(smf)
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
