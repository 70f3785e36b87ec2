package msg

import (
	"net/netip"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/topology"
)

// Between a UE and the AMF (TS 24.501). The field GNB stands for the location that the RAN adds.
type (
	// RegistrationRequest makes the UE known.
	RegistrationRequest struct {
		bus.Returns[RegistrationAccept]
		GNB string
	}
	// RegistrationAccept answers it.
	RegistrationAccept struct{}
	// ServiceRequest activates the sessions of a UE that was idle.
	ServiceRequest struct {
		bus.Returns[ServiceAccept]
		GNB string
	}
	// ServiceAccept answers it.
	ServiceAccept struct{}
	// PDUSessionEstablishmentRequest asks for a session.
	PDUSessionEstablishmentRequest struct {
		bus.Returns[PDUSessionEstablishmentAccept]
		Number uint8
		DNN    string
		Type   topology.SessionType
	}
	// PDUSessionEstablishmentAccept gives the UE its addresses.
	PDUSessionEstablishmentAccept struct{ Addresses []netip.Addr }
	// PDUSessionReleaseRequest gives a session up.
	PDUSessionReleaseRequest struct {
		bus.Returns[PDUSessionReleaseCommand]
		Number uint8
	}
	// PDUSessionReleaseCommand answers it.
	PDUSessionReleaseCommand struct{}
)
