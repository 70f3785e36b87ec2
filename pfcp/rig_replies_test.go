package pfcp

import (
	"encoding/binary"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

type reply struct {
	*message.Generic
	at time.Time
}

func all(ies []*ie.IE, kind uint16) (found []*ie.IE) {
	for _, i := range ies {
		if i.Type == kind {
			found = append(found, i)
		}
	}
	return found
}

// value returns the octets of the first IE along a path of types, or nil.
func value(ies []*ie.IE, path ...uint16) []byte {
	found := all(ies, path[0])
	switch {
	case len(found) == 0:
		return nil
	case len(path) == 1:
		return found[0].Payload
	}
	return value(found[0].ChildIEs, path[1:]...)
}

func (m reply) value(path ...uint16) []byte { return value(m.IEs, path...) }

func (m reply) cause() int { return int(number(m.value(ie.Cause))) }

func (m reply) types() (kinds []uint16) {
	for _, i := range m.IEs {
		kinds = append(kinds, i.Type)
	}
	return kinds
}

func number(b []byte) uint64 {
	return binary.BigEndian.Uint64(append(make([]byte, 8-len(b)), b...))
}

// A used is a Usage Report. Its trigger has the first octet lowest.
type used struct {
	URR, Sequence, Trigger uint32
	Up, Down               uint64
	Seconds                int
}

func usageIEs(messages ...reply) (found []*ie.IE) {
	for _, m := range messages {
		for _, i := range m.IEs {
			if i.Type >= ie.UsageReportWithinSessionModificationResponse && i.Type <= ie.UsageReportWithinSessionReportRequest {
				found = append(found, i)
			}
		}
	}
	return found
}

func usageIn(messages ...reply) (reports []used) {
	for _, i := range usageIEs(messages...) {
		trigger := must(i.UsageReportTrigger())
		u := used{
			URR: must(i.URRID()), Sequence: must(i.URSEQN()), Seconds: int(number(value(i.ChildIEs, ie.DurationMeasurement))),
			Trigger: uint32(trigger[0]) | uint32(trigger[1])<<8 | uint32(trigger[2])<<16,
		}
		if v, err := i.VolumeMeasurement(); err == nil {
			u.Up, u.Down = v.UplinkVolume, v.DownlinkVolume
		}
		reports = append(reports, u)
	}
	return reports
}
