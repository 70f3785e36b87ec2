package datapath

import (
	"fmt"
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
)

// serviceSEID stands for the SEID of the service that FuzzRules keeps, which is not known beforehand.
const serviceSEID = "SERVICE!"

func encode(ies ...*ie.IE) (octets []byte) {
	for _, i := range ies {
		b, err := i.Marshal()
		must(err)
		octets = append(octets, b...)
	}
	return octets
}

func hopIE(kind uint16, value ...[]byte) *ie.IE {
	return ie.NewVendorSpecificIE(kind, 32473, slices.Concat(value...))
}

func serviceType(kind byte) *ie.IE { return hopIE(32779, []byte{kind}) }
func candidateID(id byte) []byte   { return encode(hopIE(32771, []byte{0, id})) }

func candidateIE(id byte, peer string, more ...*ie.IE) *ie.IE {
	return hopIE(32770, candidateID(id), encode(tunnelIE(100+uint32(id), peer)), encode(more...))
}

func tunnelIE(teid uint32, peer string) *ie.IE {
	if addr(peer).Is6() {
		return ie.NewOuterHeaderCreation(0x0200, teid, "", peer, 0, 0, 0)
	}
	return ie.NewOuterHeaderCreation(0x0100, teid, peer, "", 0, 0, 0)
}

// A ruleSeed is an establishment and two modifications, and the causes that they get.
type ruleSeed struct {
	causes   string
	requests [3][]*ie.IE
}

