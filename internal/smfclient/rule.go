package smfclient

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
)

// A Tunnel is one end of a GTP-U tunnel.
type Tunnel struct {
	Addr netip.Addr
	TEID uint32
}

// IsValid reports whether the tunnel has an address.
func (t Tunnel) IsValid() bool { return t.Addr.IsValid() }

func (t Tunnel) String() string { return fmt.Sprintf("TEID %#x at %s", t.TEID, t.Addr) }

// OuterHeaderCreation returns the IE that sends packets into the tunnel.
func (t Tunnel) OuterHeaderCreation() *ie.IE {
	const gtpuIPv4, gtpuIPv6 = 0x0100, 0x0200
	if t.Addr.Is4() {
		return ie.NewOuterHeaderCreation(gtpuIPv4, t.TEID, t.Addr.String(), "", 0, 0, 0)
	}
	return ie.NewOuterHeaderCreation(gtpuIPv6, t.TEID, "", t.Addr.String(), 0, 0, 0)
}

// An Interface is a Source or Destination Interface.
type Interface uint8

// The interfaces that have the same value as source and as destination.
const (
	Access Interface = iota
	Core
	N6LAN
	CPFunction
)

// A Family is the IP version of an F-TEID, as its flag.
type Family uint8

// The families, which may be combined.
const (
	IPv4 Family = 1 << iota
	IPv6
)

// A PDR is a Packet Detection Rule. Zero fields are left out.
type PDR struct {
	ID         uint16
	Precedence uint32
	Source     Interface
	Network    string // Network Instance
	Tunnel     Tunnel // the local F-TEID, whose outer header is removed
	Choose     Family // asks the UPF for an F-TEID instead
	ChooseID   uint8
	UE         []netip.Addr   // at most one of each family
	ChooseUE   Family         // asks the UPF for the UE's addresses instead
	Routes     []netip.Prefix // Framed-Route and Framed-IPv6-Route
	Filters    []string       // such as "permit out 17 from 192.0.2.1 53 to assigned"
	QFI        uint8
	FAR        uint32
	QERs, URRs []uint32
}

// Create returns the Create PDR IE.
func (p PDR) Create() *ie.IE { return group(ie.CreatePDR, p.ies()...) }

// Update returns an Update PDR IE that gives the whole rule.
func (p PDR) Update() *ie.IE { return group(ie.UpdatePDR, p.ies()...) }

// Remove returns the Remove PDR IE.
func (p PDR) Remove() *ie.IE { return ie.NewRemovePDR(ie.NewPDRID(p.ID)) }

func (p PDR) ies() []*ie.IE {
	pdi := append(make([]*ie.IE, 0, 8), ie.NewSourceInterface(uint8(p.Source)), p.fteid(), networkInstance(p.Network), p.ueAddress())
	for _, route := range p.Routes {
		if route.Addr().Is4() {
			pdi = append(pdi, ie.NewFramedRoute(route.String()))
		} else {
			pdi = append(pdi, ie.NewFramedIPv6Route(route.String()))
		}
	}
	for _, filter := range p.Filters {
		pdi = append(pdi, ie.NewSDFFilter(filter, "", "", "", 0))
	}
	pdi = append(pdi, when(p.QFI != 0, ie.NewQFI(p.QFI)))
	ies := append(make([]*ie.IE, 0, 8), ie.NewPDRID(p.ID), ie.NewPrecedence(p.Precedence), group(ie.PDI, pdi...), p.outerHeaderRemoval(), ie.NewFARID(p.FAR))
	for _, id := range p.URRs {
		ies = append(ies, ie.NewURRID(id))
	}
	for _, id := range p.QERs {
		ies = append(ies, ie.NewQERID(id))
	}
	return ies
}

func (p PDR) family() Family {
	switch {
	case p.Tunnel.Addr.Is4():
		return IPv4
	case p.Tunnel.Addr.Is6():
		return IPv6
	}
	return p.Choose
}

