package epc

import (
	"encoding/binary"
	"fmt"
	"io"
	"slices"
)

// The commands and AVPs of RFC 6733 and RFC 4006 that the stand-in uses.
const (
	commandCapabilitiesExchange = 257
	commandCreditControl        = 272

	avpHostIPAddress     = 257
	avpAuthApplicationID = 258
	avpSessionID         = 263
	avpOriginHost        = 264
	avpVendorID          = 266
	avpResultCode        = 268
	avpProductName       = 269
	avpOriginRealm       = 296

	avpInputOctets                   = 412
	avpOutputOctets                  = 414
	avpRequestNumber                 = 415
	avpRequestType                   = 416
	avpTime                          = 420
	avpTotalOctets                   = 421
	avpGrantedServiceUnit            = 431
	avpUsedServiceUnit               = 446
	avpValidityTime                  = 448
	avpMultipleServicesCreditControl = 456

	// These are 3GPP's own (TS 32.299).
	avpTimeQuotaThreshold   = 868
	avpVolumeQuotaThreshold = 869
	avpReportingReason      = 872
)

const (
	diameterHeaderLength = 20
	maxDiameterLength    = 1 << 16

	flagRequest   = 0x80 // of a message
	flagVendor    = 0x80 // of an AVP
	flagMandatory = 0x40
)

// A diameterMessage is a header (RFC 6733 clause 3) and the octets of its AVPs.
type diameterMessage struct {
	header [diameterHeaderLength]byte
	avps   avps
}

func readDiameter(from io.Reader) (m diameterMessage, err error) {
	_, err = io.ReadFull(from, m.header[:])
	if err != nil {
		return m, err
	}
	length := uint24(m.header[1:])
	if length < diameterHeaderLength || length > maxDiameterLength {
		return m, fmt.Errorf("a Diameter message claims %d octets", length)
	}
	m.avps = make(avps, length-diameterHeaderLength)
	_, err = io.ReadFull(from, m.avps)
	return m, err
}

func (m diameterMessage) command() int { return uint24(m.header[5:]) }

func (m diameterMessage) application() uint32 { return binary.BigEndian.Uint32(m.header[8:]) }

// answer returns the octets of the answer to a request.
func (m diameterMessage) answer(body avps) []byte {
	const version = 1
	binary.BigEndian.PutUint32(m.header[:], version<<24|uint32(diameterHeaderLength+len(body)))
	m.header[4] &^= flagRequest
	return append(m.header[:], body...)
}

// avps are the octets of a run of AVPs (RFC 6733 clause 4.1), or of one AVP's value.
type avps []byte

// avp encodes one AVP with no vendor. Several values make a grouped one.
func avp(code uint32, values ...avps) avps {
	value := slices.Concat(values...)
	b := binary.BigEndian.AppendUint32(nil, code)
	flags := uint32(flagMandatory)
	if code == avpProductName {
		flags = 0 // clause 4.5
	}
	b = binary.BigEndian.AppendUint32(b, flags<<24|uint32(8+len(value)))
	return slices.Concat(b, value, make([]byte, -len(value)&3))
}

// avp3GPP encodes one of 3GPP's AVPs.
func avp3GPP(code uint32, value avps) avps {
	const vendor3GPP = 10415
	encoded := avp(code, unsigned32(vendor3GPP), value)
	encoded[4] |= flagVendor
	return encoded
}

func unsigned32(n uint32) avps { return binary.BigEndian.AppendUint32(nil, n) }

func unsigned64(n uint64) avps { return binary.BigEndian.AppendUint64(nil, n) }

// find returns the value of the first AVP with the code, or nil.
func (a avps) find(code uint32) avps {
	for len(a) >= 8 {
		start := 8
		if a[4]&flagVendor != 0 {
			start += 4
		}
		end := uint24(a[5:])
		if end < start || end > len(a) {
			return nil
		}
		if binary.BigEndian.Uint32(a) == code {
			return a[start:end]
		}
		a = a[min((end+3)&^3, len(a)):]
	}
	return nil
}

// number reads an unsigned value of either width. An absent one is zero.
func (a avps) number() (n uint64) {
	for _, octet := range a {
		n = n<<8 | uint64(octet)
	}
	return n
}

func uint24(b []byte) int { return int(avps(b[:3]).number()) }
