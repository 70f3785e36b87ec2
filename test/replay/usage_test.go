package replay_test

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/recording"
)

// uncomparedUsage is the Volume Measurement, by URR, of reports that could not be compared.
//
// Traffic goes on while a periodic report or one at a threshold is made, so a packet may count
// in that report in one run and in the next report in another. Their volume is therefore moved
// to the URR's next report of another kind, and there it must be right to the octet.
type uncomparedUsage map[string][]byte

// carry takes the messages of one UPF, each once and in order, and returns them fit to compare.
func (u uncomparedUsage) carry(e recording.Event) recording.Event {
	if e.PFCP == nil {
		return e
	}
	m := *e.PFCP
	m.IEs = m.IEs.Rewrite(func(report *recording.IE) bool {
		volume := report.Group.Value(ie.VolumeMeasurement)
		if volume == nil {
			return true
		}
		urr := fmt.Sprint(e.To, m.SEID, report.Group.Value(ie.URRID))
		addVolume(volume, u[urr])
		delete(u, urr)
		const perio, volth = 0x01, 0x02 // TS 29.244 clause 8.2.41
		if report.Group.Value(ie.UsageReportTrigger)[0]&(perio|volth) != 0 {
			u[urr] = volume
			report.Group = slices.DeleteFunc(report.Group, func(i recording.IE) bool { return i.Type == ie.VolumeMeasurement })
		}
		return true
	})
	e.PFCP = &m
	return e
}

// addVolume adds the counts of eight octets that follow the flags (clause 8.2.44).
func addVolume(sum, more []byte) {
	for at := 1; at+8 <= min(len(sum), len(more)); at += 8 {
		binary.BigEndian.PutUint64(sum[at:], binary.BigEndian.Uint64(sum[at:])+binary.BigEndian.Uint64(more[at:]))
	}
}
