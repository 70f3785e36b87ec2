package netns_test

import (
	"cmp"
	"slices"
	"testing"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/smfclient"
)

// Usage Report Trigger (TS 29.244 clause 8.2.41), the first octet highest.
const (
	perio = 1 << (16 + iota)
	volth
	timth
	quhti
	startOfTraffic
	stopOfTraffic
	droth
	immer

	volqu, timqu, liusa, termr, monit = 1 << 8, 1 << 9, 1 << 10, 1 << 11, 1 << 12
	quvti                             = 1 << 3
)

const totalVolume = 1 // the TOVOL flag

// createURR returns a URR that measures volume, packets and duration. Its triggers are given as a report has them.
func createURR(id uint32, triggers int, more ...*ie.IE) *ie.IE {
	// Reporting Triggers (clause 8.2.19) has these two elsewhere.
	for inReport, inRequest := range map[int]int{liusa: 1 << 23, quvti: 1 << 15} {
		if triggers&inReport != 0 {
			triggers ^= inReport | inRequest
		}
	}
	own := []*ie.IE{ie.NewURRID(id), ie.NewMeasurementMethod(0, 1, 1), ie.NewReportingTriggers(byte(triggers>>16), byte(triggers>>8), 0)}
	return ie.NewCreateURR(append(own, more...)...)
}

func query(urr uint32) *ie.IE { return ie.NewQueryURR(ie.NewURRID(urr)) }

// A usage is a Usage Report, as far as it does not depend on time.
type usage struct {
	smfclient.Usage
	Sequence, Trigger uint64
}

// used returns the report of a URR that has seen that many packets of the usual size.
func used(urr uint32, sequence, trigger uint64, up, down uint64) usage {
	return usage{smfclient.Usage{URR: urr, UplinkPackets: up, UplinkBytes: up * packetSize, DownlinkPackets: down, DownlinkBytes: down * packetSize}, sequence, trigger}
}

func usageGroups(m smfclient.Message) []smfclient.Message {
	return m.Groups(ie.UsageReportWithinSessionReportRequest, ie.UsageReportWithinSessionModificationResponse, ie.UsageReportWithinSessionDeletionResponse)
}

// usageIn returns a message's reports, by URR ID.
func usageIn(t testing.TB, m smfclient.Message) (all []usage) {
	t.Helper()
	volumes, groups := m.Usage(), usageGroups(m)
	equal(t, "the count of reports with a Volume Measurement", len(volumes), len(groups))
	for i, group := range groups {
		all = append(all, usage{volumes[i], group.Number(ie.URSEQN), group.Number(ie.UsageReportTrigger)})
	}
	slices.SortStableFunc(all, func(a, b usage) int { return cmp.Compare(a.URR, b.URR) })
	return all
}

// expectUsage checks that a message has exactly those reports, and returns its first.
func expectUsage(t testing.TB, m smfclient.Message, want ...usage) smfclient.Message {
	t.Helper()
	equal(t, "the usage in a "+m.Name(), usageIn(t, m), want)
	return usageGroups(m)[0]
}

// expectUsage is for the SMF's next report.
func (u *ue) expectUsage(want ...usage) smfclient.Message {
	u.t.Helper()
	return expectUsage(u.t, u.report(reportUSAR), want...)
}

// A ledger adds up the reports of one URR as an SMF does: each UR-SEQN once.
type ledger map[uint64]smfclient.Usage

func (l ledger) enter(t testing.TB, m smfclient.Message) {
	t.Helper()
	for _, u := range usageIn(t, m) {
		if earlier, repeated := l[u.Sequence]; repeated {
			equal(t, "a repeated report", u.Usage, earlier)
		}
		l[u.Sequence] = u.Usage
	}
}

// complete reports whether no UR-SEQN is missing.
func (l ledger) complete() bool {
	for sequence := range l {
		if sequence >= uint64(len(l)) {
			return false
		}
	}
	return true
}

func (l ledger) total() (sum smfclient.Usage) {
	for _, u := range l {
		sum = smfclient.Usage{URR: u.URR,
			UplinkBytes: sum.UplinkBytes + u.UplinkBytes, UplinkPackets: sum.UplinkPackets + u.UplinkPackets,
			DownlinkBytes: sum.DownlinkBytes + u.DownlinkBytes, DownlinkPackets: sum.DownlinkPackets + u.DownlinkPackets}
	}
	return sum
}

func quotaOf(packets uint64) *ie.IE { return ie.NewVolumeQuota(totalVolume, packets*packetSize, 0, 0) }

func (u *ue) grant(quota ...*ie.IE) {
	u.t.Helper()
	u.update(ie.NewUpdateURR(append(quota, ie.NewURRID(1))...))
}
