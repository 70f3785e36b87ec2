package replay_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/recording"
)

// Usage Report Triggers, in the first octet (TS 29.244 clause 8.2.41).
const perio, volth, immer = 0x01, 0x02, 0x80

// isPeriodic reports whether an event is a report that only the clock causes: by a Measurement
// Period, or during a drain. A replay takes another time than its run, and so has other such reports.
func isPeriodic(e recording.Event) bool {
	if e.PFCP == nil || e.PFCP.Type != message.MsgTypeSessionReportRequest {
		return false
	}
	return slices.ContainsFunc(e.PFCP.IEs, func(report recording.IE) bool {
		trigger := report.Group.Value(ie.UsageReportTrigger)
		return trigger != nil && trigger[0]&(perio|immer) != 0
	})
}

// carriedUsage is the Volume Measurement, by URR, of reports that could not be compared.
//
// Traffic goes on while a periodic report or one at a threshold is made, so a packet may count
// in that report in one run and in the next report in another. Their volume is therefore carried
// to the URR's next report of another kind, and there it must be right to the octet.
type carriedUsage map[string][]byte

// carry takes the messages of one UPF, each once and in order, and returns them fit to compare.
func (c carriedUsage) carry(e recording.Event) recording.Event {
	if e.PFCP == nil {
		return e
	}
	m := *e.PFCP
	m.IEs = m.IEs.Rewrite(func(report *recording.IE) bool {
		volume := report.Group.Value(ie.VolumeMeasurement)
		if volume == nil {
			return report.Type != ie.URSEQN // It counts the periodic reports too.
		}
		urr := fmt.Sprintf("URR %x of session %#x of %v", report.Group.Value(ie.URRID), m.SEID, e.To)
		addVolume(volume, c[urr])
		delete(c, urr)
		if isPeriodic(e) || report.Group.Value(ie.UsageReportTrigger)[0]&volth != 0 {
			c[urr] = volume
			report.Group = slices.DeleteFunc(report.Group, func(i recording.IE) bool { return i.Type == ie.VolumeMeasurement })
		}
		return true
	})
	e.PFCP = &m
	return e
}

// covers reports whether each URR has at least the other's Total Volume.
func (c carriedUsage) covers(other carriedUsage) bool {
	for urr, volume := range other {
		if bytes.Compare(c[urr], volume) < 0 {
			return false
		}
	}
	return true
}

// String leaves out the URRs that have nothing carried.
func (c carriedUsage) String() string {
	var all []string
	for urr, volume := range c {
		if slices.Max(volume[1:]) != 0 {
			all = append(all, fmt.Sprintf("%s: %x", urr, volume))
		}
	}
	slices.Sort(all)
	return fmt.Sprint(all)
}

// addVolume adds the counts of eight octets that follow the flags (clause 8.2.44).
func addVolume(sum, more []byte) {
	for at := 1; at+8 <= min(len(sum), len(more)); at += 8 {
		binary.BigEndian.PutUint64(sum[at:], binary.BigEndian.Uint64(sum[at:])+binary.BigEndian.Uint64(more[at:]))
	}
}
