package pfcp

import (
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

const (
	// Alike in Reporting Triggers and Usage Report Trigger.
	perio, volth, timth, quhti, start, stopt, droth, volqu, timqu = 1, 2, 4, 8, 0x10, 0x20, 0x40, 0x100, 0x200
	// Reporting Triggers only.
	liusa, quvti = 0x80, 0x8000
	// Usage Report Trigger only.
	immer, linked, termr, monit, lapsed = 0x80, 0x400, 0x800, 0x1000, 0x80000
)

func totalThreshold(octets uint64) *ie.IE { return ie.NewVolumeThreshold(1, octets, 0, 0) }
func totalQuota(octets uint64) *ie.IE     { return ie.NewVolumeQuota(1, octets, 0, 0) }
func query(urr uint32) *ie.IE             { return ie.NewQueryURR(ie.NewURRID(urr)) }

func lose(reply) *message.Generic { return nil }

// expect checks the usage in the Session Report Requests since it was last called.
func (r *rig) expect(want ...used) {
	r.t.Helper()
	equal(r.t, "usage reports", usageIn(r.reports()...), want)
}

func TestFinalReport(t *testing.T) {
	simulate(t, func(r *rig) {
		began := time.Now()
		stamp := func(seconds time.Duration) []byte { return ie.NewStartTime(began.Add(seconds * time.Second)).Payload }
		p := r.plain(createURR(1, 0))
		r.pass(2 * time.Second)
		p.up(100)
		p.up(50)
		r.pass(3 * time.Second)
		p.down(1000)
		r.pass(time.Second)
		r.dp.inFlight = 7
		m := p.delete()
		equal(t, "usage", usageIn(m), []used{{URR: 1, Trigger: termr, Up: 157, Down: 1000, Seconds: 4}})
		report := all(m.IEs, ie.UsageReportWithinSessionDeletionResponse)[0].ChildIEs
		equal(t, "volumes", value(report, ie.VolumeMeasurement), ie.NewVolumeMeasurement(0x3f, 1157, 157, 1000, 3, 2, 1).Payload)
		equal(t, "times",
			[][]byte{value(report, ie.StartTime), value(report, ie.TimeOfFirstPacket), value(report, ie.TimeOfLastPacket), value(report, ie.EndTime)},
			[][]byte{stamp(0), stamp(2), stamp(5), stamp(6)})
	})
}

func TestNoURRsMeansNoWait(t *testing.T) {
	simulate(t, func(r *rig) {
		p, began := r.plain(createURR(1, 0)), time.Now()
		p.modify(createURR(2, 0))
		r.plain().delete()
		equal(t, "wait", time.Since(began), 0)
	})
}

func TestFree5GCThresholdsWithoutATotal(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, ie.NewVolumeThreshold(6, 0, 100, 500)))
		p.up(99)
		p.down(499)
		r.expect()
		p.up(11)
		r.expect(used{URR: 1, Trigger: volth, Up: 110, Down: 499})
		p.down(499)
		r.expect()
		p.down(1)
		r.expect(used{URR: 1, Sequence: 1, Trigger: volth, Down: 500})
	})
}

func TestOtherReportsLeaveAThresholdRunning(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(100)))
		p.up(60)
		m := p.modify(query(1), ie.NewQueryURRReference(42))
		equal(t, "query", usageIn(m), []used{{URR: 1, Trigger: immer, Up: 60}})
		equal(t, "reference", number(m.value(ie.UsageReportWithinSessionModificationResponse, ie.QueryURRReference)), 42)
		p.up(40)
		r.expect(used{URR: 1, Sequence: 1, Trigger: volth, Up: 40})
	})
}

func TestNewThresholdCountsFromTheLastReport(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(1000)))
		p.up(60)
		equal(t, "usage in the response", usageIn(p.modify(updateURR(1, totalThreshold(50)))), nil)
		r.expect(used{URR: 1, Trigger: volth, Up: 60})
	})
}

