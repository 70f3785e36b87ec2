package gtpu

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// Information element types (TS 29.281 table 8.1-1).
const (
	ieRecovery    = 14
	ieTEIDDataI   = 16
	iePeerAddress = 133
	ieExtensions  = 141
	ieFirstTLV    = 128
)

// NewEchoRequest returns an Echo Request.
func NewEchoRequest(sequence uint16) Message {
	return Message{Type: EchoRequest, Sequence: sequence, HasSequence: true}
}

// NewEchoResponse answers an Echo Request. GTP-U's restart counter is always zero.
func NewEchoResponse(request Message) Message {
	return Message{Type: EchoResponse, Sequence: request.Sequence, HasSequence: true, Payload: []byte{ieRecovery, 0}}
}

// NewErrorIndication says that a G-PDU from that UDP port came to local with an unknown TEID.
func NewErrorIndication(teid uint32, local netip.Addr, sourcePort uint16) Message {
	ies := binary.BigEndian.AppendUint32([]byte{ieTEIDDataI}, teid)
	ies = append(append(ies, iePeerAddress, 0, byte(local.BitLen()/8)), local.AsSlice()...)
	port := Extension{ExtUDPPort, binary.BigEndian.AppendUint16(nil, sourcePort)}
	return Message{Type: ErrorIndication, HasSequence: true, Extensions: []Extension{port}, Payload: ies}
}

// NewSupportedExtensions lists the extension headers that must be understood, and are.
func NewSupportedExtensions() Message {
	types := []byte{0x81, 0x82, 0x83, 0x84, ExtContainer, 0x86, ExtPDCP}
	return Message{Type: ExtensionsKnown, HasSequence: true, Payload: append([]byte{ieExtensions, byte(len(types))}, types...)}
}

// UnknownTunnel returns the TEID and address that an Error Indication names.
func (m Message) UnknownTunnel() (teid uint32, peer netip.Addr, err error) {
	hasTEID := false
	for b := m.Payload; len(b) > 0; {
		var start, end int
		switch {
		case b[0] == ieRecovery:
			start, end = 1, 2
		case b[0] == ieTEIDDataI:
			start, end = 1, 5
		case b[0] >= ieFirstTLV && len(b) >= 3:
			start, end = 3, 3+int(binary.BigEndian.Uint16(b[1:]))
		}
		if end == 0 || end > len(b) {
			break
		}
		switch b[0] {
		case ieTEIDDataI:
			teid, hasTEID = binary.BigEndian.Uint32(b[start:]), true
		case iePeerAddress:
			peer, _ = netip.AddrFromSlice(b[start:end])
		}
		b = b[end:]
	}
	if !hasTEID || !peer.IsValid() {
		return 0, netip.Addr{}, errors.New("no TEID Data I or no GTP-U Peer Address in the Error Indication")
	}
	return teid, peer, nil
}
