package rules

import (
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

func (r *Reader) createPDR(ies wire.Scanner) {
	s := r.draft.Session
	id := uint16(r.id(ies, session.KindPDR))
	ies.Need(ie.PDI, "PDI")
	if _, ok := ies.Find(ie.FARID); !ok {
		// A predefined rule or a MAR would stand in for the FAR: name that as the cause.
		for f := ies; f.Next(); {
			other(&f)
		}
		r.d.Refuse(wire.ConditionalIEMissing, ie.FARID, "it has no FAR ID")
	}
	p := place(r.d, &s.PDRs, s.PDR(id), session.MaxPDRs)
	had := p.Local
	*p = session.PDR{ID: id}
	r.readPDR(ies, p, had)
}

// readPDR reads a Create PDR or Update PDR. had is the PDR's tunnel before the request.
func (r *Reader) readPDR(ies wire.Scanner, p *session.PDR, had session.FTEID) {
	var qers, urrs []uint32
	var pool wire.Scanner
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.PDRID:
		case ie.Precedence:
			p.Precedence = f.Uint32()
		case ie.PDI:
			r.readPDI(f.Group(), p, had)
		case ie.OuterHeaderRemoval:
			readRemoval(&f, p)
		case ie.FARID:
			p.FAR = f.Uint32()
		case ie.QERID:
			qers = link(&f, qers, session.KindQER, session.MaxQERsPerPDR)
			p.QERs = qers
		case ie.URRID:
			urrs = link(&f, urrs, session.KindURR, session.MaxURRsPerPDR)
			p.URRs = urrs
		case ie.UEIPAddressPoolIdentity:
			pool = f
		default:
			other(&f)
		}
	}
	// The name of a pool matters only where the UPF chooses the address.
	if len(pool.Value) > 0 && r.draft.Session.Allocated != (session.UEAddress{}) {
		pool.Unsupported("a named address pool")
	}
}

func link(f *wire.Scanner, ids []uint32, kind session.RuleKind, limit int) []uint32 {
	if id := f.Uint32(); !slices.Contains(ids, id) {
		ids = append(ids, id)
	}
	if len(ids) > limit {
		f.Refuse(wire.RuleFailure, "a PDR names at most %d %vs", limit, kind)
	}
	return ids
}

// readRemoval reads Outer Header Removal (clause 8.2.64). A tunnel's header is removed
// with or without it, whichever IP version it names.
func readRemoval(f *wire.Scanner, p *session.PDR) {
	const gtpuIPv4, gtpuIPv6, gtpuIP = 0, 1, 6
	if what := f.Uint8(); what != gtpuIPv4 && what != gtpuIPv6 && what != gtpuIP {
		f.Unsupported("removing an outer header other than GTP-U")
	}
	p.DeleteContainer = len(f.Value) > 0 && f.Uint8()&1 != 0
}

// readPDI replaces the filters and keeps whatever else is left out: see workaround.go.
func (r *Reader) readPDI(ies wire.Scanner, p *session.PDR, had session.FTEID) {
	p.Source = readInterface(ies.Need(ie.SourceInterface, "Source Interface"))
	p.Filters = nil
	var (
		pdi  session.PDR // the parts that may come in several IEs
		asks choice
	)
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.SourceInterface:
		case ie.FTEID:
			asks.readFTEID(&f, p)
		case ie.NetworkInstance:
			p.NetworkInstance = r.name(f.Value)
		case ie.UEIPAddress:
			asks.readUEAddress(&f, &pdi.UE)
		case ie.SDFFilter:
			if p.Filters == nil {
				// Room for all, so that references into the slice stay good.
				p.Filters = make([]session.Filter, 0, min(1+f.Count(ie.SDFFilter), session.MaxFilters))
			}
			r.readFilter(&f, p)
		case ie.QFI:
			pdi.QFIs |= 1 << (f.Uint8() & qfiMask)
			p.QFIs = pdi.QFIs
		case ie.FramedRoute, ie.FramedIPv6Route:
			pdi.FramedRoutes = readFramedRoute(&f, pdi.FramedRoutes)
			p.FramedRoutes = pdi.FramedRoutes
		case ie.FramedRouting:
			if f.Uint32() != 0 {
				f.Unsupported("a routing protocol towards the UE (Framed-Routing)")
			}
		case ie.TGPPInterfaceType:
			p.Reference = reference(f.Uint8())
		default:
			other(&f)
		}
	}
	if pdi.UE != (session.UEAddress{}) {
		p.UE = pdi.UE
	}
	if r.d.Refusal == nil {
		r.choose(asks, p, had)
	}
}

const qfiMask = 0x3f

// readInterface reads a Source or Destination Interface.
func readInterface(f *wire.Scanner) session.Interface {
	i := session.Interface(f.Uint8() & 0x0f)
	if i > session.CPFunction {
		f.Unsupported("an interface other than Access, Core, N6-LAN and CP-function")
		return session.Access
	}
	return i
}

// Values of 3GPP Interface Type (clause 8.2.118).
const (
	interfaceTypeMask = 0x3f
	typeSGi           = 16
	typeN6            = 17
)

var references = [interfaceTypeMask + 1]session.Reference{
	// S1-U, S4-U, S11-U, S12, Iu-U, and the forwarding tunnels to an eNB.
	0: session.S1U, 2: session.S1U, 3: session.S1U, 4: session.S1U, 22: session.S1U,
	8: session.S1U, 9: session.S1U,
	// The forwarding tunnels to an SGW or a UPF.
	10: session.SGWOrUPF, 28: session.SGWOrUPF,
	// S5/S8-U, Gn/Gp-U, S2a-U, S2b-U, S8-U and Gp-U.
	1: session.S5U, 5: session.S5U, 6: session.S5U, 7: session.S5U, 19: session.S5U, 20: session.S5U,
	// N3 for each kind of access, and for forwarding.
	11: session.N3, 12: session.N3, 13: session.N3, 14: session.N3,
	// N9 at home, for roaming and for forwarding.
	15: session.N9, 21: session.N9, 23: session.N9,
}

// forwardings has the types that are for data forwarding. Those of N3 and N9 state no direction. They are
// taken for the downlink, which is nearly all that is forwarded.
var forwardings = [interfaceTypeMask + 1]session.Forwarding{
	8: session.DownlinkForwarding, 10: session.DownlinkForwarding, 14: session.DownlinkForwarding, 23: session.DownlinkForwarding,
	9: session.UplinkForwarding, 28: session.UplinkForwarding,
}

func reference(interfaceType uint8) session.Reference {
	return references[interfaceType&interfaceTypeMask]
}
