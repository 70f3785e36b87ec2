package smfclient

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// A Message is any PFCP message.
type Message struct {
	Peer     netip.AddrPort
	Sent     bool // by this client
	Type     uint8
	SEID     uint64
	Sequence uint32
	IEs      []*ie.IE
}

var names = func() map[uint8]string {
	all := map[uint8]string{message.MsgTypeVersionNotSupportedResponse: "Version Not Supported Response"}
	for request, procedure := range map[uint8]string{
		message.MsgTypeHeartbeatRequest:            "Heartbeat",
		message.MsgTypeAssociationSetupRequest:     "Association Setup",
		message.MsgTypeAssociationUpdateRequest:    "Association Update",
		message.MsgTypeAssociationReleaseRequest:   "Association Release",
		message.MsgTypeNodeReportRequest:           "Node Report",
		message.MsgTypeSessionEstablishmentRequest: "Session Establishment",
		message.MsgTypeSessionModificationRequest:  "Session Modification",
		message.MsgTypeSessionDeletionRequest:      "Session Deletion",
		message.MsgTypeSessionReportRequest:        "Session Report",
	} {
		all[request], all[request+1] = procedure+" Request", procedure+" Response"
	}
	return all
}()

// Names returns the names of the messages that this package knows.
func Names() []string { return slices.Collect(maps.Values(names)) }

// Name returns the message's name in TS 29.244 table 7.3-1.
func (m Message) Name() string {
	if name, ok := names[m.Type]; ok {
		return name
	}
	return fmt.Sprintf("PFCP message %d", m.Type)
}

// Find returns the first IE at a path of types, each inside the one before, or nil.
func (m Message) Find(path ...uint16) *ie.IE {
	found := &ie.IE{ChildIEs: m.IEs}
	for _, kind := range path {
		i := slices.IndexFunc(found.ChildIEs, func(child *ie.IE) bool { return child.Type == kind })
		if i < 0 {
			return nil
		}
		found = found.ChildIEs[i]
	}
	return found
}

// Groups returns the contents of each grouped IE of the given types, for Find and Number to search.
func (m Message) Groups(kinds ...uint16) []Message {
	var groups []Message
	for _, i := range m.IEs {
		if slices.Contains(kinds, i.Type) {
			groups = append(groups, Message{IEs: i.ChildIEs})
		}
	}
	return groups
}

// Number returns the value of the IE at a path as a big-endian number, or zero if it is absent.
func (m Message) Number(path ...uint16) (n uint64) {
	if i := m.Find(path...); i != nil {
		for _, octet := range i.Payload {
			n = n<<8 | uint64(octet)
		}
	}
	return n
}

// Cause returns the message's Cause, or zero if it has none.
func (m Message) Cause() uint8 { return uint8(m.Number(ie.Cause)) }

func (m Message) marshal() ([]byte, error) {
	header := message.NewHeader(1, 0, 0, flag(m.Type >= message.MsgTypeSessionEstablishmentRequest, 1), m.Type, m.SEID, m.Sequence, 0,
		appendIEs(make([]byte, 0, sizeOf(m.IEs)), m.IEs))
	return header.Marshal()
}

// sizeOf returns an upper bound on the encoded size of some IEs.
func sizeOf(ies []*ie.IE) (size int) {
	const longestHeader = 6
	for _, i := range ies {
		if i != nil {
			size += longestHeader + len(i.Payload)
		}
	}
	return size
}

// appendIEs encodes IEs onto b, and skips those that are nil.
func appendIEs(b []byte, ies []*ie.IE) []byte {
	for _, i := range ies {
		if i == nil {
			continue
		}
		b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, i.Type), i.Length)
		if i.IsVendorSpecific() {
			b = binary.BigEndian.AppendUint16(b, i.EnterpriseID)
		}
		b = append(b, i.Payload...)
	}
	return b
}

// parse returns a datagram's messages, up to the first that is malformed.
func parse(b []byte, peer netip.AddrPort) (messages []Message) {
	defer func() { _ = recover() }() // go-pfcp panics on some wrong length fields.
	const fixedHeader = 4
	for len(b) >= fixedHeader {
		size := fixedHeader + int(binary.BigEndian.Uint16(b[2:]))
		if size > len(b) {
			break
		}
		g, err := message.ParseGeneric(b[:size:size])
		if err != nil {
			break
		}
		messages = append(messages, Message{Peer: peer, Type: g.Type, SEID: g.SEID(), Sequence: g.Sequence(), IEs: g.IEs})
		b = b[size:]
	}
	return messages
}

// A Refusal is a response whose Cause is not acceptance.
type Refusal struct{ Response Message }

// causes are those of TS 29.244 table 8.2.1-1 that refuse.
var causes = map[uint8]string{
	0: "no Cause IE", 64: "Request rejected", 65: "Session context not found", 66: "Mandatory IE missing",
	67: "Conditional IE missing", 68: "Invalid length", 69: "Mandatory IE incorrect", 70: "Invalid Forwarding Policy",
	71: "Invalid F-TEID allocation option", 72: "No established PFCP Association", 73: "Rule creation/modification Failure",
	74: "PFCP entity in congestion", 75: "No resources available", 76: "Service not supported", 77: "System failure",
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("refused with cause %d", r.Response.Cause())
	if name, ok := causes[r.Response.Cause()]; ok {
		text += " (" + name + ")"
	}
	if kind := r.Response.Number(ie.OffendingIE); kind != 0 {
		text += fmt.Sprintf(", Offending IE %d", kind)
	}
	if rule := r.Response.Find(ie.FailedRuleID); rule != nil {
		text += fmt.Sprintf(", Failed Rule ID %x", rule.Payload)
	}
	return text + "; the UPF's log should say why"
}
