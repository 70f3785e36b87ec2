package pfcp

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
)

func manyURRs(n int) []*ie.IE {
	return many(n, func(id int) *ie.IE { return createURR(uint32(id), 0) })
}

// ardr is the CP function feature of an SMF that reads Additional Usage Reports Information.
var ardr = ie.NewCPFunctionFeatures(0x40)

func TestReportsThatDoNotFitAResponse(t *testing.T) {
	simulate(t, func(r *rig) {
		r.associate(ardr)
		p := r.plain(manyURRs(session.MaxURRs)...)
		m := p.modify(ie.NewPFCPSMReqFlags(4))
		equal(t, "query-all", []int{len(usageIn(m)), int(number(m.value(ie.AdditionalUsageReportsInformation))), len(usageIn(r.reports()...))}, []int{19, 45, 45})

		crowd := many(session.MaxPDRs-2, func(id int) *ie.IE { return asking(uint16(id), access, 5) })
		m = p.modify(append(crowd, ie.NewPFCPSMReqFlags(4))...)
		equal(t, "beside many Created PDRs", []int{len(usageIn(m)), len(usageIn(r.reports()...))}, []int{5, 59})

		m = p.delete()
		equal(t, "the last message", r.sent[len(r.sent)-1][1], message.MsgTypeSessionDeletionResponse)
		equal(t, "its Additional Usage Reports Information", m.value(ie.AdditionalUsageReportsInformation), nil)
		equal(t, "final reports", []int{len(usageIn(r.reports()...)), len(usageIn(m))}, []int{45, 19})
	})
}

func TestBacklogIsBounded(t *testing.T) {
	simulate(t, func(r *rig) {
		r.associate(ardr)
		p := r.plain(manyURRs(session.MaxURRs)...)
		r.onReport = lose
		for range 6 {
			p.modify(ie.NewPFCPSMReqFlags(4))
		}
		equal(t, "one query too many", p.try(query(10)).cause(), 74)
		p.modify(updateFAR(2, ie.NewApplyAction(drop)))
		equal(t, "reports announced on deletion", number(p.delete().value(ie.AdditionalUsageReportsInformation)), 7*45)
		r.pass(time.Minute)
		r.reports()
		r.pass(time.Hour)
		r.expect()
	})
}

func TestUnansweredUsageIsRepeatedWhileTheSessionLives(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(10)))
		r.onReport = lose
		for range 100 {
			p.up(10)
		}
		r.pass(time.Hour)
		sequences := map[uint32]bool{}
		for _, m := range r.reports() {
			sequences[m.Sequence()] = true
		}
		equal(t, "requests", len(sequences), maxUnanswered)
		r.onReport = nil
		r.pass(2 * round)
		got := usageIn(r.reports()...)
		equal(t, "reports", len(got), maxUnanswered+1)
		equal(t, "what gathered meanwhile", got[maxUnanswered].Up, 920)
	})
}

func TestDeletionRepeatsAnUnansweredReport(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(10)))
		r.onReport = lose
		p.up(10)
		p.up(3)
		r.pass(r.cfg.T1)
		r.reports()
		equal(t, "usage", usageIn(p.delete()), []used{{URR: 1, Trigger: volth, Up: 10}, {URR: 1, Sequence: 1, Trigger: termr, Up: 3, Seconds: 3}})
		r.pass(time.Minute)
		r.expect()
	})
}

func TestASlowSMFGetsAReportUnderOneSequenceNumberOnly(t *testing.T) {
	simulate(t, func(r *rig) {
		r.associate(ardr)
		p := r.plain(createURR(1, volth, totalThreshold(10)))
		r.onReport = lose
		p.up(10)
		response := p.delete()
		equal(t, "usage", usageIn(response), []used{{URR: 1, Sequence: 1, Trigger: termr}})
		equal(t, "announced", number(response.value(ie.AdditionalUsageReportsInformation)), 1)
		sent := r.reports()
		equal(t, "sent before the response", len(sent), 2)
		equal(t, "sequence number", sent[1].Sequence(), sent[0].Sequence())
	})
}

func TestDeletionThatCrossesAReportDoesNotRepeatIt(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(10)))
		r.onReport = lose
		p.up(10)
		r.send(r.request(message.MsgTypeSessionDeletionRequest, p.seid))
		r.pass(5 * grace)
		r.send(answerTo(r.reports()[0], p.seid, accepted))
		equal(t, "usage", usageIn(r.take(message.MsgTypeSessionDeletionResponse)...), []used{{URR: 1, Sequence: 1, Trigger: termr}})
	})
}