func (p PDR) fteid() *ie.IE {
	const choose, chooseID = 0x04, 0x08
	flags := uint8(p.family())
	if p.Tunnel.IsValid() {
		v4, v6 := byFamily(p.Tunnel.Addr)
		return ie.NewFTEID(flags, p.Tunnel.TEID, v4, v6, 0)
	}
	return when(flags != 0, ie.NewFTEID(flags|choose|flag(p.ChooseID != 0, chooseID), 0, nil, nil, p.ChooseID))
}

func (p PDR) outerHeaderRemoval() *ie.IE {
	if p.family() == 0 {
		return nil
	}
	// GTP-U/UDP/IPv4, GTP-U/UDP/IPv6 and GTP-U/UDP/IP in TS 29.244 table 8.2.64-1.
	return ie.New(ie.OuterHeaderRemoval, []byte{[...]byte{IPv4: 0, IPv6: 1, IPv4 | IPv6: 6}[p.family()]})
}

func (p PDR) ueAddress() *ie.IE {
	const hasV6, hasV4, destination = 0x01, 0x02, 0x04
	if p.ChooseUE != 0 {
		const chv4Shift = 4 // CHV4 and CHV6 are in the order of the families' flags
		return ie.New(ie.UEIPAddress, []byte{uint8(p.ChooseUE)<<chv4Shift | flag(p.Source != Access, destination)})
	}
	var v4, v6 string
	for _, addr := range p.UE {
		if addr.Is4() {
			v4 = addr.String()
		} else {
			v6 = addr.String()
		}
	}
	flags := flag(v6 != "", hasV6) | flag(v4 != "", hasV4) | flag(p.Source != Access, destination)
	return when(len(p.UE) > 0, ie.NewUEIPAddress(flags, v4, v6, 0, 0))
}

// An Action is the first octet of Apply Action.
type Action uint8

// The actions. Notify (NOCP) goes with Buffer.
const (
	Drop Action = 1 << iota
	Forward
	Buffer
	Notify
)

// A Reference is a 3GPP Interface Type, plus one so that zero leaves it out.
type Reference uint8

// The reference points that a tunnel may be on (TS 29.244 table 8.2.118-1).
const (
	S1U Reference = 1 + 0
	S5U Reference = 1 + 1
	N3  Reference = 1 + 11
	N9  Reference = 1 + 15
)

// A FAR is a Forwarding Action Rule.
type FAR struct {
	ID          uint32
	Action      Action
	Destination Interface
	Network     string // Network Instance
	Tunnel      Tunnel // Outer Header Creation, if valid
	Reference   Reference
	BAR         uint8 // its ID, if not zero
}

// Create returns the Create FAR IE.
func (f FAR) Create() *ie.IE {
	return group(ie.CreateFAR, ie.NewFARID(f.ID), ie.NewApplyAction(uint8(f.Action)), group(ie.ForwardingParameters, f.forwarding()...), f.bar())
}

// Update returns the Update FAR IE. With endMarker, it asks for an End Marker on the old tunnel.
func (f FAR) Update(endMarker bool) *ie.IE {
	const sndem = 0x02
	parameters := group(ie.UpdateForwardingParameters, append(f.forwarding(), when(endMarker, ie.NewPFCPSMReqFlags(sndem)))...)
	return group(ie.UpdateFAR, ie.NewFARID(f.ID), ie.NewApplyAction(uint8(f.Action)), when(f.Action&Forward != 0, parameters), f.bar())
}

func (f FAR) bar() *ie.IE { return when(f.BAR != 0, ie.NewBARID(f.BAR)) }

// Remove returns the Remove FAR IE.
func (f FAR) Remove() *ie.IE { return ie.NewRemoveFAR(ie.NewFARID(f.ID)) }

