package pfcp

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

// restart leaves the datapath with no agent for a time.
func (r *rig) restart(after time.Duration) {
	synctest.Wait()
	r.stop()
	time.Sleep(after)
	r.start()
	synctest.Wait()
}

func TestTimersAndSequenceNumbersOutlastARestart(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, perio, ie.NewMeasurementPeriod(time.Minute)))
		p.up(100)
		r.pass(time.Minute)
		r.expect(used{URR: 1, Trigger: perio, Up: 100, Seconds: 60})
		p.up(7)
		r.restart(90 * time.Second)
		r.expect(used{URR: 1, Sequence: 1, Trigger: perio, Up: 7, Seconds: 90})
		r.restart(29 * time.Second)
		r.expect()
		r.pass(time.Second)
		r.expect(used{URR: 1, Sequence: 2, Trigger: perio, Seconds: 30})
		equal(t, "sessions", r.metric("hopon_sessions"), 1)
		if r.plain().seid>>serialBits == p.seid>>serialBits {
			t.Error("a new session took the slot of the old")
		}
	})
}

func TestAnUnansweredReportIsSentAgainAsItWas(t *testing.T) {
	simulate(t, func(r *rig) {
		r.onReport = lose
		r.plain(createURR(1, volth, totalThreshold(10))).up(10)
		first := r.reports()
		r.onReport = nil
		r.restart(time.Second)
		again := r.reports()
		equal(t, "the report", must(again[0].Marshal()), must(first[0].Marshal()))
		r.restart(time.Second)
		r.expect()
	})
}

func TestARepeatAfterARestartGetsTheFirstAnswer(t *testing.T) {
	simulate(t, func(r *rig) {
		request := r.establishment(plainRules("10.0.0.1")...)
		first := r.exchange(request)
		r.restart(5 * time.Second)
		equal(t, "the answer", must(r.exchange(request).Marshal()), must(first.Marshal()))
		equal(t, "changes", r.dp.applies, 1)

		// An SMF that has restarted may send the same octets, and mean another session.
		r.started = r.started.Add(time.Second)
		r.associate()
		r.restart(time.Second)
		r.exchange(request)
		equal(t, "changes", r.dp.applies, 2)
	})
}

func TestAWaitForFinalUsageEndsAfterARestart(t *testing.T) {
	for kind, ies := range map[uint8][]*ie.IE{
		message.MsgTypeSessionDeletionRequest:     nil,
		message.MsgTypeSessionModificationRequest: {ie.NewRemoveURR(ie.NewURRID(1))},
	} {
		simulate(t, func(r *rig) {
			p := r.plain(createURR(1, 0))
			p.up(100)
			request := r.request(kind, p.seid, ies...)
			r.send(request)
			equal(t, "answers before the grace period", len(r.take(kind+1)), 0)
			r.restart(0)
			want := []used{{URR: 1, Trigger: termr, Up: 100}}
			equal(t, "usage", usageIn(r.take(kind+1)...), want)
			r.restart(time.Second)
			equal(t, "usage in the answer to a repeat", usageIn(r.exchange(request)), want)
			equal(t, "final usage left in the journal", len(r.dp.finals), 0)
		})
	}
}

func TestIdleAndInactiveSessionsOutlastARestart(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(ie.NewUserPlaneInactivityTimer(time.Minute), ie.NewCreateBAR(ie.NewBARID(1), ie.NewDownlinkDataNotificationDelay(5*time.Second)))
		p.modify(goIdle)
		r.raise(session.DataBuffered{SEID: p.seid, PDR: 2})
		types := func() (all []byte) {
			for _, m := range r.reports() {
				all = append(all, m.value(ie.ReportType)...)
			}
			return all
		}
		r.restart(4 * time.Second)
		equal(t, "reports during the delay", types(), nil)
		r.pass(time.Second)
		equal(t, "reports after it", types(), []byte{reportDLDR})
		r.restart(time.Second)
		r.raise(session.DataBuffered{SEID: p.seid, PDR: 2})
		equal(t, "reports of more downlink, too soon", types(), nil)
		r.restart(r.cfg.Renotify)
		equal(t, "reports of it later", types(), []byte{reportDLDR})
		r.restart(time.Minute)
		equal(t, "reports after a minute", types(), []byte{reportUPIR})
		r.restart(time.Minute)
		equal(t, "reports of the same silence", types(), nil)
	})
}