func TestPeriodicReports(t *testing.T) {
	simulate(t, func(r *rig) {
		period := ie.NewMeasurementPeriod(10 * time.Second)
		p := r.plain(createURR(1, perio, period), createURR(2, perio, period))
		r.pass(1500 * time.Millisecond)
		p.down(10)
		p.modify(updateURR(1, period))
		r.pass(8500 * time.Millisecond)
		got := r.reports()
		equal(t, "requests, as OAI reads one report in each", len(got), 2)
		equal(t, "usage", usageIn(got...), []used{{URR: 1, Trigger: perio, Down: 10, Seconds: 8}, {URR: 2, Trigger: perio, Down: 10, Seconds: 8}})
		p.modify(updateURR(2, ie.NewReportingTriggers(0, 0)))
		r.pass(10 * time.Second)
		r.expect(used{URR: 1, Sequence: 1, Trigger: perio, Seconds: 10})
		r.pass(500 * time.Millisecond)
		equal(t, "half seconds carried over", usageIn(p.delete())[0].Seconds, 1)
	})
}

func TestTimeThresholdRunsFromTheFirstPacketOrAtOnce(t *testing.T) {
	simulate(t, func(r *rig) {
		five := ie.NewTimeThreshold(5 * time.Second)
		p := r.plain(createURR(1, timth, five), createURR(2, timth, five, ie.NewMeasurementInformation(8)))
		r.pass(3 * time.Second)
		p.up(1)
		r.pass(2 * time.Second)
		r.expect(used{URR: 2, Trigger: timth, Up: 1, Seconds: 5})
		r.pass(3*time.Second - 1)
		r.expect()
		r.pass(1)
		r.expect(used{URR: 1, Trigger: timth, Up: 1, Seconds: 5})
	})
}

func TestInactivityDetectionWithStartAndStop(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, start|stopt, ie.NewInactivityDetectionTime(5)))
		for burst := range uint32(2) {
			r.pass(time.Minute)
			p.up(1)
			r.expect(used{URR: 1, Sequence: 2 * burst, Trigger: start, Up: 1})
			for range 3 {
				r.pass(4 * time.Second)
				p.down(10)
			}
			r.pass(5*time.Second - 1)
			r.expect()
			r.pass(1)
			r.expect(used{URR: 1, Sequence: 2*burst + 1, Trigger: stopt, Down: 30, Seconds: 17})
		}
		r.pass(time.Minute)
		equal(t, "time while idle", usageIn(p.delete())[0].Seconds, 0)
	})
}

func TestStopOfTrafficWithoutAnInactivityTime(t *testing.T) {
	simulate(t, func(r *rig) {
		r.plain(createURR(1, stopt)).up(1)
		r.pass(time.Hour)
		r.expect(used{URR: 1, Trigger: stopt, Up: 1, Seconds: 60})
	})
}

func TestVolumeQuotaAndNewGrants(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth|volqu, totalThreshold(80), totalQuota(100)))
		p.up(80)
		r.expect(used{URR: 1, Trigger: volth, Up: 80})
		p.up(10)
		p.modify(updateURR(1, totalQuota(50))) // the 10 used since the report count against it
		equal(t, "passes", []bool{p.up(39), p.up(5), p.up(1), p.down(1)}, []bool{true, true, false, false})
		r.expect(used{URR: 1, Sequence: 1, Trigger: volqu, Up: 54})
		p.modify(updateURR(1, totalQuota(10)))
		equal(t, "passes on a new grant", []bool{p.down(10), p.down(1)}, []bool{true, false})
		r.expect(used{URR: 1, Sequence: 2, Trigger: volqu, Down: 10})
	})
}

