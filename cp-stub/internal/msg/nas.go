package msg

import (
	"net/netip"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/topology"
)

// Between a UE and the AMF (TS 24.501). The field GNB stands for the location that the RAN adds.
type (
	// RegistrationRequest makes the UE known.
	RegistrationRequest struct {
		bus.Returns[RegistrationAccept]
		GNB     string
		Service string // a sessionless one to join
		OldAMF  string // if the UE has left that one's area
		Fresh   bool   // it has no registration anywhere

		// Where MICO is negotiated:
		Type      RegistrationType
		MICO      mico.Request
		Connected bool    // the UE was connected already
		FollowOn  bool    // it wants to stay connected
		Sessions  []uint8 // those with uplink waiting
	}
	// RegistrationAccept gives the UE its address in that service.
	RegistrationAccept struct {
		Addresses []netip.Addr
		Grant     *Grant // where there are several AMFs
		MICO      *mico.Grant
	}
	// ServiceRequest activates the sessions of a UE that was idle.
	ServiceRequest struct {
		bus.Returns[ServiceAccept]
		GNB string

		// Where MICO is negotiated:
		Connected  bool
		Sessions   []uint8 // all, if nil
		Signalling bool    // activate no session
		Duration   time.Duration
	}
	// ServiceAccept answers it.
	ServiceAccept struct{ Terms mico.Terms }
	// PDUSessionEstablishmentRequest asks for a session.
	PDUSessionEstablishmentRequest struct {
		bus.Returns[PDUSessionEstablishmentAccept]
		Number   uint8
		DNN      string
		Type     topology.SessionType
		Slice    topology.Slice
		Replaces uint8 // the session whose modification command asked for this one
	}
	// PDUSessionEstablishmentAccept gives the UE its addresses.
	PDUSessionEstablishmentAccept struct{ Addresses []netip.Addr }
	// PDUSessionModificationCommand comes from the SMF, and asks for a new session in place of this one.
	// The old one goes first, or else after its address's lifetime (TS 23.502 clause 4.3.5).
	PDUSessionModificationCommand struct {
		bus.Returns[PDUSessionModificationComplete]
		Number   uint8
		Lifetime time.Duration
	}
	// PDUSessionModificationComplete says that the new session is there.
	PDUSessionModificationComplete struct{}
	// PDUSessionReleaseRequest gives a session up.
	PDUSessionReleaseRequest struct {
		bus.Returns[PDUSessionReleaseCommand]
		Number uint8
	}
	// PDUSessionReleaseCommand answers it.
	PDUSessionReleaseCommand struct{}
)
