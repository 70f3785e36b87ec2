package session

// Action is the part of Apply Action (TS 29.244 clause 8.2.26) that decides a packet's fate.
type Action uint8

// A FAR has exactly one of these.
const (
	Drop Action = iota
	Forward
	Buffer
)

func (a Action) String() string { return [...]string{"drop", "forward", "buffer"}[a] }

// Forwarding is what the 3GPP Interface Type says of data forwarding in a handover.
type Forwarding uint8

// An SMF need not say that a tunnel forwards data: see Session.ForwardsDownlink.
const (
	ForwardingUnstated Forwarding = iota
	DownlinkForwarding
	UplinkForwarding
)

// A FAR is a Forwarding Action Rule.
type FAR struct {
	ID          uint32
	Action      Action
	NotifyCP    bool // NOCP
	Destination Interface
	Reference   Reference
	Forwarding  Forwarding

	// Tunnel is the Outer Header Creation. Forwarding without one goes to N6 if the
	// destination is Core or N6-LAN and the Reference names no tunnel. Otherwise the
	// tunnel is still to come, and packets are dropped.
	Tunnel          FTEID
	NetworkInstance string

	// Transport Level Marking: the bits of ToSMask are set from ToS in the outermost header.
	ToS, ToSMask uint8
}

// ToN6 reports whether the FAR's destination is the data network.
func (f *FAR) ToN6() bool {
	return !f.Tunnel.IsValid() && f.Reference == Unstated && (f.Destination == Core || f.Destination == N6LAN)
}

// A BAR is the part of a Buffering Action Rule that the datapath enforces.
type BAR struct {
	ID uint8
	// Packets is how many the session may buffer, within the UPF's own limit. Zero leaves it to the UPF.
	Packets uint16
}
