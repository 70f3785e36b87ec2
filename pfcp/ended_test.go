package pfcp

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/observe"
)

func (r *rig) endedSessions() *observe.EndedSessions {
	return must(r.agent.Status(r.t.Context())).Ended
}

func everyEnded(*observe.EndedSession) bool { return true }

func TestEachWayThatASessionEndsIsRecorded(t *testing.T) {
	releaseFor := func(reason byte) func(*rig, *pdu) {
		return func(r *rig, p *pdu) {
			r.accept(message.MsgTypeSessionDeletionRequest, p.seid, ie.NewVendorSpecificIE(32777, r.cfg.EnterpriseID, []byte{reason}))
		}
	}
	for name, c := range map[string]struct {
		end            func(*rig, *pdu)
		reason, detail string
	}{
		"deletion":               {func(_ *rig, p *pdu) { p.delete() }, "unstated", ""},
		"Release Reason":         {releaseFor(1), "moved_out_of_slice_service_area", ""},
		"unknown Release Reason": {releaseFor(9), "other", ""},
		"set deletion": {func(r *rig, _ *pdu) {
			r.accept(message.MsgTypeSessionSetDeletionRequest, 0, r.nodeID, ie.NewFQCSID("192.0.2.10", 2))
		}, "set_deletion", ""},
		"restart": {func(r *rig, _ *pdu) {
			r.started = r.started.Add(time.Second)
			r.pass(r.cfg.Heartbeat)
		}, "association_ended", "the SMF restarted"},
		"restart with a setup": {func(r *rig, _ *pdu) {
			r.started = r.started.Add(time.Second)
			r.associate()
		}, "association_ended", "the SMF restarted, and set up a new one"},
		"a newer session": {func(r *rig, _ *pdu) { r.establish(plainRules("10.45.0.7")...) }, "replaced", ""},
		"release": {func(r *rig, _ *pdu) {
			r.accept(message.MsgTypeAssociationReleaseRequest, 0, r.nodeID)
		}, "association_ended", "the SMF released it"},
		"silence": {func(r *rig, _ *pdu) {
			r.mute = true
			r.pass(2 * r.cfg.Retention)
		}, "association_ended", observe.SMFStayedSilent},
		"drain": {func(r *rig, _ *pdu) {
			r.agent.Drain()
			r.pass(r.cfg.Drain)
		}, "drained", ""},
		"unknown to the SMF": {func(r *rig, p *pdu) {
			r.onReport = func(m reply) *message.Generic { return answerTo(m, 0, ie.NewCause(ie.CauseSessionContextNotFound)) }
			p.up(10)
		}, "unknown_to_smf", ""},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				record, established := r.endedSessions(), time.Now()
				p := r.establish(plainRules("10.45.0.7", createURR(1, volth, totalThreshold(10)), ie.NewFQCSID("192.0.2.10", 2))...)
				r.pass(time.Second)
				equal(t, "the record of a live session", record.Find(everyEnded, 2), nil)
				c.end(r, p)
				got := record.Find(everyEnded, 2)
				equal(t, "ended sessions", len(got), 1)
				equal(t, "TEIDs", len(got[0].TEIDs), 1)
				equal(t, "whether it ended just now", got[0].Ended.After(established) && !got[0].Ended.After(time.Now()), true)
				equal(t, "the record", got[0], observe.EndedSession{
					SEID: p.seid, SMF: "192.0.2.10", SMFSEID: 1, DNN: "internet", UE: []netip.Prefix{netip.MustParsePrefix("10.45.0.7/32")}, TEIDs: got[0].TEIDs,
					Established: established, Ended: got[0].Ended, Reason: c.reason, Detail: c.detail,
				})
			})
		})
	}
}

func TestTheRecordOfEndedSessionsKeepsTheLatest(t *testing.T) {
	simulate(t, func(r *rig) {
		record := r.endedSessions()
		first := r.plain()
		first.delete()
		oldest, lossy := record.Oldest()
		equal(t, "the oldest, and whether any is forgotten", []any{oldest.SEID, lossy}, []any{first.seid, false})

		listing := must(r.agent.Sessions(r.t.Context(), r.plain().seid-1, 1))[0]
		for n := range uint64(observe.MaxEnded + 5) {
			listing.RemoteSEID = n
			record.Add(listing, "unstated", "")
		}
		all := record.Find(everyEnded, 2*observe.MaxEnded)
		equal(t, "ended sessions", len(all), observe.MaxEnded)
		equal(t, "whether the latest come first", slices.IsSortedFunc(all, func(a, b observe.EndedSession) int { return int(b.SMFSEID) - int(a.SMFSEID) }), true)
		oldest, lossy = record.Oldest()
		equal(t, "the oldest, and whether any is forgotten", []any{oldest.SMFSEID, lossy}, []any{uint64(5), true})
	})
}
