package pfcp

import (
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/session"
)

var (
	goIdle = updateFAR(2, ie.NewApplyAction(buff|nocp))
	wake   = updateFAR(2, ie.NewApplyAction(forw))
)

// idle establishes a session whose downlink PDRs 2 and 3 buffer.
func (r *rig) idle(more ...*ie.IE) *pdu {
	r.t.Helper()
	p := r.plain(append(more, createPDR(3, 2, pdi(core)))...)
	p.modify(goIdle)
	return p
}

func (p *pdu) buffer(pdr uint16) { p.smf.rig.raise(session.DataBuffered{SEID: p.seid, PDR: pdr}) }

func (r *rig) answerReportsWith(ies ...*ie.IE) {
	r.onReport = func(m reply) *message.Generic { return answerTo(m, m.SEID(), ies...) }
}

func extendedBuffering(d time.Duration, packets uint16) *ie.IE {
	return ie.NewUpdateBARWithinSessionReportResponse(ie.NewBARID(1), ie.NewDLBufferingDuration(d), ie.NewDLBufferingSuggestedPacketCount(packets))
}

func TestOneDownlinkDataReportWithThePDRIDAloneForEachIdlePeriod(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.idle()
		for range 2 {
			p.buffer(3)
			p.buffer(2)
			p.modify(goIdle)
			p.buffer(2)
			got := r.reports()
			equal(t, "reports", len(got), 1)
			want := build(message.MsgTypeSessionReportRequest, 1, got[0].Sequence(), ie.NewReportType(0, 0, 0, 1), ie.NewDownlinkDataReport(ie.NewPDRID(3)))
			equal(t, "report", must(got[0].Marshal()), must(want.Marshal()))
			p.modify(wake)
			p.modify(goIdle)
		}
	})
}

func TestBufferedPacketsThatNeedNoReport(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		p.modify(updateFAR(1, ie.NewApplyAction(buff|nocp)), updateFAR(2, ie.NewApplyAction(buff)))
		p.buffer(1) // uplink, as in roaming
		p.buffer(2) // no NOCP
		p.buffer(9) // Open5GS would delete the session over an unknown PDR
		p.delete()
		p.buffer(2)
		equal(t, "reports", len(r.reports()), 0)
	})
}

func TestUnansweredDownlinkDataReport(t *testing.T) {
	simulate(t, func(r *rig) {
		r.onReport = lose
		p, q := r.idle(), r.idle()
		p.buffer(2)
		p.modify(wake)
		r.pass(time.Hour)
		equal(t, "transmissions for a UE that woke", len(r.reports()), 1)
		q.buffer(2)
		r.pass(time.Hour)
		equal(t, "transmissions for one that did not", len(r.reports()), 4)
	})
}

func TestNotificationDelay(t *testing.T) {
	simulate(t, func(r *rig) {
		const delay = 500 * time.Millisecond
		bar := ie.NewCreateBAR(ie.NewBARID(1), ie.NewDownlinkDataNotificationDelay(delay))
		p, woken := r.idle(bar), r.idle(bar)
		p.buffer(2)
		woken.buffer(2)
		r.pass(delay - 1)
		equal(t, "early reports", len(r.reports()), 0)
		woken.modify(wake)
		r.pass(1)
		got := r.reports()
		equal(t, "reports and SEID", []int{len(got), int(got[0].SEID())}, []int{1, 1})
	})
}

func TestDROBU(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.idle()
		p.buffer(2)
		p.modify(ie.NewPFCPSMReqFlags(1))
		equal(t, "drops by a modification", p.rules().drops, 1)
		r.answerReportsWith(ie.NewCause(ie.CauseRequestRejected), ie.NewPFCPSRRspFlags(1)) // SD-Core, when paging fails
		p.buffer(2)
		equal(t, "drops by a response", p.rules().drops, 2)
		p.buffer(2)
		equal(t, "reports", len(r.reports()), 3)
	})
}

func TestExtendedBuffering(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.idle(ie.NewCreateBAR(ie.NewBARID(1), ie.NewSuggestedBufferingPacketsCount(10)))
		check := func(when string, reports, packets, drops int) {
			t.Helper()
			equal(t, "reports, packet count and drops "+when,
				[]int{len(r.reports()), int(p.rules().BAR.Packets), p.rules().drops}, []int{reports, packets, drops})
		}
		r.answerReportsWith(accepted, extendedBuffering(10*time.Minute, 300))
		p.buffer(2)
		check("at its start", 1, 300, 0)
		p.modify(updateFAR(2, ie.NewApplyAction(buff)))
		p.modify(goIdle)
		p.buffer(3)
		r.pass(10*time.Minute - 1)
		check("while it lasts", 0, 300, 0)
		r.pass(1)
		check("at its end", 0, 10, 1)

		r.answerReportsWith(accepted, extendedBuffering(time.Minute, 200))
		p.buffer(2)
		check("the second time", 1, 200, 1)
		p.modify(wake)
		r.pass(time.Hour)
		check("after the UE woke", 0, 10, 1)
	})
}
