// Package wire reads and writes the octets of PFCP (TS 29.244 clauses 7 and 8).
//
// It takes its numbers from go-pfcp but not its parser, which allocates for every IE and
// trusts inner lengths. Here every read is bounded, and nothing is copied.
package wire

import (
	"encoding/binary"
	"errors"

	"github.com/wmnsk/go-pfcp/message"
)

// Port is where a PFCP entity receives requests (clause 4.2.2).
const Port = 8805

// MaxSent is the size of the largest message sent. free5GC and SD-Core read no more.
const MaxSent = 2048

// The first octet of the header (clause 7.2.2.1).
const (
	version     = 1 << 5
	versionMask = 7 << 5
	followOn    = 1 << 2
	hasSEID     = 1 << 0
)

// Errors of Parse. With the last two, the Message has its type and sequence number.
var (
	ErrHeader  = errors.New("the datagram has no PFCP header that suits its message type")
	ErrVersion = errors.New("the PFCP version is not 1")
	ErrLength  = errors.New("the message length does not fit the datagram")
)

// A Message points into the datagram that it came in.
type Message struct {
	Type     uint8
	Sequence uint32
	SEID     uint64
	Body     []byte // the IEs
}

// IsSessionType reports whether messages of that type have a SEID.
func IsSessionType(kind uint8) bool { return kind >= message.MsgTypeSessionEstablishmentRequest }

func headerSize(first byte) int { return 8 + 8*int(first&hasSEID) }

// Parse reads the first message of a datagram, and returns the rest if more are bundled (clause 6.5).
func Parse(b []byte) (m Message, rest []byte, err error) {
	if len(b) == 0 || len(b) < headerSize(b[0]) {
		return m, nil, ErrHeader
	}
	start, end := headerSize(b[0]), 4+int(binary.BigEndian.Uint16(b[2:]))
	m.Type, m.Sequence = b[1], binary.BigEndian.Uint32(b[start-4:])>>8
	if b[0]&hasSEID != 0 {
		m.SEID = binary.BigEndian.Uint64(b[4:])
	}
	switch {
	case b[0]&versionMask != version:
		return m, nil, ErrVersion
	case IsSessionType(m.Type) != (b[0]&hasSEID != 0):
		return m, nil, ErrHeader
	case end < start || end > len(b):
		return m, nil, ErrLength
	}
	m.Body = b[start:end]
	if b[0]&followOn != 0 {
		rest = b[end:]
	}
	return m, rest, nil
}

// Append adds the message to b.
func (m Message) Append(b []byte) []byte {
	first := byte(version)
	if IsSessionType(m.Type) {
		first |= hasSEID
	}
	b = binary.BigEndian.AppendUint16(append(b, first, m.Type), uint16(headerSize(first)-4+len(m.Body)))
	if IsSessionType(m.Type) {
		b = binary.BigEndian.AppendUint64(b, m.SEID)
	}
	return append(binary.BigEndian.AppendUint32(b, m.Sequence<<8), m.Body...)
}

var typeNames = map[uint8]string{
	message.MsgTypeHeartbeatRequest:             "heartbeat_request",
	message.MsgTypeHeartbeatResponse:            "heartbeat_response",
	message.MsgTypePFDManagementRequest:         "pfd_management_request",
	message.MsgTypePFDManagementResponse:        "pfd_management_response",
	message.MsgTypeAssociationSetupRequest:      "association_setup_request",
	message.MsgTypeAssociationSetupResponse:     "association_setup_response",
	message.MsgTypeAssociationUpdateRequest:     "association_update_request",
	message.MsgTypeAssociationUpdateResponse:    "association_update_response",
	message.MsgTypeAssociationReleaseRequest:    "association_release_request",
	message.MsgTypeAssociationReleaseResponse:   "association_release_response",
	message.MsgTypeVersionNotSupportedResponse:  "version_not_supported_response",
	message.MsgTypeNodeReportRequest:            "node_report_request",
	message.MsgTypeNodeReportResponse:           "node_report_response",
	message.MsgTypeSessionSetDeletionRequest:    "session_set_deletion_request",
	message.MsgTypeSessionSetDeletionResponse:   "session_set_deletion_response",
	message.MsgTypeSessionEstablishmentRequest:  "session_establishment_request",
	message.MsgTypeSessionEstablishmentResponse: "session_establishment_response",
	message.MsgTypeSessionModificationRequest:   "session_modification_request",
	message.MsgTypeSessionModificationResponse:  "session_modification_response",
	message.MsgTypeSessionDeletionRequest:       "session_deletion_request",
	message.MsgTypeSessionDeletionResponse:      "session_deletion_response",
	message.MsgTypeSessionReportRequest:         "session_report_request",
	message.MsgTypeSessionReportResponse:        "session_report_response",
}

// TypeName names a message type for logs and metric labels.
func TypeName(kind uint8) string {
	if name, ok := typeNames[kind]; ok {
		return name
	}
	return "unknown"
}