func TestSessionThatTheSMFDoesNotKnowIsRemoved(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(10)))
		r.onReport = func(m reply) *message.Generic { return answerTo(m, 0, ie.NewCause(ie.CauseSessionContextNotFound)) }
		p.up(10)
		equal(t, "session", p.exists(), false)
	})
}

func TestReportsAddUpWhenLostRefusedAndRepeated(t *testing.T) {
	for seed := range uint64(10) {
		simulate(t, func(r *rig) {
			random, seen := rand.New(rand.NewPCG(seed, 0)), map[[2]uint32]used{}
			cachedResponse := func(m reply) {
				for _, u := range usageIn(m) {
					if before, ok := seen[[2]uint32{u.URR, u.Sequence}]; ok && before != u {
						t.Errorf("seed %d: %+v was repeated as %+v", seed, before, u)
					}
					seen[[2]uint32{u.URR, u.Sequence}] = u
				}
			}
			r.onReport = func(m reply) *message.Generic {
				switch random.IntN(4) {
				case 0:
					return nil
				case 1:
					return answerTo(m, 1, ie.NewCause(ie.CauseSystemFailure))
				case 2:
					cachedResponse(m)
					return nil
				}
				cachedResponse(m)
				return answerTo(m, 1, accepted)
			}
			p := r.plain(createURR(1, volth|perio, totalThreshold(3000), ie.NewMeasurementPeriod(7*time.Second)), createURR(2, liusa, ie.NewLinkedURRID(1)))
			var sent uint64
			for range 300 {
				switch size := 1 + random.Uint64N(1500); random.IntN(12) {
				case 0:
					cachedResponse(p.modify(query(1)))
				case 1:
					p.modify(updateURR(1, totalThreshold(4*size), ie.NewMonitoringTime(time.Now().Add(2*time.Second))))
				case 2:
					p.try(ie.NewRemoveURR(ie.NewURRID(1)), query(2), updateFAR(99))
				case 3, 4:
					r.pass(time.Duration(size) * 5 * time.Millisecond)
				default:
					p.packet(size%2 == 0, size, true)
					sent += size
				}
			}
			r.pass(20 * time.Minute)
			r.onReport = func(m reply) *message.Generic {
				cachedResponse(m)
				return answerTo(m, 1, accepted)
			}
			r.pass(2 * round)
			cachedResponse(p.delete())
			sums := map[uint32]uint64{}
			for _, u := range seen {
				sums[u.URR] += u.Up + u.Down
			}
			equal(t, "octets by URR", sums, map[uint32]uint64{1: sent, 2: sent})
		})
	}
}

func TestReportsArePacedAndPagingGoesFirst(t *testing.T) {
	simulate(t, func(r *rig) {
		const sessions = 4 * window
		for range sessions {
			r.plain(createURR(1, perio, ie.NewMeasurementPeriod(time.Hour)))
		}
		idle := r.idle()
		r.onReport = lose
		r.pass(time.Hour - 1)
		equal(t, "readings before any is due", r.dp.reads, 0)
		r.pass(1)
		first := r.reports()
		equal(t, "reports at once", len(first), window)
		idle.buffer(2)
		r.send(answerTo(first[0], 1, accepted))
		equal(t, "the next report's type", r.reports()[0].value(ie.ReportType), []byte{reportDLDR})
		r.pass(windowTime)
		equal(t, "reports after no answer", len(r.reports()), window)
		r.onReport = nil
		r.pass(windowTime)
		equal(t, "reports to an SMF that answers", len(r.reports()), sessions-2*window)
	})
}

func TestEveryFinalReportLeavesWhateverItsSize(t *testing.T) {
	const urrs = 40
	for _, features := range []*ie.IE{ardr, ie.NewCPFunctionFeatures(0)} {
		simulate(t, func(r *rig) {
			r.associate(features)
			for busy := range uint32(urrs) {
				p := r.plain(many(urrs, func(id int) *ie.IE { return createURR(uint32(id), 0, ie.NewMeasurementMethod(0, 1, 0)) })...)
				for i := range busy {
					p.rules().urrs[10+i].usage = session.Usage{URR: 10 + i, Uplink: session.Count{Packets: 1, Bytes: 1}, Last: time.Now()}
				}
				response := p.delete()
				equal(t, "final reports", len(usageIn(response))+len(usageIn(r.reports()...)), urrs)
			}
		})
	}
}
