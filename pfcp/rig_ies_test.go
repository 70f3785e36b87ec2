package pfcp

import (
	"net/netip"

	"github.com/wmnsk/go-pfcp/ie"
)

// IEs that many tests need.
const (
	drop, forw, buff, nocp = 1, 2, 4, 8
	access, core           = ie.SrcInterfaceAccess, ie.SrcInterfaceCore
)

var (
	gnb    = netip.MustParseAddr("192.0.2.20")
	choose = ie.New(ie.FTEID, []byte{0x0d, 1})
)

func ueIP(addr string) *ie.IE   { return ie.NewUEIPAddress(2, addr, "", 0, 0) }
func filter(text string) *ie.IE { return ie.NewSDFFilter(text, "", "", "", 0) }

func tunnel(teid uint32) *ie.IE {
	return ie.NewOuterHeaderCreation(0x0100, teid, gnb.String(), "", 0, 0, 0)
}

func pdi(source uint8, ies ...*ie.IE) *ie.IE {
	return ie.NewGroupedIE(ie.PDI, append([]*ie.IE{ie.NewSourceInterface(source)}, ies...)...)
}

func group(kind uint16, head []*ie.IE, more []*ie.IE) *ie.IE {
	return ie.NewGroupedIE(kind, append(head, more...)...)
}

func createPDR(id uint16, far uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.CreatePDR, []*ie.IE{ie.NewPDRID(id), ie.NewFARID(far)}, ies)
}

func updatePDR(id uint16, ies ...*ie.IE) *ie.IE {
	return group(ie.UpdatePDR, []*ie.IE{ie.NewPDRID(id)}, ies)
}
func updateFAR(id uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.UpdateFAR, []*ie.IE{ie.NewFARID(id)}, ies)
}
func updateURR(id uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.UpdateURR, []*ie.IE{ie.NewURRID(id)}, ies)
}

func createFAR(id uint32, action uint8, ies ...*ie.IE) *ie.IE {
	return group(ie.CreateFAR, []*ie.IE{ie.NewFARID(id), ie.NewApplyAction(action)}, ies)
}

func forwarding(destination uint8, ies ...*ie.IE) *ie.IE {
	return group(ie.ForwardingParameters, []*ie.IE{ie.NewDestinationInterface(destination)}, ies)
}

func createQER(id uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.CreateQER, []*ie.IE{ie.NewQERID(id), ie.NewGateStatus(0, 0)}, ies)
}

// createURR measures volume and duration. Its triggers have the first octet lowest.
func createURR(id, triggers uint32, ies ...*ie.IE) *ie.IE {
	head := []*ie.IE{ie.NewURRID(id), ie.NewMeasurementMethod(0, 1, 1), ie.NewReportingTriggers(byte(triggers), byte(triggers>>8))}
	return group(ie.CreateURR, head, ies)
}

func plainRules(ue string, more ...*ie.IE) []*ie.IE {
	return append([]*ie.IE{
		createPDR(1, 1, pdi(access, choose, ueIP(ue)), ie.NewPrecedence(100), ie.NewOuterHeaderRemoval(0, 0)),
		createPDR(2, 2, pdi(core, ueIP(ue)), ie.NewPrecedence(100)),
		createFAR(1, forw, forwarding(core, ie.NewNetworkInstance("internet"))),
		createFAR(2, forw, forwarding(access, tunnel(50))),
	}, more...)
}
