package interop_test

import (
	"net/netip"
	"testing"

	"github.com/free5gc/nas/nasMessage"
)

// This file has the 5GSM messages of TS 24.501 clause 8.3, which pass between a UE and the SMF.

const (
	pduSessionID = 1 // of every UE's one session

	sessionManagement = 0x2e // the extended protocol discriminator

	establishmentRequestType = 0xc1
	establishmentAcceptType  = 0xc2
	modificationCompleteType = 0xcc
	releaseCommandType       = 0xd3
	releaseCompleteType      = 0xd4
)

func establishmentRequest(ipv6 bool) []byte {
	const (
		transaction    = 1
		fullRate       = 0xff // of integrity protection, each way
		sessionTypeIEI = 0x90
		sscMode1       = 0xa1
	)
	sessionType := nasMessage.PDUSessionTypeIPv4
	if ipv6 {
		sessionType = nasMessage.PDUSessionTypeIPv4IPv6
	}
	return []byte{sessionManagement, pduSessionID, transaction, establishmentRequestType, fullRate, fullRate, sessionTypeIEI | sessionType, sscMode1}
}

// modificationComplete answers a command that the network began, which has no transaction.
func modificationComplete() []byte {
	return []byte{sessionManagement, pduSessionID, 0, modificationCompleteType}
}

func releaseComplete() []byte {
	return []byte{sessionManagement, pduSessionID, 0, releaseCompleteType}
}

// readEstablishmentAccept returns the UE's IPv4 address, and for IPv4v6 its link-local address (clause 9.11.4.10).
func readEstablishmentAccept(t testing.TB, octets []byte) (ipv4, linkLocal netip.Addr) {
	t.Helper()
	if len(octets) < 4 || octets[3] != establishmentAcceptType {
		t.Fatalf("the UE got %x, want a PDU Session Establishment Accept", octets)
	}
	accept := nasMessage.NewPDUSessionEstablishmentAccept(0)
	check(t, accept.DecodePDUSessionEstablishmentAccept(&octets))
	if accept.PDUAddress == nil {
		t.Fatalf("the PDU Session Establishment Accept %x has no address", octets)
	}
	information := accept.GetPDUAddressInformation()
	if accept.GetPDUSessionTypeValue() != nasMessage.PDUSessionTypeIPv4IPv6 {
		return netip.AddrFrom4([4]byte(information[:])), netip.Addr{}
	}
	withInterfaceID := [16]byte{0xfe, 0x80}
	copy(withInterfaceID[8:], information[:8])
	return netip.AddrFrom4([4]byte(information[8:])), netip.AddrFrom16(withInterfaceID)
}
