package msg

import (
	"fmt"
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/topology"
)

// An Anchorage is what an I-SMF needs to know of a session's anchor.
type Anchorage struct {
	Subscription topology.Session
	Addresses    []netip.Addr
	Uplink       Tunnel // the anchor's end of N9
}

func (a *Anchorage) String() string {
	return fmt.Sprintf("%v with %v at %s", a.Addresses, a.Subscription.AllFlows(), a.Uplink)
}

// Between an I-SMF and the anchor's SMF (TS 29.502), in either direction.
type (
	// PDUSessionCreateRequest from an I-SMF asks for an anchor. Without Downlink it is from the anchor's SMF, and asks for an I-UPF.
	PDUSessionCreateRequest struct {
		bus.Returns[PDUSessionCreateResponse]
		Session  SessionID
		DNN      string
		Type     topology.SessionType
		GNB, AMF string
		Replaces uint8
		Downlink Tunnel // the I-UPF's end of N9
	}
	// PDUSessionCreateResponse gives the anchor, or else the I-UPF's ends of N3 and N9.
	PDUSessionCreateResponse struct {
		Anchorage        *Anchorage
		Uplink, Downlink Tunnel
	}
	// PDUSessionUpdateRequest says that its sender is now the I-SMF. With Anchorage it is from the anchor's SMF.
	PDUSessionUpdateRequest struct {
		bus.Returns[PDUSessionUpdateResponse]
		Session          SessionID
		GNB, Source, AMF string
		Downlink         Tunnel
		Anchorage        *Anchorage
		Restore          bool // it was the I-SMF before a move that has failed
	}
	// PDUSessionUpdateResponse gives the anchor to an I-SMF.
	PDUSessionUpdateResponse struct{ Anchorage *Anchorage }
)

// With the NRF (TS 29.510).
type (
	// SMFRegister makes an SMF's domain known, in place of what was.
	SMFRegister struct {
		bus.OneWay
		Domain topology.Domain
	}
	// SMFDiscoveryRequest asks about a UE's location.
	SMFDiscoveryRequest struct {
		bus.Returns[SMFDiscoveryResponse]
		Query topology.DomainQuery
	}
	// SMFDiscoveryResponse has the NRF's choice, the domains there, or both.
	SMFDiscoveryResponse struct {
		Chosen  []string // at most one
		Domains []topology.Domain
	}
)
