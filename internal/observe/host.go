package observe

// A HostFault is a setting of the host that stops packets, as the doctor words it.
type HostFault struct{ Cause, Remedy string }

// HostFaults are those that bear on one UE, by the part of its traffic that they stop.
type HostFaults struct {
	Tunnel  []HostFault // GTP-U on N3 and N9
	CP      []HostFault // GTP-U between the SMF and the N4 address
	Route   []HostFault // the route of its uplink
	Transit []HostFault // its way through the host to the data network, and back

	// Translated is no fault: a NAT rule of the host gives its uplink the host's address.
	Translated bool
}