// ruleSeeds use every table, and are refused both early and late in a compilation.
func ruleSeeds() []ruleSeed {
	const access, core, forward, buffer = 0, 1, 2, 12
	type ies = []*ie.IE
	var (
		group  = ie.NewGroupedIE
		chosen = ie.New(ie.FTEID, []byte{0x0f, 1})
		pooled = ie.New(ie.UEIPAddress, []byte{0x30})
		ue     = ie.NewUEIPAddress(3, "10.45.0.20", "fd45:0:0:20::1", 0, 0)
		teid   = func(n uint32) *ie.IE { return ie.NewFTEID(1, n, addr(n3v4).AsSlice(), nil, 0) }
		filter = func(text string) *ie.IE { return ie.NewSDFFilter(text, "", "", "", 0) }
	)
	pdr := func(id uint16, source uint8, pdi ies, more ...*ie.IE) *ie.IE {
		head := ies{ie.NewPDRID(id), ie.NewPrecedence(100 - uint32(id)), ie.NewFARID(uint32(source) + 1), group(ie.PDI, append(ies{ie.NewSourceInterface(source)}, pdi...)...)}
		return group(ie.CreatePDR, append(head, more...)...)
	}
	far := func(id uint32, action, destination uint8, more ...*ie.IE) *ie.IE {
		return ie.NewCreateFAR(ie.NewFARID(id), ie.NewApplyAction(action), group(ie.ForwardingParameters, append(more, ie.NewDestinationInterface(destination))...))
	}
	moveTo := func(peer string) *ie.IE {
		return ie.NewUpdateFAR(ie.NewFARID(2), ie.NewApplyAction(forward), group(ie.UpdateForwardingParameters, tunnelIE(7, peer), ie.NewPFCPSMReqFlags(2)))
	}
	qer := func(id uint32, rate uint64) *ie.IE {
		return ie.NewCreateQER(ie.NewQERID(id), ie.NewGateStatus(0, 0), ie.NewMBR(rate, rate), ie.NewGBR(64, 64), ie.NewQFI(5), ie.NewPacketRate(3, 1, 10, 4, 20))
	}
	urr := func(id uint32) *ie.IE {
		return ie.NewCreateURR(ie.NewURRID(id), ie.NewMeasurementMethod(0, 1, 1), ie.NewReportingTriggers(2, 1), ie.NewMeasurementInformation(1),
			ie.NewVolumeThreshold(1, 500, 0, 0), ie.NewVolumeQuota(1, 1000, 0, 0), ie.NewTimeQuota(time.Hour), ie.NewFARID(3))
	}
	routes := func(first, n int) (all ies) {
		for i := range n {
			all = append(all, ie.NewFramedRoute(fmt.Sprintf("192.0.%d.0/24 0.0.0.0 1", first+i)))
		}
		return all
	}
	fars := ies{far(1, forward, core), far(2, forward, access, tunnelIE(50, gnb2))}
	links := ies{ie.NewQERID(1), ie.NewQERID(2), ie.NewURRID(1), ie.NewURRID(2)}
	simple := append(ies{pdr(1, access, ies{chosen, ue}), pdr(2, core, ies{ue})}, fars...)
	metered := append(ies{pdr(1, access, ies{chosen, pooled}, links...), pdr(2, core, ies{pooled}, links...), qer(1, 1000), qer(2, 1<<39), urr(1), urr(2), far(3, buffer, access)}, fars...)
	filtered := pdr(3, access, ies{
		teid(upTEID + 1<<20), ue, ie.NewQFI(5), ie.NewQFI(6), ie.NewFramedIPv6Route("fd99::/48 :: 1"), ie.NewFramedRoute("10.45.0.128/25"),
		ie.NewSDFFilter("permit out 6 from 203.0.113.0/24 80,1000-2000 to assigned 1-9", "\xb8\xfc", "\x00\x00\x01\x00", "\x01\x23\x45", 9),
	})
	manyPorts := filter("permit out 17 from any 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16 to any 1,2,3,4,5,6,7,8,9,10,11,12,13,14,15,16")
	taken := pdr(9, core, ies{ie.NewUEIPAddress(2, ue4, "", 0, 0)})
	sessionless := func(route string) ies {
		where := ies{ie.NewFramedRoute(route), ie.NewFramedIPv6Route("fd77::/60")}
		return append(ies{serviceType(2), pdr(1, access, append(ies{chosen}, where...)), pdr(2, core, where), candidateIE(1, gnb6)}, fars...)
	}
	join := hopIE(32780, []byte(serviceSEID))
	type requests = [3]ies
	return []ruleSeed{
		{"1 1 1", requests{simple, {moveTo(gnb6)}, {far(2, buffer, access), ie.NewCreateBAR(ie.NewBARID(1), ie.NewSuggestedBufferingPacketsCount(3))}}},
		{"1 1 1", requests{simple, {filtered}, {ie.NewRemovePDR(ie.NewPDRID(3)), ie.NewRemovePDR(ie.NewPDRID(1))}}},
		{"1 73 73", requests{simple, {pdr(3, access, ies{teid(upTEID)}), moveTo("10.3.0.77")}, {pdr(3, core, slices.Repeat(ies{manyPorts}, 9))}}},
		{"1 1 1", requests{simple, {pdr(3, core, append(routes(1, 11), ie.NewFramedRoute("192.0.0.0/4 0.0.0.0 1")))}, {moveTo(gnb6)}}},
		{"1 1 75", requests{simple, {pdr(3, core, routes(0, 12))}, {pdr(4, core, routes(20, 12)), moveTo(gnb6)}}},
		{"1 1 1", requests{simple, {candidateIE(1, gnb6), candidateIE(2, "10.3.0.9", teid(77))}, {hopIE(32772, candidateID(1)), moveTo(gnb4)}}},
		{"1 73 1", requests{simple, {candidateIE(1, "10.3.0.8"), taken}, {join}}},
		{"1 73 1", requests{append(ies{join}, simple...), {moveTo(gnb6), taken}, {hopIE(32780, make([]byte, 8))}}},
		{"1 1 1", requests{metered, {ie.NewRemoveURR(ie.NewURRID(1)), ie.NewRemoveQER(ie.NewQERID(2))}, {urr(1), qer(1, 5), ie.NewPFCPSMReqFlags(5)}}},
		{"1 73 1", requests{metered, {urr(3), qer(3, 9), pdr(5, core, ies{pooled}, ie.NewURRID(3), ie.NewQERID(3)), taken}, {ie.NewSNSSAI(1, 10), filtered}}},
		{"73", requests{append(ies{filtered, taken}, metered...)}},
		{"1 1 1", requests{{pdr(1, access, ies{teid(5)}), pdr(2, core, ies{teid(6)}), far(1, forward, core, tunnelIE(9, n3v4)), fars[1]}, {moveTo(far4)}, {fars[0]}}},
		{"1 1 1", requests{sessionless("10.77.0.0/26"), {candidateIE(2, gnb4), hopIE(32781, []byte{0, 0, 0, 9})}, sessionless("10.78.0.0/27")[1:3]}},
		{"75", requests{sessionless("10.64.0.0/12")}},
		{"1 73 1", requests{{serviceType(1), candidateIE(1, gnb2)}, {candidateIE(2, gnb6, teid(upTEID))}, {hopIE(32772, candidateID(1))}}},
		{"1 75 1", requests{simple, {pdr(3, core, slices.Repeat(ies{manyPorts}, 7)), moveTo(gnb6)}}},
		{"1 75 1", requests{simple, {candidateIE(1, "10.3.0.11"), candidateIE(2, "10.3.0.12"), candidateIE(3, "10.3.0.13"), candidateIE(4, "10.3.0.14")}}},
	}
}
