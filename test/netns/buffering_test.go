package netns_test

import (
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/smfclient"
)

// In other UPFs, packets held for an idle UE come out merged into one tunnel packet after paging.
func TestHeldPacketsLeaveSinglyAndInOrderAfterOneReport(t *testing.T) {
	b := newBed(t)
	u := b.plan().measure(1).establish(createURR(1, 0))
	for range 2 {
		u.setDownlink(idle)
		held := slices.Concat(several(20, u.down), several(20, flowOf(u.v6).down))
		b.n6.send(held...)
		// Open5GS deletes the session over anything here that it does not expect.
		equal(t, "the Downlink Data Report", payloadOf(u.report(reportDLDR), ie.DownlinkDataReport), ie.NewDownlinkDataReport(ie.NewPDRID(downlinkRule)).Payload)
		held = append(held, u.down())
		b.n6.send(held[40])
		u.awaitBuffered(len(held))
		u.passUp(u.up())
		b.expectNoReport()
		u.wake(held...)
	}
	expectUsage(t, u.release(), used(1, 0, termr, 2, 84))
	b.expectDrops(nil)
}

func TestHeldPacketsStayAheadOfAStream(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	alongside(t, func() { u.passDown(several(window, u.down)...) }, func(awaitRound func()) error {
		for range 50 {
			awaitRound()
			for _, action := range []smfclient.Action{smfclient.Buffer, smfclient.Forward} {
				if _, err := u.session.Modify(t.Context(), ie.NewUpdateFAR(ie.NewFARID(downlinkRule), ie.NewApplyAction(uint8(action)))); err != nil {
					return err
				}
			}
		}
		return nil
	})
	b.expectDrops(nil)
	if b.metrics()[slowPackets] <= window {
		t.Error("hardly a packet was buffered, which proves nothing")
	}
}

func TestBufferingWithoutNOCPIsSilentEachWay(t *testing.T) {
	b := newBed(t)
	u := b.plan()
	u.FARs[0].Action, u.downlinkFAR().Action = smfclient.Buffer, smfclient.Buffer
	u.establish()
	up, down := several(7, u.up), several(5, u.down)
	u.send(up...)
	b.n6.send(down...)
	u.awaitBuffered(12)
	b.expectNoReport()

	u.FARs[0].Action = smfclient.Forward
	u.update()
	up = append(up, u.up())
	u.send(up[7])
	b.n6.expect(up...)
	u.awaitBuffered(5)
	u.wake(down...)
}

func TestBARLimitsTheCountAndDelaysTheReport(t *testing.T) {
	b := newBed(t)
	const delay = 500 * time.Millisecond
	u := b.attachIdle(bar(ie.NewSuggestedBufferingPacketsCount(3), ie.NewDownlinkDataNotificationDelay(delay)))
	sent, start := several(10, u.down), time.Now()
	b.n6.send(sent...)
	u.report(reportDLDR)
	notBefore(t, start, delay)
	b.expectDrops(drops{"buffer_full": 7})
	u.wake(sent[:3]...)
}

func TestDROBUAndDeletionDiscardWhatIsHeld(t *testing.T) {
	b := newBed(t)
	const drobu = 1
	hold := func(u *ue, n int) []packet {
		t.Helper()
		packets := several(n, u.down)
		b.n6.send(packets...)
		u.report(reportDLDR)
		u.awaitBuffered(n)
		return packets
	}
	u, deleted := b.attachIdle(), b.attachIdle()
	hold(u, 4)
	u.update(ie.NewPFCPSMReqFlags(drobu))
	b.expectDrops(drops{"buffer_discarded": 4})
	u.wake(hold(u, 2)...)
	hold(deleted, 3)
	deleted.release()
	b.expectDrops(drops{"buffer_discarded": 7})

	// SD-Core says so in its answer to the report, when paging fails.
	b.answerFirstReportWith(ie.NewPFCPSRRspFlags(drobu))
	u = b.attachIdle()
	b.n6.send(u.down())
	u.report(reportDLDR)
	b.expectDrops(drops{"buffer_discarded": 8})
	u.wake(hold(u, 1)...)
	b.awaitMetric("hopon_buffered_bytes", 0)
}

