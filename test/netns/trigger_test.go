package netns_test

import (
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

// In other UPFs periodic reports never come, or count only one direction.
func TestPeriodicReportsAddUpToTheTraffic(t *testing.T) {
	b := newBed(t)
	start := time.Now()
	u := b.plan().measure(1).establish(createURR(1, perio, ie.NewMeasurementPeriod(time.Second)))
	books := ledger{}
	for period := range 3 {
		u.exchange(2, 5)
		report := u.report(reportUSAR)
		notBefore(t, start, time.Duration(period+1)*time.Second)
		equal(t, "the trigger", usageIn(t, report)[0].Trigger, perio)
		books.enter(t, report)
	}
	books.enter(t, u.update(query(1)))
	for !books.complete() {
		books.enter(t, u.report(reportUSAR))
	}
	equal(t, "the sum of the reports", books.total(), used(1, 0, 0, 6, 15).Usage)
}

func TestVolumeThresholdsAndLinkedURRs(t *testing.T) {
	b := newBed(t)
	const uplinkVolume, downlinkVolume = 2, 4
	u := b.plan().measure(1, 2, 3).establish(
		createURR(1, volth, ie.NewVolumeThreshold(totalVolume, 10*packetSize, 0, 0)),
		createURR(2, liusa, ie.NewLinkedURRID(1)),
		createURR(3, 0))
	for sequence := range uint64(2) {
		u.exchange(4, 5)
		b.expectNoReport()
		u.exchange(0, 1)
		u.expectUsage(used(1, sequence, volth, 4, 6), used(2, sequence, liusa, 4, 6))
	}

	// free5GC gives a threshold for each way, and no total.
	u = b.plan().measure(1).establish(createURR(1, volth, ie.NewVolumeThreshold(uplinkVolume|downlinkVolume, 0, 3*packetSize, 5*packetSize)))
	u.exchange(2, 5)
	u.expectUsage(used(1, 0, volth, 2, 5))
	u.exchange(0, 4)
	u.exchange(3, 0)
	u.expectUsage(used(1, 1, volth, 3, 4))
}

func TestTimeThresholdRunsFromTheFirstPacket(t *testing.T) {
	u := newBed(t).plan().measure(1).establish(createURR(1, timth, ie.NewTimeThreshold(time.Second)))
	start := time.Now()
	u.exchange(1, 0)
	report := u.expectUsage(used(1, 0, timth, 1, 0))
	notBefore(t, start, time.Second)
	if seconds := report.Number(ie.DurationMeasurement); seconds < 1 || float64(seconds) > time.Since(start).Seconds()+0.1 {
		t.Errorf("the duration is %d s after %v", seconds, time.Since(start))
	}
}

func TestStartAndStopOfTraffic(t *testing.T) {
	b := newBed(t)
	u := b.plan().measure(1).establish(createURR(1, startOfTraffic|stopOfTraffic, ie.NewInactivityDetectionTime(1)))
	b.expectNoReport()
	for sequence := uint64(0); sequence < 4; sequence += 2 {
		start := time.Now()
		u.exchange(0, 1)
		u.expectUsage(used(1, sequence, startOfTraffic, 0, 1))
		report := u.expectUsage(used(1, sequence+1, stopOfTraffic, 0, 0))
		notBefore(t, start, time.Second)
		equal(t, "the seconds metered until inactivity was detected", report.Number(ie.DurationMeasurement), 1)
	}
}

func TestDroppedDownlinkThreshold(t *testing.T) {
	b := newBed(t)
	const inPackets = 1
	u := b.plan().measure(1)
	u.downlinkFAR().Action = smfclient.Buffer
	u.establish(createURR(1, droth, ie.New(ie.DroppedDLTrafficThreshold, []byte{inPackets, 0, 0, 0, 0, 0, 0, 0, 3})), bar(ie.NewSuggestedBufferingPacketsCount(2)))
	b.n6.send(several(4, u.down)...)
	b.expectDrops(drops{"buffer_full": 2})
	b.expectNoReport()
	b.n6.send(u.down())
	u.expectUsage(used(1, 0, droth, 0, 0))
}

func TestMonitoringTimeSplitsTheUsage(t *testing.T) {
	b := newBed(t)
	u := b.plan().measure(1).establish(createURR(1, volth, ie.NewVolumeThreshold(totalVolume, 1e6, 0, 0)))
	u.exchange(2, 3)
	// The split sends nothing, so a later timer of another session shows that it has happened.
	u.update(ie.NewUpdateURR(ie.NewURRID(1), ie.NewMonitoringTime(time.Now().Add(2*time.Second)),
		ie.NewSubsequentVolumeThreshold(totalVolume, 5*packetSize, 0, 0)))
	b.plan().establish(ie.NewUserPlaneInactivityTimer(2 * time.Second)).report(reportUPIR)
	u.exchange(4, 1)
	report := u.report(reportUSAR)
	expectUsage(t, report, used(1, 0, monit, 2, 3), used(1, 1, volth, 4, 1))
	const bef, aft = 1, 2
	parts := usageGroups(report)
	equal(t, "the Usage Information", []uint64{parts[0].Number(ie.UsageInformation), parts[1].Number(ie.UsageInformation)}, []uint64{bef, aft})
}

func TestUserPlaneInactivityTimer(t *testing.T) {
	b := newBed(t)
	start := time.Now()
	u := b.plan().establish(ie.NewUserPlaneInactivityTimer(time.Second))
	u.report(reportUPIR)
	notBefore(t, start, time.Second)
	// One silence has one report. The next is timed from a packet.
	b.plan().establish(ie.NewUserPlaneInactivityTimer(2 * time.Second)).report(reportUPIR)
	start = time.Now()
	u.exchange(1, 0)
	u.report(reportUPIR)
	notBefore(t, start, time.Second)
}
