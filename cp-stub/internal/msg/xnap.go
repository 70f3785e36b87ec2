package msg

import "hopon/cp-stub/internal/bus"

// Between gNBs (TS 38.423).
type (
	// HandoverRequest asks the target to prepare for a UE.
	HandoverRequest struct {
		bus.Returns[HandoverRequestAcknowledge]
		UE          string
		Resources   []Resource
		Downlink    Radio
		Unmarked    []uint8 // the sessions on shared tunnels, which get no End Marker
		Switched    []uint8 // the sessions whose downlink waits at a new I-UPF already, and is not forwarded
		AMF         string  // the UE's, at the target
		Source      string  // the gNB, if an AMF sends the request
		FromEPS     bool
		Connections []PDNConnection // for an eNB, in place of Resources
	}
	// HandoverRequestAcknowledge gives a tunnel for each session's leftover downlink.
	HandoverRequestAcknowledge struct {
		Forwarding map[uint8]Tunnel
		Uplink     Radio
		Sessions   []SessionSetup   // with FromEPS, in place of those tunnels
		Downlinks  map[uint8]Tunnel // from an eNB: a tunnel for each bearer that it admits, by EBI
	}
	// UEContextRelease tells the source that the handover is over.
	UEContextRelease struct {
		bus.OneWay
		UE string
	}
)
