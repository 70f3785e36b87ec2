package session

import "net/netip"

// Interface is a Source or Destination Interface (TS 29.244 clauses 8.2.2 and 8.2.24).
type Interface uint8

// The values are those on the wire.
const (
	Access Interface = iota
	Core
	N6LAN
	CPFunction
)

func (i Interface) String() string {
	return [...]string{"Access", "Core", "N6-LAN", "CP-function"}[i]
}

// Reference is what the 3GPP Interface Type (TS 29.244 clause 8.2.118) says of a tunnel.
type Reference uint8

// 4G tunnels carry no PDU Session Container. N9 and S5-U use the UPF's N9 address.
const (
	Unstated Reference = iota
	N3
	N9
	S1U // and every other tunnel to a 4G or older access node
	S5U // and every other tunnel between 4G or older gateways
	// SGWOrUPF is the tunnel to a gateway that forwards data in a handover. It may be 4G's or 5G's.
	SGWOrUPF
)

// An FTEID is one end of a GTP-U tunnel, with an address of either family or both.
type FTEID struct {
	TEID   uint32
	V4, V6 netip.Addr
}

// IsValid reports whether f names a tunnel.
func (f FTEID) IsValid() bool { return f.V4.IsValid() || f.V6.IsValid() }

// A UEAddress is an IPv4 address, an IPv6 prefix, both or neither.
type UEAddress struct {
	V4 netip.Addr
	V6 netip.Prefix // as signalled: the interface identifier may be set
}

// Prefixes lists the addresses as masked prefixes.
func (u UEAddress) Prefixes() []netip.Prefix { return u.appendTo(nil) }

func (u UEAddress) appendTo(all []netip.Prefix) []netip.Prefix {
	if u.V4.IsValid() {
		all = append(all, netip.PrefixFrom(u.V4, 32))
	}
	if u.V6.IsValid() {
		all = append(all, u.V6.Masked())
	}
	return all
}

// A PDR is a Packet Detection Rule with its PDI. Of two PDRs with one precedence,
// the lower ID wins.
type PDR struct {
	ID         uint16
	Source     Interface
	Reference  Reference
	Precedence uint32
	FAR        uint32 // always names a FAR of the session

	// Local is the tunnel that packets arrive on. OnTunnel and OnN6 place a PDR that has none.
	Local           FTEID
	NetworkInstance string
	UE              UEAddress
	FramedRoutes    []netip.Prefix // masked
	QFIs            uint64         // bit n for QFI n; none matches any
	Filters         []Filter       // one must match; none matches any packet

	// DeleteContainer is the GTP-U Extension Header Deletion of Outer Header Removal.
	DeleteContainer bool

	QERs []uint32 // each names a QER of the session, once
	URRs []uint32 // each once; an ID that names no URR counts nothing
}

// Prefixes lists the UE addresses and framed routes that the PDR names.
func (p *PDR) Prefixes() []netip.Prefix {
	return append(p.UE.Prefixes(), p.FramedRoutes...)
}

// A Filter is an SDF filter (TS 29.244 clause 8.2.5), with its ends named so that
// it reads the same in both directions. The zero Filter matches every packet.
type Filter struct {
	Remote, UE Endpoint

	ID           uint32 // SDF Filter ID
	SPI          uint32
	FlowLabel    uint32
	Protocol     uint8
	ToS, ToSMask uint8

	HasID, HasSPI, HasFlowLabel, HasProtocol bool
}

// An Endpoint is one end of a flow.
type Endpoint struct {
	// Prefix is masked. It is unset for "any", and for "assigned" too, since the PDI and
	// the source check already tie a packet to its UE.
	Prefix netip.Prefix
	Ports  []PortRange // none matches any packet, with ports or without
}

// A PortRange includes both of its ends.
type PortRange struct{ Low, High uint16 }