func TestQuotaOfZero(t *testing.T) {
	for name, urr := range map[string]*ie.IE{
		"volume":                    createURR(1, volqu, totalQuota(0)),
		"free5GC leaves the IE out": createURR(1, volqu),
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain(urr)
				equal(t, "passes", p.up(1), false)
				p.modify(updateURR(1, totalQuota(10)))
				equal(t, "passes on a grant", p.up(1), true)
				r.expect()
			})
		})
	}
}

func TestQuotasThatEndWithTime(t *testing.T) {
	const ten = 10 * time.Second
	date := func(t time.Time) *ie.IE { return ie.New(ie.QuotaValidityTime, ie.NewStartTime(t).Payload) }
	for name, c := range map[string]struct {
		asked, reported uint32
		grant           func() *ie.IE
		lasts           time.Duration
	}{
		"time quota":            {timqu, timqu, func() *ie.IE { return ie.NewTimeQuota(ten) }, ten},
		"holding time":          {quhti, quhti, func() *ie.IE { return ie.NewQuotaHoldingTime(ten) }, ten + 4*time.Second},
		"validity time":         {quvti, lapsed, func() *ie.IE { return ie.NewQuotaValidityTime(ten) }, ten},
		"free5GC validity date": {quvti, lapsed, func() *ie.IE { return date(time.Now().Add(ten)) }, ten},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				p := r.plain(createURR(1, c.asked))
				for grant := range uint32(2) {
					p.modify(updateURR(1, totalQuota(1000), c.grant()))
					p.modify(updateURR(1, date(time.Now().AddDate(-10, 0, 0)))) // free5GC's meaningless one
					p.up(1)
					r.pass(4 * time.Second)
					p.up(1)
					r.pass(c.lasts - 4*time.Second - 1)
					r.expect()
					r.pass(1)
					r.expect(used{URR: 1, Sequence: grant, Trigger: c.reported, Up: 2, Seconds: int(c.lasts.Seconds())})
					equal(t, "passes", p.up(1), false)
					r.pass(time.Minute)
				}
			})
		})
	}
}

func TestDroppedDownlinkThreshold(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, droth, ie.NewDroppedDLTrafficThreshold(true, true, 3, 1000)))
		for _, size := range []uint64{1, 1, 1, 1000, 1, 1} {
			p.packet(false, size, false)
		}
		r.expect(used{URR: 1, Trigger: droth}, used{URR: 1, Sequence: 1, Trigger: droth})
	})
}

func TestMonitoringTimeSplitsTheNextReport(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth|volqu, totalThreshold(1000), totalQuota(5000), ie.NewMonitoringTime(time.Now().Add(time.Minute)),
			ie.NewSubsequentVolumeThreshold(1, 50, 0, 0), ie.NewSubsequentVolumeQuota(1, 70, 0, 0)))
		p.up(100)
		r.pass(61 * time.Second)
		r.expect()
		p.up(50)
		got := r.reports()
		equal(t, "usage", usageIn(got[0]), []used{{URR: 1, Trigger: monit, Up: 100, Seconds: 60}, {URR: 1, Sequence: 1, Trigger: volth, Up: 50, Seconds: 1}})
		for i, part := range usageIEs(got...) {
			equal(t, "BEF, then AFT", must(part.UsageInformation()), 1<<i)
		}
		equal(t, "passes", []bool{p.up(20), p.up(1)}, []bool{true, false})
	})
}

func TestSubsequentTimeThresholdAndQuota(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, timth|timqu, ie.NewTimeThreshold(time.Hour), ie.NewTimeQuota(time.Hour), ie.NewMonitoringTime(time.Now().Add(time.Minute)),
			ie.NewSubsequentTimeThreshold(8*time.Second), ie.NewSubsequentTimeQuota(10*time.Second)))
		p.up(1)
		r.pass(2 * time.Hour)
		r.expect(used{URR: 1, Trigger: monit, Up: 1, Seconds: 60}, used{URR: 1, Sequence: 1, Trigger: timth, Seconds: 8},
			used{URR: 1, Sequence: 2, Trigger: timqu, Seconds: 2})
	})
}

