package netns_test

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/smfclient"
)

func TestUsageIsExactToTheOctetOfTheInnerPacket(t *testing.T) {
	b := newBed(t)
	u := b.plan().measure(1).establish(createURR(1, 0))
	before := time.Now().Truncate(time.Second).Add(-time.Second)
	// The smallest is shorter than an Ethernet frame's payload, whose padding must not count.
	u.passUp(u.sized(32).up(), u.sized(1399).up(), flowOf(u.v6).sized(77).up())
	u.passDown(u.sized(33).down(), flowOf(u.v6).sized(1400).down())
	padded := u.sized(35).down()
	b.n6.send(append(slices.Clone(padded), make([]byte, 11)...))
	u.expect(padded)
	report := expectUsage(t, u.release(),
		usage{smfclient.Usage{URR: 1, UplinkPackets: 3, UplinkBytes: 32 + 1399 + 77, DownlinkPackets: 3, DownlinkBytes: 33 + 1400 + 35}, 0, termr})

	for _, kind := range []uint16{ie.TimeOfFirstPacket, ie.TimeOfLastPacket, ie.EndTime} {
		const ntpEpoch = 2208988800
		at := time.Unix(int64(report.Number(kind))-ntpEpoch, 0)
		if at.Before(before) || at.After(time.Now()) {
			t.Errorf("IE %d has the time %v, want one from %v to now", kind, at, before)
		}
		before = at
	}
}

func TestURRsAreSharedQueriedAndRemoved(t *testing.T) {
	b := newBed(t)
	const whole, part, queryAll = 1, 2, 0x04
	u := b.plan().measure(whole)
	up, down := u.addFlow(10, otherFilter)
	up.URRs, down.URRs = []uint32{part, whole}, []uint32{whole, part}
	u.establish(createURR(whole, 0), createURR(part, 0))
	plain, filtered := u.flow, u.to(server, otherPort)
	exchange := func(f flow, up, down int) {
		t.Helper()
		u.flow = f
		u.exchange(up, down)
	}
	exchange(plain, 1, 2)
	exchange(filtered, 4, 8)
	report := expectUsage(t, u.update(query(part), ie.NewQueryURRReference(77)), used(part, 0, immer, 4, 8))
	equal(t, "the Query URR Reference", report.Number(ie.QueryURRReference), 77)

	exchange(filtered, 1, 0)
	expectUsage(t, u.update(ie.NewPFCPSMReqFlags(queryAll)), used(whole, 0, immer, 6, 10), used(part, 1, immer, 1, 0))

	exchange(filtered, 2, 3)
	expectUsage(t, u.measure(whole).update(smfclient.URR{ID: part}.Remove()), used(part, 2, termr, 2, 3))
	exchange(filtered, 1, 1)
	expectUsage(t, u.release(), used(whole, 1, termr, 3, 4))
	b.expectNoReport()
}

func TestMBQECountsWhatQoSDrops(t *testing.T) {
	b := newBed(t)
	const before, after, mbqe, bothWays, perHour = 1, 2, 0x01, 0x03, 2
	u := b.plan().measure(before, after)
	ies := insert(u.Create(), []uint16{ie.CreateQER}, ie.NewPacketRate(bothWays, perHour, 2, perHour, 3))
	u.establishAs(append(ies, createURR(before, 0, ie.NewMeasurementInformation(mbqe)), createURR(after, 0)))
	u.exchange(2, 3)
	u.send(several(4, u.up)...)
	b.n6.send(several(5, u.down)...)
	b.expectDrops(drops{"rate_limit": 9})
	expectUsage(t, u.release(), used(before, 0, termr, 6, 8), used(after, 0, termr, 2, 3))
}

func TestReportsAddUpUnderLoadAcrossRuleChangesAndLoss(t *testing.T) {
	b := newBed(t, "--pfcp-t1", "100ms", "--pfcp-n1", "100")
	// A third of reports and of their answers are lost, and a third come twice.
	var turn [256]int
	var lost atomic.Int32
	b.meddle(func(m *message.Generic) int {
		if m.Type != message.MsgTypeSessionReportRequest && m.Type != message.MsgTypeSessionReportResponse {
			return 1
		}
		turn[m.Type]++
		if turn[m.Type]%3 == 1 {
			lost.Add(1)
		}
		return (turn[m.Type] + 2) % 3
	})
	u := b.plan().measure(1)
	u.URRs = []smfclient.URR{{ID: 1, Period: time.Second, Threshold: 50 * window * packetSize / 10}}
	u.establish()
	u.flow = u.to(server, otherPort)

	var responses []smfclient.Message
	var rounds uint64
	rules := &ue{Rules: u.sent}
	alongside(t, func() {
		up, down := several(window, u.up), several(window/2, u.down)
		u.send(up...)
		b.n6.send(down...)
		b.n6.expect(up...)
		u.expect(down...)
		rounds++
	}, func(awaitRound func()) error {
		// The traffic moves to PDRs of its own and back, and each has to hand over its counts.
		up, down := rules.addFlow(10, otherFilter)
		steps := [][]*ie.IE{
			{up.Create(), down.Create()},
			{query(1)},
			{smfclient.QER{ID: 1, QFI: defaultQFI, UplinkKbps: 1e8, DownlinkKbps: 1e8}.Update()},
			{up.Remove(), down.Remove(), query(1)},
			{u.URRs[0].Update(), u.PDRs[0].Update()},
		}
		for _, step := range slices.Repeat(steps, 12) {
			awaitRound()
			response, err := u.session.Modify(t.Context(), step...)
			if err != nil {
				return err
			}
			responses = append(responses, response)
		}
		return nil
	})

	books := ledger{}
	for _, m := range append(responses, u.update(query(1))) {
		books.enter(t, m)
	}
	want := used(1, 0, 0, rounds*window, rounds*window/2).Usage
	for !books.complete() {
		books.enter(t, u.report(reportUSAR))
	}
	equal(t, "the sum of the reports", books.total(), want)
	if lost.Load() < 2 {
		t.Errorf("only %d messages were lost, which proves nothing", lost.Load())
	}
	b.expectDrops(nil)
}
