package smf

import (
	"fmt"
	"net/netip"
	"strings"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/cp-stub/internal/trace"
	"hopon/internal/smfclient"
)

// record adds an N4 message to the trace, unless it is a heartbeat.
func (s *SMF) record(m smfclient.Message) {
	if m.Type <= message.MsgTypeHeartbeatResponse {
		return
	}
	isSessionRequest := m.Type >= message.MsgTypeSessionEstablishmentRequest && m.Type%2 == 0
	e := trace.Entry{From: s.peerName(m.Peer), To: s.node.Name, Name: m.Name(), Detail: summary(m), Notable: isSessionRequest}
	if m.Sent {
		e.From, e.To = e.To, e.From
	}
	s.node.Trace.Record(e)
}

func (s *SMF) peerName(peer netip.AddrPort) string {
	for _, u := range s.upfs {
		if u.n4.Addr() == peer.Addr() {
			return u.Name
		}
	}
	return peer.Addr().String()
}

// summary names the IEs that say where packets go.
func summary(m smfclient.Message) string {
	var parts []string
	for _, i := range m.IEs {
		if i == nil {
			continue
		}
		group := smfclient.Message{IEs: i.ChildIEs}
		if name, ok := pdrChanges[i.Type]; ok {
			parts = append(parts, fmt.Sprintf("%s %d", name, group.Number(ie.PDRID)))
		} else if name, ok := farChanges[i.Type]; ok {
			parts = append(parts, fmt.Sprintf("%s %d%s", name, group.Number(ie.FARID), actions(group)))
		} else if name, ok := reportNames[i.Type]; ok {
			parts = append(parts, name)
		} else if i.Type == ie.Cause {
			parts = append(parts, fmt.Sprintf("Cause %d", m.Cause()))
		}
	}
	return strings.Join(parts, ", ")
}

var (
	pdrChanges  = map[uint16]string{ie.CreatePDR: "Create PDR", ie.UpdatePDR: "Update PDR", ie.RemovePDR: "Remove PDR", ie.CreatedPDR: "Created PDR"}
	farChanges  = map[uint16]string{ie.CreateFAR: "Create FAR", ie.UpdateFAR: "Update FAR", ie.RemoveFAR: "Remove FAR"}
	reportNames = map[uint16]string{
		ie.DownlinkDataReport: "Downlink Data Report", ie.ErrorIndicationReport: "Error Indication Report",
		ie.UsageReportWithinSessionReportRequest: "Usage Report", ie.UsageReportWithinSessionDeletionResponse: "Usage Report",
	}
)

func actions(far smfclient.Message) string {
	var flags []string
	for bit, name := range []string{"DROP", "FORW", "BUFF", "NOCP"} {
		if far.Number(ie.ApplyAction)&(1<<bit) != 0 {
			flags = append(flags, name)
		}
	}
	if far.Find(ie.UpdateForwardingParameters, ie.PFCPSMReqFlags) != nil {
		flags = append(flags, "SNDEM")
	}
	return strings.TrimRight(" "+strings.Join(flags, "+"), " ")
}
