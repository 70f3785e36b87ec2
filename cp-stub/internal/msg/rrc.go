package msg

import (
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/topology"
)

// Between a UE and a gNB (TS 38.331).
type (
	// RRCSetupRequest connects an idle UE.
	RRCSetupRequest struct {
		bus.Returns[RRCSetup]
		Downlink Radio
		AMF      string           // where the UE is registered
		Slices   []topology.Slice // of its sessions
	}
	// RRCSetup also names the AMF to which the gNB relays NAS.
	RRCSetup struct {
		AMF        string
		Uplink     Radio
		Inactivity time.Duration // the gNB's timer
	}
	// MeasurementReport names the cell that the UE now hears best.
	MeasurementReport struct {
		bus.OneWay
		Best string
	}
	// RRCReconfiguration commands a handover.
	RRCReconfiguration struct {
		bus.OneWay
		Target string
		Grant  *Grant // if the AMF changes
		Uplink Radio
	}
	// RRCReconfigurationComplete tells the target that the UE has arrived.
	RRCReconfigurationComplete struct {
		bus.OneWay
		Waiting *Packet // uplink that the UE had ready
	}
	// RRCRelease sends the UE to idle.
	RRCRelease struct{ bus.OneWay }
)