// answerFirstReportWith replaces the SMF. The flag that it returns is set once the answer is on its way.
func (b *bed) answerFirstReportWith(more *ie.IE) *atomic.Bool {
	b.t.Helper()
	answered := new(atomic.Bool)
	b.meddle(func(m *message.Generic) int {
		if m.Type == message.MsgTypeSessionReportResponse && !answered.Swap(true) {
			m.IEs = append(m.IEs, more)
		}
		return 1
	})
	return answered
}

func TestExtendedBuffering(t *testing.T) {
	t.Parallel()
	for name, duration := range map[string]time.Duration{"the UE wakes": time.Hour, "it runs out": 2 * time.Second} {
		t.Run(name, func(t *testing.T) {
			b := newBed(t)
			answered := b.answerFirstReportWith(ie.NewUpdateBARWithinSessionReportResponse(
				ie.NewBARID(1), ie.NewDLBufferingDuration(duration), ie.NewDLBufferingSuggestedPacketCount(6)))
			u, start := b.attachIdle(bar(ie.NewSuggestedBufferingPacketsCount(2))), time.Now()
			sent := several(8, u.down)
			b.n6.send(sent[0])
			u.report(reportDLDR)
			if duration == time.Hour {
				// The UPF reads N4 in order, so after this request it has acted on the answer.
				await(t, "whether the report is answered", answered.Load, true)
				u.update()
				b.n6.send(sent[1:]...)
				b.expectDrops(drops{"buffer_full": 2})
				b.expectNoReport()
				u.wake(sent[:6]...)
				return
			}
			b.expectDrops(drops{"buffer_discarded": 1})
			notBefore(t, start, duration)
			u.update()
			b.n6.send(sent[1:]...)
			u.report(reportDLDR)
			b.expectDrops(drops{"buffer_discarded": 1, "buffer_full": 5})
			u.wake(sent[1:3]...)
		})
	}
}

func TestBuffersAreLimitedPerSessionAndInTotal(t *testing.T) {
	const each, total, frame = 10, 32000, 1000
	b := newBed(t, "--buffer-packets", strconv.Itoa(each), "--buffer-bytes", strconv.Itoa(total))
	// An eighth of the total is kept for first packets, which makes every UE pageable.
	kept := []int{each, each, total*7/8/frame - 2*each, 1, 1}
	var ues []*ue
	var sent [][]packet
	lost := 0
	for _, n := range kept {
		u := b.attachIdle()
		packets := several(each+2, u.sized(frame-ethernetSize).down)
		b.n6.send(packets...)
		u.report(reportDLDR)
		lost += len(packets) - n
		b.expectDrops(drops{"buffer_full": lost})
		ues, sent = append(ues, u), append(sent, packets)
	}
	b.awaitMetric("hopon_buffered_bytes", 30*frame)
	for i, u := range ues {
		u.wake(sent[i][:kept[i]]...)
	}
	b.awaitMetric("hopon_buffered_bytes", 0)
}

func TestFloodToAnIdleUEStarvesNeitherAnotherUENorN4(t *testing.T) {
	b := newBed(t)
	const capacity = 512 // the default of --buffer-packets
	flooded, active := b.attachIdle(), b.attach()
	first := flooded.down()
	b.n6.send(first)
	flooded.report(reportDLDR)
	paged := b.plan()
	flood, sent := slices.Repeat([]packet{flooded.sized(1400).down()}, window), 1
	round := func() {
		b.n6.send(flood...)
		sent += len(flood)
		active.exchange(1, 1)
	}
	for sent <= capacity {
		round()
	}

	paged.downlinkFAR().Action = idle
	held := paged.down()
	alongside(t, round, func(awaitRound func()) error {
		for range 20 {
			awaitRound()
			if _, err := b.smf.Heartbeat(t.Context(), pfcpAt(n4Addr)); err != nil {
				return err
			}
		}
		if err := paged.tryToEstablish(paged.Create()); err != nil {
			return err
		}
		err := b.n6.offer(held)
		settle(func() bool { return len(b.smf.Reports()) > 0 })
		return err
	})
	equal(t, "the reports that came during the flood", len(b.smf.Reports()), 1)
	paged.report(reportDLDR)
	paged.wake(held)
	b.expectDrops(drops{"buffer_full": sent - capacity})
	flooded.wake(append([]packet{first}, slices.Repeat(flood[:1], capacity-1)...)...)
}