func (f FAR) forwarding() []*ie.IE {
	ies := []*ie.IE{ie.NewDestinationInterface(uint8(f.Destination)), networkInstance(f.Network), when(f.Reference != 0, ie.NewTGPPInterfaceType(uint8(f.Reference-1)))}
	if f.Tunnel.IsValid() {
		ies = append(ies, f.Tunnel.OuterHeaderCreation())
	}
	return ies
}

// A QER is a QoS Enforcement Rule. Zero fields are left out.
type QER struct {
	ID                           uint32
	QFI                          uint8
	UplinkClosed, DownlinkClosed bool
	UplinkKbps, DownlinkKbps     uint64 // MBR
}

// Create returns the Create QER IE.
func (q QER) Create() *ie.IE { return group(ie.CreateQER, q.ies()...) }

// Update returns the Update QER IE.
func (q QER) Update() *ie.IE { return group(ie.UpdateQER, q.ies()...) }

// Remove returns the Remove QER IE.
func (q QER) Remove() *ie.IE { return ie.NewRemoveQER(ie.NewQERID(q.ID)) }

func (q QER) ies() []*ie.IE {
	return []*ie.IE{
		ie.NewQERID(q.ID),
		ie.NewGateStatus(flag(q.UplinkClosed, ie.GateStatusClosed), flag(q.DownlinkClosed, ie.GateStatusClosed)),
		when(q.UplinkKbps|q.DownlinkKbps != 0, ie.NewMBR(q.UplinkKbps, q.DownlinkKbps)),
		when(q.QFI != 0, ie.NewQFI(q.QFI)),
	}
}

// A URR is a Usage Reporting Rule that measures octets and packets. Each field that is set adds its trigger.
type URR struct {
	ID               uint32
	Period           time.Duration
	Threshold, Quota uint64 // octets, both directions together
}

// Create returns the Create URR IE.
func (u URR) Create() *ie.IE { return group(ie.CreateURR, u.ies()...) }

// Update returns the Update URR IE.
func (u URR) Update() *ie.IE { return group(ie.UpdateURR, u.ies()...) }

// Remove returns the Remove URR IE.
func (u URR) Remove() *ie.IE { return ie.NewRemoveURR(ie.NewURRID(u.ID)) }

func (u URR) ies() []*ie.IE {
	const perio, volth, volqu, total, mnop = 0x01, 0x02, 0x01, 0x01, 0x10
	return []*ie.IE{
		ie.NewURRID(u.ID), ie.NewMeasurementMethod(0, 1, 0),
		ie.NewReportingTriggers(flag(u.Period != 0, perio)|flag(u.Threshold != 0, volth), flag(u.Quota != 0, volqu)),
		when(u.Period != 0, ie.NewMeasurementPeriod(u.Period)),
		when(u.Threshold != 0, ie.NewVolumeThreshold(total, u.Threshold, 0, 0)),
		when(u.Quota != 0, ie.NewVolumeQuota(total, u.Quota, 0, 0)),
		ie.NewMeasurementInformation(mnop),
	}
}

// group builds a grouped IE. It replaces ie.NewGroupedIE, which measures and encodes each level of nesting anew,
// and so took most of the time spent on a request.
func group(kind uint16, children ...*ie.IE) *ie.IE {
	g := ie.New(kind, appendIEs(make([]byte, 0, sizeOf(children)), children))
	g.ChildIEs = slices.DeleteFunc(children, func(i *ie.IE) bool { return i == nil })
	return g
}

func networkInstance(name string) *ie.IE {
	if name == "" {
		return nil
	}
	return ie.NewNetworkInstanceFQDN(name)
}

// when returns the IE or nil, which is left out of a group.
func when(present bool, i *ie.IE) *ie.IE {
	if present {
		return i
	}
	return nil
}

func flag(set bool, bit uint8) uint8 {
	if set {
		return bit
	}
	return 0
}

func byFamily(addr netip.Addr) (v4, v6 net.IP) {
	if addr.Is4() {
		return addr.AsSlice(), nil
	}
	return nil, addr.AsSlice()
}
