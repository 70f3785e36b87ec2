package epc

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"
)

// ControlPort is where a GTPv2-C entity listens.
const ControlPort = 2123

// The messages and IEs of TS 29.274 that the stand-in uses.
const (
	createSessionRequest = 32
	deleteSessionRequest = 36

	ieIMSI           = 1
	ieCause          = 2
	ieAPN            = 71
	ieEBI            = 73
	iePAA            = 79
	ieBearerQoS      = 80
	ieRATType        = 82
	ieServingNetwork = 83
	ieULI            = 86
	ieFTEID          = 87
	ieBearerContext  = 93
	iePDNType        = 99

	interfaceS5SGWUser    = 4
	interfaceS5SGWControl = 6

	causeAccepted = 16
	defaultBearer = 5
	headerLength  = 12
)

// A Tunnel is an F-TEID with an IPv4 address.
type Tunnel struct {
	Addr netip.Addr
	TEID uint32
}

// A PDNConnection is what the PGW-C gave for a default bearer.
type PDNConnection struct {
	UE      netip.Addr
	Uplink  Tunnel // at the PGW-U
	control Tunnel
}

// An SGW is the control plane of an SGW with one subscriber.
type SGW struct {
	Conn     *net.UDPConn // on ControlPort
	PGW      netip.Addr
	sequence uint32
}

// CreateSession asks for an IPv4 PDN connection whose downlink goes to the tunnel.
func (s *SGW) CreateSession(apn string, downlink Tunnel) (pdn PDNConnection, err error) {
	const (
		eutran     = 6
		ipv4       = 1
		taiAndECGI = 0x18
		priority   = 8 << 2
		qci        = 9
	)
	plmn := []byte{0x00, 0xf1, 0x10} // 001/01
	control := Tunnel{Addr: s.Conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), TEID: 1}
	response, err := s.ask(createSessionRequest, 0,
		ie(ieIMSI, 0, []byte{0x00, 0x01, 0x01, 0, 0, 0, 0, 0xf1}),
		ie(ieULI, 0, []byte{taiAndECGI}, plmn, []byte{0, 1}, plmn, []byte{0, 0, 0, 1}),
		ie(ieServingNetwork, 0, plmn),
		ie(ieRATType, 0, []byte{eutran}),
		ie(ieFTEID, 0, control.encode(interfaceS5SGWControl)),
		ie(ieAPN, 0, []byte{byte(len(apn))}, []byte(apn)),
		ie(iePDNType, 0, []byte{ipv4}),
		ie(iePAA, 0, []byte{ipv4, 0, 0, 0, 0}),
		ie(ieBearerContext, 0,
			ie(ieEBI, 0, []byte{defaultBearer}),
			ie(ieFTEID, 2, downlink.encode(interfaceS5SGWUser)),
			ie(ieBearerQoS, 0, []byte{priority, qci}, make([]byte, 20)),
		),
	)
	if err != nil {
		return pdn, err
	}
	paa := findIE(response, iePAA)
	pdn.control = decodeTunnel(findIE(response, ieFTEID))
	pdn.Uplink = decodeTunnel(findIE(findIE(response, ieBearerContext), ieFTEID))
	if len(paa) != 5 || !pdn.control.Addr.IsValid() || !pdn.Uplink.Addr.IsValid() {
		return pdn, fmt.Errorf("the Create Session Response lacks an IPv4 address or F-TEID: % x", response)
	}
	pdn.UE = netip.AddrFrom4([4]byte(paa[1:]))
	return pdn, nil
}

// DeleteSession ends a PDN connection.
func (s *SGW) DeleteSession(pdn PDNConnection) error {
	_, err := s.ask(deleteSessionRequest, pdn.control.TEID, ie(ieEBI, 0, []byte{defaultBearer}))
	return err
}

// ask sends a request once, and returns the IEs of a response that accepts it.
func (s *SGW) ask(messageType byte, teid uint32, ies ...[]byte) (response []byte, err error) {
	const version2WithTEID = 0x48
	body := slices.Concat(ies...)
	s.sequence++
	request := []byte{version2WithTEID, messageType}
	request = binary.BigEndian.AppendUint16(request, uint16(headerLength-4+len(body)))
	request = binary.BigEndian.AppendUint32(request, teid)
	request = binary.BigEndian.AppendUint32(request, s.sequence<<8)
	_, err = s.Conn.WriteToUDPAddrPort(append(request, body...), netip.AddrPortFrom(s.PGW, ControlPort))
	if err != nil {
		return nil, err
	}

	err = s.Conn.SetReadDeadline(time.Now().Add(30 * time.Second))
	if err != nil {
		return nil, err
	}
	datagram := make([]byte, 2048)
	n, err := s.Conn.Read(datagram)
	if err != nil {
		return nil, fmt.Errorf("no response to GTPv2-C message %d: %w", messageType, err)
	}
	if n < headerLength || datagram[1] != messageType+1 {
		return nil, fmt.Errorf("GTPv2-C message %d was answered with % x", messageType, datagram[:n])
	}
	response = datagram[headerLength:n]
	cause := findIE(response, ieCause)
	if len(cause) == 0 || cause[0] != causeAccepted {
		return nil, fmt.Errorf("GTPv2-C message %d was refused with cause %v", messageType, cause)
	}
	return response, nil
}

// ie encodes one IE. Several values are joined, as in a grouped one.
func ie(ieType, instance byte, values ...[]byte) []byte {
	value := slices.Concat(values...)
	return append([]byte{ieType, byte(len(value) >> 8), byte(len(value)), instance}, value...)
}

// findIE returns the value of the first IE of a type, or nil.
func findIE(ies []byte, ieType byte) []byte {
	for len(ies) >= 4 {
		end := 4 + int(binary.BigEndian.Uint16(ies[1:]))
		if end > len(ies) {
			return nil
		}
		if ies[0] == ieType {
			return ies[4:end]
		}
		ies = ies[end:]
	}
	return nil
}

const fteidHasIPv4 = 0x80

func (t Tunnel) encode(interfaceType byte) []byte {
	b := binary.BigEndian.AppendUint32([]byte{fteidHasIPv4 | interfaceType}, t.TEID)
	return append(b, t.Addr.AsSlice()...)
}

func decodeTunnel(fteid []byte) Tunnel {
	if len(fteid) < 9 || fteid[0]&fteidHasIPv4 == 0 {
		return Tunnel{}
	}
	return Tunnel{Addr: netip.AddrFrom4([4]byte(fteid[5:])), TEID: binary.BigEndian.Uint32(fteid[1:])}
}
