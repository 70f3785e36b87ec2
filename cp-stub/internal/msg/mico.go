package msg

import (
	"errors"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/topology"
)

// In this file, the fields whose names end in Until or At are readings of the scenario's clock.

var (
	// ErrReleased answers a UE that took itself for connected. It starts again from idle.
	ErrReleased = errors.New("the connection was released meanwhile")
	// ErrRegisterAgain answers a UE whose registration has moved to another AMF, or has ended.
	ErrRegisterAgain = errors.New("the UE is not registered at this AMF")
	// ErrServiceRejected follows a Service Reject.
	ErrServiceRejected = errors.New("the service request was rejected")
)

// A RegistrationType says why a UE registers, where MICO is negotiated.
type RegistrationType string

// The types (TS 24.501 clause 9.11.3.7).
const (
	Initial  RegistrationType = "initial"
	Mobility RegistrationType = "mobility"
	Periodic RegistrationType = "periodic"
)

// The user-plane states of a MICO UE, in neither of which downlink is reported.
const (
	Asleep UPState = "ASLEEP"
	Waking UPState = "WAKING" // The UE may be sending already, so a reply is buffered and not dropped.
)

// A Delivery is what an application may have for a UE.
type Delivery string

// Data is the one that does not travel in NAS.
const Data Delivery = "data"

// Between a UE and the AMF (TS 24.501) or a gNB (TS 38.331).
type (
	// RegistrationComplete confirms an accept. The AMF then releases a UE that has no use for the connection.
	RegistrationComplete struct{ bus.OneWay }
	// ServiceReject says that the sessions could not be activated.
	ServiceReject struct {
		bus.OneWay
		Cause string
	}
	// EndOfCommunication says that the UE has finished.
	EndOfCommunication struct{ bus.OneWay }
	// RRCReleaseRequest says so to the gNB.
	RRCReleaseRequest struct{ bus.OneWay }
	// RadioBearerSetup lets a session's uplink flow.
	RadioBearerSetup struct {
		bus.OneWay
		Session uint8
	}
	// DownlinkNASTransport carries an SMS or a location request.
	DownlinkNASTransport struct {
		bus.OneWay
		Payload Delivery
	}
)

// Between the AMF and a gNB.
type (
	// MICONotification tells the gNB of a UE's mode.
	MICONotification struct {
		bus.Returns[MICONotificationAcknowledge]
		UE      string
		Profile mico.Profile
	}
	// MICONotificationAcknowledge answers it.
	MICONotificationAcknowledge struct{}
	// MICOIndication does the same beside a Registration Accept, with no answer.
	MICOIndication struct {
		bus.OneWay
		UE      string
		Profile mico.Profile
	}
	// MTDataIndicator says, for one connection, that downlink is expected.
	MTDataIndicator struct {
		bus.OneWay
		UE        string
		Hold      time.Duration
		OpenUntil time.Duration // another party closes a window then
		CloseAt   time.Duration // the gNB does
	}
	// DataPending puts off a release for inactivity.
	DataPending struct {
		bus.Returns[DataPendingAcknowledge]
		UE    string
		Until time.Duration
	}
	// DataPendingAcknowledge answers it.
	DataPendingAcknowledge struct{}
	// AssistanceInformation is the expected UE behaviour (TS 38.413 clause 9.3.1.93).
	AssistanceInformation struct {
		bus.OneWay
		UE          string
		Interval    time.Duration // between bursts of data
		ActiveUntil time.Duration
		Targets     []string // of handovers
	}
	// ActivityReport says which of a UE's traffic has ended. With neither, uplink has begun again.
	ActivityReport struct {
		bus.OneWay
		UE               string
		MOEnded, MTEnded bool
	}
)

// Between the core's functions (TS 29.503, TS 29.507, TS 29.518).
type (
	// LocationUpdateRequest tells the UDM which AMF serves a UE.
	LocationUpdateRequest struct {
		bus.Returns[LocationUpdateResponse]
		UE string
	}
	// LocationUpdateResponse holds its pattern, and what the old AMF had not delivered.
	LocationUpdateResponse struct {
		Pattern  *topology.Pattern
		Deferred []Delivery
	}
	// CancelLocationRequest is from the UDM to that old AMF.
	CancelLocationRequest struct {
		bus.Returns[CancelLocationResponse]
		UE string
	}
	// CancelLocationResponse answers it.
	CancelLocationResponse struct{ Deferred []Delivery }
	// PurgeUE tells the UDM that an AMF has deregistered a UE.
	PurgeUE struct {
		bus.OneWay
		UE string
	}
	// PatternRequest asks the UDM for a pattern.
	PatternRequest struct {
		bus.Returns[PatternResponse]
		UE string
	}
	// PatternResponse answers it.
	PatternResponse struct{ Pattern *topology.Pattern }
	// PatternUpdate goes from an application through the PCF and the UDM to the AMF.
	PatternUpdate struct {
		bus.OneWay
		UE      string
		Pattern *topology.Pattern
	}
	// AMPolicyRequest makes or renews a UE's context at the PCF.
	AMPolicyRequest struct {
		bus.Returns[AMPolicyResponse]
		UE     string
		Inputs mico.Inputs
	}
	// AMPolicyResponse has a verdict if the PCF decides.
	AMPolicyResponse struct {
		Barred bool
		MICO   *mico.Verdict
	}
	// AMPolicyTermination ends that context.
	AMPolicyTermination struct {
		bus.OneWay
		UE string
	}
	// DeliveryRequest goes from an application through the UDM to the AMF.
	DeliveryRequest struct {
		bus.Returns[DeliveryResponse]
		UE      string
		Payload Delivery
	}
	// DeliveryResponse says "delivered", "paging", "deferred" or "refused".
	DeliveryResponse struct{ Outcome string }
	// N1N2TransferFailureNotification tells an SMF that the UE cannot be paged.
	N1N2TransferFailureNotification struct {
		bus.OneWay
		Session SessionID
	}
)
