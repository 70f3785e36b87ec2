package smf

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/cp-stub/internal/trace"
	"hopon/internal/smfclient"
)

// retransmission is the name in the trace of an N4 message that has been seen before, so that counts are exact.
const retransmission = "Retransmission"

// repeats remembers the latest messages: between maxRemembered and twice as many.
type repeats struct {
	mu            sync.Mutex
	recent, older map[repeatKey]bool
}

const maxRemembered = 1 << 14

type repeatKey struct {
	peer     netip.AddrPort
	sent     bool
	kind     uint8
	sequence uint32
}

func (r *repeats) seen(m smfclient.Message) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.recent == nil || len(r.recent) == maxRemembered {
		r.recent, r.older = map[repeatKey]bool{}, r.recent
	}
	key := repeatKey{m.Peer, m.Sent, m.Type, m.Sequence}
	seen := r.recent[key] || r.older[key]
	r.recent[key] = true
	return seen
}

// record adds an N4 message to the trace, unless it is a heartbeat.
func (s *SMF) record(m smfclient.Message) {
	if m.Type <= message.MsgTypeHeartbeatResponse || s.node.Trace.Paused() {
		return
	}
	isSessionRequest := m.Type >= message.MsgTypeSessionEstablishmentRequest && m.Type%2 == 0
	e := trace.Entry{From: s.peerName(m.Peer), To: s.node.Name, Name: m.Name(), Detail: s.summary(m), Notable: isSessionRequest}
	if s.repeats.seen(m) {
		e.Name, e.Detail = retransmission, m.Name()
	}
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
func (s *SMF) summary(m smfclient.Message) string {
	m.IEs = slices.DeleteFunc(slices.Clone(m.IEs), func(i *ie.IE) bool { return i == nil })
	parts := s.deletionSummary(m)
	for _, i := range m.IEs {
		group := smfclient.Message{IEs: i.ChildIEs}
		if name, ok := pdrChanges[i.Type]; ok {
			parts = append(parts, fmt.Sprintf("%s %d%s", name, group.Number(ie.PDRID), addressing(group)))
		} else if name, ok := farChanges[i.Type]; ok {
			parts = append(parts, fmt.Sprintf("%s %d%s%s", name, group.Number(ie.FARID), actions(group), s.destination(group)))
		} else if name, ok := reportNames[i.Type]; ok {
			parts = append(parts, name)
		} else if i.Type == ie.Cause {
			parts = append(parts, fmt.Sprintf("Cause %d", m.Cause()))
		}
	}
	if addrs := m.CreatedAddresses(); addrs != nil {
		parts = append(parts, fmt.Sprintf("UE IP Address %v", addrs))
	}
	return strings.Join(append(parts, s.hopSummary(s.hopOn.Read(m))...), ", ")
}

func (s *SMF) hopSummary(c smfclient.HopContent) (parts []string) {
	keys := s.topology.TunnelKeys(s.topology.GNBNames()...)
	name := func(id uint16) string {
		if id == 0 || int(id) > len(keys) {
			return fmt.Sprint("candidate ", id)
		}
		return keys[id-1].String()
	}
	note := func(present bool, format string, args ...any) {
		if present {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	var created, removed []string
	for _, candidate := range c.Create {
		created = append(created, name(candidate.ID))
	}
	for _, id := range c.Remove {
		removed = append(removed, name(id))
	}
	note(c.Features != 0, "Hop-on Features %#x", c.Features)
	note(c.Service == smfclient.SharedService, "Service Type shared")
	note(c.Service == smfclient.SessionlessService, "Service Type sessionless")
	note(c.Joins, "Join Service")
	note(c.Leaves, "Join Service 0")
	note(removed != nil, "Remove Candidate [%s]", strings.Join(removed, ", "))
	note(created != nil, "Create Candidate [%s]", strings.Join(created, ", "))
	for _, r := range c.Reports {
		note(true, "Hop Report %s by %s", name(r.Candidate), map[bool]string{false: "data", true: "dummy"}[r.ByDummy])
	}
	return parts
}

func (s *SMF) destination(far smfclient.Message) string {
	to := cmp.Or(far.Destination(ie.ForwardingParameters), far.Destination(ie.UpdateForwardingParameters))
	if name, known := s.Names[to.Addr]; known {
		return " to " + name
	}
	return ""
}

func addressing(pdr smfclient.Message) (text string) {
	const chv4, chv6 = 0x10, 0x20
	if i := pdr.Find(ie.PDI, ie.UEIPAddress); i != nil && len(i.Payload) > 0 {
		text = map[byte]string{chv4: " CHV4", chv6: " CHV6", chv4 | chv6: " CHV4+CHV6"}[i.Payload[0]&(chv4|chv6)]
	}
	for _, kind := range []uint16{ie.FramedRoute, ie.FramedIPv6Route} {
		if i := pdr.Find(ie.PDI, kind); i != nil {
			text += " for " + string(i.Payload)
		}
	}
	return text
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