func TestRetainedSessionsOutlastARestart(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.associate(ie.NewPFCPSessionRetentionInformation(ie.NewCPPFCPEntityIPAddress(r.addr.Addr().AsSlice(), nil)))
		r.restart(time.Second)
		p.delete()
	})
}

func TestDrain(t *testing.T) {
	simulate(t, func(r *rig) {
		obliging := r.newSMF("192.0.2.11:8805")
		obliging.associate()
		r.plain(createURR(1, 0)).up(100)
		r.agent.Drain()
		synctest.Wait()
		asked := obliging.take(message.MsgTypeAssociationUpdateRequest)[0]
		equal(t, "SARR", asked.value(ie.PFCPAssociationReleaseRequest), []byte{1})
		equal(t, "period", must(ie.New(ie.GracefulReleasePeriod, asked.value(ie.GracefulReleasePeriod)).GracefulReleasePeriod()), time.Minute)
		equal(t, "cause for a session", r.exchange(r.establishment(plainRules("10.0.0.9")...)).cause(), 75)
		obliging.accept(message.MsgTypeAssociationReleaseRequest, 0, obliging.nodeID)
		equal(t, "cause for an association", obliging.ask(message.MsgTypeAssociationSetupRequest, 0, obliging.setup()...).cause(), 64)
		r.pass(59 * time.Second)
		r.expect()
		r.pass(time.Second)
		<-r.agent.stopped
		final := r.reports()
		equal(t, "final usage", usageIn(final...), []used{{URR: 1, Trigger: termr, Up: 100, Seconds: 60}})
		equal(t, "PSDBU", final[0].value(ie.PFCPSRReqFlags), []byte{1})
		equal(t, "the journal", r.dp.kept.Entries, map[journal.Key][]byte{{Kind: journal.Drained}: {codec.Version}})
		equal(t, "sessions left", len(r.dp.sessions), 0)
	})
}

// A kill can come between any two writes, so the first must hold the answer too.
func TestEndingManySessionsIsOneChange(t *testing.T) {
	for _, kind := range []uint8{message.MsgTypeAssociationReleaseRequest, message.MsgTypeSessionSetDeletionRequest} {
		simulate(t, func(r *rig) {
			set := ie.NewFQCSID("192.0.2.10", 1)
			r.plain(set)
			r.plain(set)
			r.pass(0)
			responses, writes := len(r.dp.kept.Responses), r.dp.writes
			r.accept(kind, 0, r.nodeID, set)
			equal(t, "writes, answers and sessions", []int{r.dp.writes - writes, len(r.dp.kept.Responses) - responses, len(r.dp.sessions)}, []int{1, 1, 0})
		})
	}
}

func TestAnSMFThatIgnoresFinalReportsGetsNoMoreSessions(t *testing.T) {
	simulate(t, func(r *rig) {
		var urrs []*ie.IE
		for id := range uint32(session.MaxURRs) {
			urrs = append(urrs, createURR(id+1, 0))
		}
		r.agent.calls <- func() { r.agent.addresses.at(r.addr).awaitingReports = maxAwaitingReports - 1 }
		r.onReport = lose
		r.plain(urrs...).delete()
		equal(t, "cause", r.exchange(r.establishment(plainRules("10.0.0.9")...)).cause(), 74)
		r.pass(time.Minute)
		r.plain()
	})
}

func TestQuietSessionsAreServedAtOnceAndCaughtUpWith(t *testing.T) {
	simulate(t, func(r *rig) {
		var all []*pdu
		for n := range 3 * perStep {
			all = append(all, r.establish(plainRules(fmt.Sprintf("10.1.%d.%d", n/256, n%256), createURR(1, perio, ie.NewMeasurementPeriod(time.Minute)))...))
		}
		last := all[len(all)-1]
		last.up(100)
		r.dp.resumed = nil
		r.restart(time.Second)
		equal(t, "sessions resumed before N4 answers", len(r.dp.resumed), perStep)
		equal(t, "sessions counted", r.metric("hopon_sessions"), len(all))
		equal(t, "final usage", usageIn(last.delete()), []used{{URR: 1, Trigger: termr, Up: 100, Seconds: 1}})
		equal(t, "the session resumed for its request", r.dp.resumed[perStep], last.seid)
		r.pass(time.Minute)
		equal(t, "sessions resumed", len(r.dp.resumed), len(all))
		equal(t, "periodic reports", len(r.reports()), len(all)-1)
	})
}
