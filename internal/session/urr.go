package session

import "time"

// A URR is the part of a Usage Reporting Rule that the datapath enforces. Triggers,
// timers and what was already reported are N4's to keep.
type URR struct {
	ID        uint32
	BeforeQoS bool // MBQE: packets that a QER drops count too

	// QuotaFAR, the FAR for quota action, takes the packets that a quota would drop.
	// This URR does not count them.
	HasQuotaFAR bool
	QuotaFAR    uint32

	// Limits take effect with the Change that carries them, unless they equal those of
	// the session's previous Change: then the latest SetLimits stays in force.
	Limits Limits
}

// Limits are absolute: they compare with a URR's Usage since it was created.
type Limits struct {
	EventAt        Volume // reaching any part raises UsageEvent, until Limits move it
	EventAtDropped Count  // the same for Usage.Dropped
	EventAtStopped uint64 // and for Usage.Stopped
	Quota          Volume // reaching any part stops the URR's traffic, both ways, and raises nothing
	Exhausted      bool   // stops it whatever the volume, as a spent time quota does
	StopAt         uint32 // does so from this second of CLOCK_MONOTONIC, in case no agent runs then; zero is never
}

// A Volume is in octets of the inner IP packet. A part that is zero sets no limit.
type Volume struct{ Total, Uplink, Downlink uint64 }

// A Count is an amount of traffic.
type Count struct{ Packets, Bytes uint64 }

// Add returns the sum of two counts.
func (c Count) Add(d Count) Count { return Count{c.Packets + d.Packets, c.Bytes + d.Bytes} }

// Usage is what a URR has counted since its ID appeared in the session. It never falls.
type Usage struct {
	URR              uint32
	Uplink, Downlink Count
	Dropped          Count  // downlink that met one of the URR's PDRs and was not forwarded
	Stopped          uint64 // packets of those PDRs, both ways, that a quota dropped or diverted

	// First is the time of the first packet since the session's usage was last read, and
	// zero if there was none. Last is that of the latest packet, and zero if there never was one.
	First, Last time.Time
}
