package session

import "time"

// A QER is a QoS Enforcement Rule.
type QER struct {
	ID               uint32
	Uplink, Downlink Enforcement

	QFI, PPI       uint8
	HasQFI, HasPPI bool
	RQI            bool
}

// Enforcement is what a QER asks of one direction.
type Enforcement struct {
	MBR, GBR uint64 // kbit/s; zero sets no rate

	// Packet Rate: at most Packets in each Period. A zero Period sets no rate.
	Period  time.Duration
	Packets uint16

	Closed bool // Gate Status
}

// Way returns the enforcement of one direction.
func (q *QER) Way(uplink bool) *Enforcement {
	if uplink {
		return &q.Uplink
	}
	return &q.Downlink
}
