package msg

import "hopon/cp-stub/internal/bus"

// A ReleaseReason is why a gNB asks for a release.
type ReleaseReason string

// The reasons.
const (
	Inactivity   ReleaseReason = "inactivity"
	WindowClosed ReleaseReason = "window closed"
	UERequested  ReleaseReason = "UE requested"
)

// Between a gNB and the AMF (TS 38.413).
type (
	// PDUSessionResourceSetupRequest has the gNB carry a session.
	PDUSessionResourceSetupRequest struct {
		bus.Returns[PDUSessionResourceSetupResponse]
		Resource Resource
	}
	// PDUSessionResourceSetupResponse gives the gNB's end of N3.
	PDUSessionResourceSetupResponse struct{ Downlink Tunnel }
	// InitialContextSetupRequest has the gNB carry a UE of a sessionless service.
	InitialContextSetupRequest struct {
		bus.Returns[InitialContextSetupResponse]
		Resource Resource
	}
	// InitialContextSetupResponse answers it.
	InitialContextSetupResponse struct{}
	// PDUSessionResourceModifyRequest comes from the SMF, and gives a session other tunnels.
	PDUSessionResourceModifyRequest struct {
		bus.Returns[PDUSessionResourceModifyResponse]
		Resource Resource
	}
	// PDUSessionResourceModifyResponse answers it.
	PDUSessionResourceModifyResponse struct{}
	// LocationReport says that a UE has come to the gNB, after a handover with no path switch.
	LocationReport struct {
		bus.OneWay
		UE string
	}
	// PDUSessionResourceReleaseCommand has the gNB drop a session.
	PDUSessionResourceReleaseCommand struct {
		bus.Returns[PDUSessionResourceReleaseResponse]
		Session SessionID
	}
	// PDUSessionResourceReleaseResponse answers it.
	PDUSessionResourceReleaseResponse struct{}
	// UEContextReleaseRequest asks that a UE go idle.
	UEContextReleaseRequest struct {
		bus.OneWay
		UE     string
		Reason ReleaseReason
		Left   bool // for the other system, whose handover is over
	}
	// UEContextReleaseCommand has the gNB send a UE to idle.
	UEContextReleaseCommand struct {
		bus.Returns[UEContextReleaseComplete]
		UE   string
		Left bool // as in the request, so the UE is not told
	}
	// UEContextReleaseComplete answers it.
	UEContextReleaseComplete struct{}
	// PathSwitchRequest moves a UE's downlink to the gNB that sends it.
	PathSwitchRequest struct {
		bus.Returns[PathSwitchRequestAcknowledge]
		UE        string
		Downlinks map[uint8]Tunnel
	}
	// PathSwitchRequestAcknowledge answers it.
	PathSwitchRequestAcknowledge struct{}
	// Paging calls an idle UE. Each gNB repeats it over the air.
	Paging struct {
		bus.OneWay
		UE string
	}
)