func TestLinkedURRs(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(3, liusa, ie.NewLinkedURRID(2)), createURR(2, liusa, ie.NewLinkedURRID(1), ie.NewLinkedURRID(3)),
			createURR(1, volth, totalThreshold(10)), createURR(4, 0, ie.NewLinkedURRID(1)))
		p.up(10)
		equal(t, "one request", usageIn(r.reports()[0]),
			[]used{{URR: 3, Trigger: linked, Up: 10}, {URR: 2, Trigger: linked, Up: 10}, {URR: 1, Trigger: volth, Up: 10}})
		p.up(1)
		equal(t, "on removal", usageIn(p.modify(ie.NewRemoveURR(ie.NewURRID(1)))), []used{
			{URR: 1, Sequence: 1, Trigger: termr, Up: 1}, {URR: 3, Sequence: 1, Trigger: linked, Up: 1}, {URR: 2, Sequence: 1, Trigger: linked, Up: 1},
		})
	})
}

func TestInactiveMeasurementIsLeftOut(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth|volqu, totalThreshold(30), totalQuota(30)))
		p.up(10)
		p.modify(updateURR(1, ie.NewMeasurementInformation(2)))
		equal(t, "passes", []bool{p.up(500), p.up(500)}, []bool{true, true})
		r.pass(time.Minute)
		p.modify(updateURR(1, ie.NewMeasurementInformation(0)))
		p.up(19)
		r.expect()
		p.up(1)
		r.expect(used{URR: 1, Trigger: volth | volqu, Up: 30})
	})
}

func TestURRCreatedAgain(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volqu, totalQuota(20)))
		p.up(10)
		p.modify(createURR(1, 0))
		p.up(100)
		m := p.modify(ie.NewRemoveURR(ie.NewURRID(1)), createURR(1, volth, totalThreshold(5)))
		equal(t, "a replacement keeps its usage", usageIn(m), []used{{URR: 1, Trigger: termr, Up: 110}})
		p.up(4)
		p.up(1)
		r.expect(used{URR: 1, Trigger: volth, Up: 5})
	})
}

func TestTrafficWithoutAQuotaIsAStart(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, start|volqu|quhti, totalQuota(0), ie.NewQuotaHoldingTime(10*time.Second)))
		equal(t, "passes", []bool{p.up(1), p.up(1)}, []bool{false, false})
		r.expect(used{URR: 1, Trigger: start})
		p.modify(updateURR(1, totalQuota(100)))
		p.up(1)
		r.pass(time.Minute)
		r.expect(used{URR: 1, Sequence: 1, Trigger: quhti, Up: 1, Seconds: 10})
		p.down(1)
		r.expect(used{URR: 1, Sequence: 2, Trigger: start})
	})
}

func TestALaterDropThresholdIgnoresEarlierDrops(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, 0))
		p.packet(false, 100, false)
		p.modify(updateURR(1, ie.NewReportingTriggers(droth, 0), ie.NewDroppedDLTrafficThreshold(true, false, 1, 0)), ie.NewCreateURR(
			ie.NewURRID(2), ie.NewMeasurementMethod(0, 1, 0), ie.NewReportingTriggers(0, 0), ie.New(ie.EventQuota, nil)))
		r.expect()
		p.packet(false, 100, false)
		r.expect(used{URR: 1, Trigger: droth})
	})
}

func TestWithISTMTimeRunsFromEachGrant(t *testing.T) {
	simulate(t, func(r *rig) {
		const istm = 8
		p := r.plain(createURR(1, timqu, ie.NewMeasurementInformation(istm), ie.NewTimeQuota(time.Minute)))
		for grant := range uint32(2) {
			r.pass(time.Hour)
			r.expect(used{URR: 1, Sequence: grant, Trigger: timqu, Seconds: 60})
			p.modify(updateURR(1, ie.NewTimeQuota(time.Minute)))
		}
	})
}
