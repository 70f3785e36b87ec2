// Package gtpu reads and writes the GTP-U messages of TS 29.281 that Go code handles.
package gtpu

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// Port is where every GTP-U entity listens.
const Port = 2152

// Type is a message type (TS 29.281 table 6.1-1).
type Type uint8

// The message types in use.
const (
	EchoRequest     Type = 1
	EchoResponse    Type = 2
	ErrorIndication Type = 26
	ExtensionsKnown Type = 31 // Supported Extension Headers Notification
	EndMarker       Type = 254
	GPDU            Type = 255
)

// Extension header types (TS 29.281 figure 5.2.1-3).
const (
	ExtUDPPort   = 0x40
	ExtContainer = 0x85
	ExtPDCP      = 0xc0
)

const (
	flagsV1       = 0x30 // version 1, protocol type GTP
	flagExtension = 0x04
	flagSequence  = 0x02
	flagsOptional = 0x07
	headerSize    = 8
)

// A Message is a GTP-U message. A parsed one points into its datagram.
type Message struct {
	Type        Type
	TEID        uint32
	Sequence    uint16
	HasSequence bool
	Extensions  []Extension
	Payload     []byte // the user's packet, or information elements
}

// An Extension is an extension header without its length and next-type octets.
type Extension struct {
	Type    uint8
	Content []byte // Append pads it
}

// Append adds the message's octets to b.
func (m Message) Append(b []byte) []byte {
	start, flags := len(b), byte(flagsV1)
	if m.HasSequence {
		flags |= flagSequence
	}
	if len(m.Extensions) > 0 {
		flags |= flagExtension
	}
	b = binary.BigEndian.AppendUint32(append(b, flags, byte(m.Type), 0, 0), m.TEID)
	if flags&flagsOptional != 0 {
		b = append(binary.BigEndian.AppendUint16(b, m.Sequence), 0)
		for _, e := range m.Extensions {
			words := (len(e.Content) + 2 + 3) / 4
			b = append(append(b, e.Type, byte(words)), e.Content...)
			b = append(b, make([]byte, words*4-2-len(e.Content))...)
		}
		b = append(b, 0)
	}
	b = append(b, m.Payload...)
	binary.BigEndian.PutUint16(b[start+2:], uint16(len(b)-start-headerSize))
	return b
}

// TEIDOf reads the TEID of a message that may be cut short after its mandatory header.
func TEIDOf(b []byte) uint32 { return binary.BigEndian.Uint32(b[4:]) }

// Parse reads one message from a UDP payload.
func Parse(b []byte) (Message, error) {
	if len(b) < headerSize || b[0]&0xf0 != flagsV1 {
		return Message{}, errors.New("not a GTPv1-U header")
	}
	m := Message{Type: Type(b[1]), TEID: TEIDOf(b)}
	flags, length, rest := b[0], int(binary.BigEndian.Uint16(b[2:])), b[headerSize:]
	if length > len(rest) {
		return Message{}, fmt.Errorf("GTP-U length is %d, but %d octets follow the header", length, len(rest))
	}
	rest = rest[:length]
	if flags&flagsOptional == 0 {
		m.Payload = rest
		return m, nil
	}
	if len(rest) < 4 {
		return Message{}, errors.New("GTP-U header ends before its optional fields")
	}
	m.HasSequence = flags&flagSequence != 0
	if m.HasSequence {
		m.Sequence = binary.BigEndian.Uint16(rest)
	}
	next := rest[3]
	for rest = rest[4:]; flags&flagExtension != 0 && next != 0; {
		if len(rest) == 0 || rest[0] == 0 || int(rest[0])*4 > len(rest) {
			return Message{}, fmt.Errorf("GTP-U extension header %#x has a false length", next)
		}
		size := int(rest[0]) * 4
		m.Extensions = append(m.Extensions, Extension{next, rest[1 : size-1]})
		next, rest = rest[size-1], rest[size:]
	}
	m.Payload = rest
	return m, nil
}

// Container returns a PDU Session Container (TS 38.415 clause 5.5.2) that holds only a QFI.
func Container(uplink bool, qfi uint8) Extension {
	if uplink {
		return Extension{ExtContainer, []byte{0x10, qfi}}
	}
	return Extension{ExtContainer, []byte{0, qfi}}
}

// QFI returns the QFI of the message's PDU Session Container, if it has one.
func (m Message) QFI() (uint8, bool) {
	for _, e := range m.Extensions {
		if e.Type == ExtContainer {
			return e.Content[1] & 0x3f, true
		}
	}
	return 0, false
}
