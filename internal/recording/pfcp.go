package recording

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// A Message is a PFCP message. Unlike go-pfcp's types, it gives back exactly the octets that
// it was read from, empty IEs included, and those are what an SMF's oddities consist of.
type Message struct {
	Type     uint8
	SEID     uint64
	Sequence uint32
	Priority *uint8
	IEs      IEs
}

// An IE has a value, or other IEs if its type is grouped.
type IE struct {
	Type  uint16
	Value []byte
	Group IEs
}

// IEs are in the order of the wire.
type IEs []IE

// The first octet of the header (TS 29.244 clause 7.2.2).
const (
	version1    = 0x20
	hasPriority = 0x02
	hasSEID     = 0x01
)

// IsSession reports whether the message is about a session, and so has a SEID.
func (m *Message) IsSession() bool { return m.Type >= message.MsgTypeSessionEstablishmentRequest }

// IsRequest goes by table 7.3-1, in which each response follows its request.
func (m *Message) IsRequest() bool {
	if m.Type > message.MsgTypeVersionNotSupportedResponse {
		return m.Type%2 == 0
	}
	return m.Type%2 == 1 && m.Type != message.MsgTypeVersionNotSupportedResponse
}

// Bytes returns the message's datagram.
func (m *Message) Bytes() []byte {
	b := []byte{version1, m.Type, 0, 0}
	if m.IsSession() {
		b[0] |= hasSEID
		b = binary.BigEndian.AppendUint64(b, m.SEID)
	}
	b = binary.BigEndian.AppendUint32(b, m.Sequence<<8)
	if m.Priority != nil {
		b[0] |= hasPriority
		b[len(b)-1] = *m.Priority << 4
	}
	b = m.IEs.append(b)
	binary.BigEndian.PutUint16(b[2:], uint16(len(b)-4))
	return b
}

func (ies IEs) append(b []byte) []byte {
	for _, i := range ies {
		value := i.Group.append(slices.Clone(i.Value))
		b = binary.BigEndian.AppendUint16(b, i.Type)
		b = binary.BigEndian.AppendUint16(b, uint16(len(value)))
		b = append(b, value...)
	}
	return b
}

func parseMessage(datagram []byte) (*Message, error) {
	header, err := message.ParseHeader(datagram)
	if err != nil {
		return nil, err
	}
	m := &Message{Type: header.Type, SEID: header.SEID, Sequence: header.SequenceNumber}
	if header.HasMP() {
		m.Priority = new(header.MessagePriority >> 4)
	}
	m.IEs, err = parseIEs(header.Payload)
	return m, err
}

func parseIEs(b []byte) (ies IEs, err error) {
	for len(b) > 0 {
		if len(b) < 4 || len(b) < 4+int(binary.BigEndian.Uint16(b[2:])) {
			return nil, errors.New("an IE is longer than what holds it")
		}
		end := 4 + int(binary.BigEndian.Uint16(b[2:]))
		i := IE{Type: binary.BigEndian.Uint16(b), Value: b[4:end]}
		if (&ie.IE{Type: i.Type}).IsGrouped() {
			i.Group, err = parseIEs(i.Value)
			if err != nil {
				return nil, err
			}
			i.Value = nil
		}
		ies = append(ies, i)
		b = b[end:]
	}
	return ies, nil
}

// Value returns the value of the first IE of a type, or nil.
func (ies IEs) Value(kind uint16) []byte {
	for _, i := range ies {
		if i.Type == kind {
			return i.Value
		}
	}
	return nil
}

// Rewrite returns a copy in which every IE, at any depth, is what change makes of it. Those
// for which it returns false are left out. It may write to the value that it is given.
func (ies IEs) Rewrite(change func(*IE) (keep bool)) (rewritten IEs) {
	for _, i := range ies {
		i.Value = slices.Clone(i.Value)
		i.Group = i.Group.Rewrite(change)
		if change(&i) {
			rewritten = append(rewritten, i)
		}
	}
	return rewritten
}

// essential are the IEs of a UPF's message on which an SMF acts. The rest depend on the time
// of the run, or may change with a release of the UPF without making a recording false.
var essential = []uint16{
	ie.Cause, ie.OffendingIE, ie.FailedRuleID, ie.NodeID, ie.RecoveryTimeStamp, ie.FSEID,
	ie.CreatedPDR, ie.PDRID, ie.FTEID, ie.UEIPAddress, ie.PFCPAssociationReleaseRequest,
	ie.ReportType, ie.DownlinkDataReport, ie.ErrorIndicationReport,
	ie.UsageReportWithinSessionModificationResponse, ie.UsageReportWithinSessionDeletionResponse,
	ie.UsageReportWithinSessionReportRequest, ie.AdditionalUsageReportsInformation,
	ie.URRID, ie.URSEQN, ie.UsageReportTrigger, ie.VolumeMeasurement,
}
