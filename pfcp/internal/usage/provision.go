package usage

import (
	"fmt"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// Measurement Method (clause 8.2.40).
const (
	methodDuration = 1 << iota
	methodVolume
)

// Measurement Information (clause 8.2.68).
const (
	infoMBQE = 1 << 0
	infoINAM = 1 << 1
	infoISTM = 1 << 3
)

var unsupported = map[uint16]string{
	ie.TimeQuotaMechanism:       "Time Quota Mechanism",
	ie.AggregatedURRs:           "credit pooling (Aggregated URRs)",
	ie.EthernetInactivityTimer:  "Ethernet Inactivity Timer",
	ie.AdditionalMonitoringTime: "Additional Monitoring Time",
	ie.EventQuota:               "Event Quota",
	ie.EventThreshold:           "Event Threshold",
	ie.SubsequentEventQuota:     "Subsequent Event Quota",
	ie.SubsequentEventThreshold: "Subsequent Event Threshold",
	ie.NumberOfReports:          "Number of Reports",
}

// New returns the meter of a URR that has counted nothing.
func New(id uint32, now clock.Instant) Meter { return Meter{ID: id, start: now} }

// Replace forgets what was provisioned, and keeps what was measured and not yet reported.
func (m *Meter) Replace() {
	m.provision = provision{}
	if m.credit != nil {
		m.credit = &credit{before: m.credit.before}
	}
}

// Successor returns the meter of a URR that is created as this one is removed. The
// datapath's counts run on, so it begins where this one ends.
func (m *Meter) Successor(now clock.Instant) Meter {
	next := New(m.ID, now)
	next.counted, next.reported, next.thresholdFrom = m.counted, m.counted, m.counted.volume()
	next.dropped, next.stopped = m.dropped, m.stopped
	return next
}

// Provision reads the IEs of a Create URR or Update URR into the meter and the datapath's
// rule. What they leave out is kept. A new threshold or quota is held against the usage
// since the last report (clause 5.2.2.3.1).
func (m *Meter) Provision(ies wire.Scanner, urr *session.URR, now clock.Instant) {
	var links []uint32
	wasStopped := m.stopsTraffic()
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.MeasurementMethod:
			m.method = f.Uint8()
		case ie.ReportingTriggers:
			m.triggers = readTriggers(&f)
		case ie.MeasurementInformation:
			m.information = f.Uint8()
		case ie.MeasurementPeriod:
			// A period that an update only repeats must not put the report off.
			if period := seconds(f.Uint32()); period != m.period {
				m.period, m.periodEnd = period, 0
			}
		case ie.VolumeThreshold:
			m.setVolumeThreshold(readVolume(&f).Volume)
		case ie.TimeThreshold:
			m.setTimeThreshold(seconds(f.Uint32()))
		case ie.InactivityDetectionTime:
			m.inactivity = seconds(f.Uint32())
		case ie.FARID:
			urr.QuotaFAR, urr.HasQuotaFAR = f.Uint32(), true
		case ie.LinkedURRID:
			links = append(links, f.Uint32())
			if len(links) > session.MaxURRs {
				f.Refuse(wire.RuleFailure, "it is linked to more than %d URRs", session.MaxURRs)
			}
		default:
			m.provisionCredit(&f, now)
		}
	}
	if links != nil {
		m.needCredit().links = slices.Clip(links)
	}
	m.grantZeroIfLeftOut()
	m.renewWhatIsLeftOut(ies, now)
	switch {
	case m.triggers&periodic == 0 || m.period == 0:
		m.periodEnd = 0
	case m.periodEnd == 0:
		m.periodEnd = now.Add(m.period.duration())
	}
	if m.paused() {
		m.timedTo = 0
	} else if m.information&infoISTM != 0 && (m.active == 0 || wasStopped && !m.stopsTraffic()) {
		m.timedTo, m.active = now, now
	}
	urr.BeforeQoS = m.information&infoMBQE != 0
	urr.Limits = m.Limits()
}

func (m *Meter) provisionCredit(f *wire.Scanner, now clock.Instant) {
	switch f.Type {
	case ie.VolumeQuota:
		m.grantVolume(readVolume(f))
		m.credit.heldSince = now
	case ie.TimeQuota:
		m.grantTime(seconds(f.Uint32()))
		m.credit.heldSince = now
	case ie.QuotaHoldingTime:
		c := m.needCredit()
		c.holding, c.heldSince = seconds(f.Uint32()), now
	case ie.QuotaValidityTime:
		value := seconds(f.Uint32())
		if until, isDate := validityAsDate(value, now); isDate {
			m.setValidity(until, 0, now)
		} else {
			m.setValidity(now.Add(value.duration()), value, now)
		}
	case ie.DroppedDLTrafficThreshold:
		c, flags := m.needCredit(), f.Uint8()
		c.dropThreshold = session.Count{Packets: readIf(f, flags&1), Bytes: readIf(f, flags&2)}
		c.dropsFrom = m.dropped
	case ie.MonitoringTime:
		m.needCredit().monitoring = clock.Of(wire.Stamp(f.Uint32()).Time(now.Time()))
	case ie.SubsequentVolumeThreshold:
		m.needCredit().subsequent(volumeThreshold).threshold = readVolume(f).Volume
	case ie.SubsequentTimeThreshold:
		m.needCredit().subsequent(timeThreshold).timeThreshold = seconds(f.Uint32())
	case ie.SubsequentVolumeQuota:
		m.needCredit().subsequent(volumeQuota).quota = readVolume(f)
	case ie.SubsequentTimeQuota:
		m.needCredit().subsequent(timeQuota).timeQuota = seconds(f.Uint32())
	default:
		if feature, ok := unsupported[f.Type]; ok && len(f.Value) > 0 {
			f.Unsupported(feature)
		}
	}
}

// readTriggers turns Reporting Triggers (clause 8.2.19) into the bits of Usage Report
// Trigger, which differ in two places.
func readTriggers(f *wire.Scanner) Trigger {
	const (
		alike = periodic | volumeThreshold | timeThreshold | quotaHolding | startOfTraffic | stopOfTraffic |
			droppedDownlink | volumeQuota | timeQuota
		liusa = 1 << 7
		quvti = 1 << 15
		spare = 0xfffc << 16
	)
	flags := Trigger(f.Flags())
	if other := flags &^ (alike | liusa | quvti | spare); other != 0 {
		f.Unsupported(fmt.Sprintf("reporting on envelopes, events, MAC addresses, multicast, End Markers or inactivity (%#x)", other))
	}
	triggers := flags & alike
	if flags&liusa != 0 {
		triggers |= linked
	}
	if flags&quvti != 0 {
		triggers |= quotaValidity
	}
	return triggers
}

// readVolume reads a Volume Threshold or Volume Quota (clauses 8.2.13 and 8.2.50).
func readVolume(f *wire.Scanner) grant {
	var g grant
	flags := f.Uint8()
	for i, part := range parts(&g.Volume) {
		present := flags & (1 << i)
		*part = readIf(f, present)
		g.zero = g.zero || present != 0 && *part == 0
	}
	// Some SMFs set every flag and fill in only the parts that they mean.
	g.zero = g.zero && g.Total == 0
	return g
}

// readIf reads an amount if its flag is set, cut to a size that no sum overflows.
func readIf(f *wire.Scanner, flag uint8) uint64 {
	if flag == 0 {
		return 0
	}
	return min(f.Uint(8), 1<<62)
}
