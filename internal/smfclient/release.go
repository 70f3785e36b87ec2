package smfclient

import (
	"bytes"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
)

const (
	ieReleaseReason            = 32777
	movedOutOfSliceServiceArea = 1
)

// LeftSliceArea returns the Release Reason "moved out of slice service area", for a deletion.
func (e Enterprise) LeftSliceArea() *ie.IE {
	return e.value(ieReleaseReason, movedOutOfSliceServiceArea)
}

// HasLeftSliceArea reports whether a message gives that reason.
func (e Enterprise) HasLeftSliceArea(m Message) bool {
	return slices.ContainsFunc(m.IEs, func(i *ie.IE) bool {
		return i != nil && i.Type == ieReleaseReason && i.EnterpriseID == uint16(e) && bytes.Equal(i.Payload, []byte{movedOutOfSliceServiceArea})
	})
}

// HasFinalUsage reports whether a deletion's response has a Usage Report triggered by TERMR.
func (m Message) HasFinalUsage() bool {
	const termr = 0x08 // in the second octet
	trigger := m.Find(ie.UsageReportWithinSessionDeletionResponse, ie.UsageReportTrigger)
	return trigger != nil && len(trigger.Payload) > 1 && trigger.Payload[1]&termr != 0
}

// ReportsInactivity reports whether the Report Type has UPIR.
func (m Message) ReportsInactivity() bool {
	const upir = 0x08
	return m.Number(ie.ReportType)&upir != 0
}
