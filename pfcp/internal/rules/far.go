package rules

import (
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// Apply Action (clause 8.2.26), the first octet lowest.
const (
	actionDROP = 1 << iota
	actionFORW
	actionBUFF
	actionNOCP
	actionDUPL

	actionsKnown = 1<<13 - 1
)

func (r *Reader) createFAR(ies wire.Scanner) {
	s := r.draft.Session
	id := r.id(ies, session.KindFAR)
	ies.Need(ie.ApplyAction, "Apply Action")
	far := place(r.d, &s.FARs, s.FAR(id), session.MaxFARs)
	*far = session.FAR{ID: id}
	r.readFAR(ies, far, false)
	if _, ok := ies.Find(ie.ForwardingParameters); !ok {
		r.undirected = append(r.undirected, id)
	}
}

// readFAR does not read BAR ID: a session has one BAR at most, and buffers without one too.
func (r *Reader) readFAR(ies wire.Scanner, far *session.FAR, update bool) {
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.FARID:
		case ie.ApplyAction:
			if !update || !leavesActionUnchanged(f) {
				readAction(&f, far)
			}
		case ie.ForwardingParameters:
			f.Group().Need(ie.DestinationInterface, "Destination Interface")
			r.readForwarding(f.Group(), far)
		case ie.UpdateForwardingParameters:
			r.readForwarding(f.Group(), far)
		default:
			other(&f)
		}
	}
}

func readAction(f *wire.Scanner, far *session.FAR) {
	flags := f.Flags() & actionsKnown
	if flags&actionDUPL != 0 {
		f.Unsupported("duplication")
	} else if flags > actionDUPL {
		f.Unsupported("an Apply Action other than DROP, FORW, BUFF and NOCP")
	}
	far.NotifyCP = flags&actionNOCP != 0
	switch action := flags &^ actionNOCP; {
	case action == actionDROP:
		far.Action = session.Drop
	case action == actionFORW:
		far.Action = session.Forward
	case action == actionBUFF, buffersWithoutBUFF(flags):
		far.Action = session.Buffer
	default:
		f.Refuse(wire.MandatoryIEIncorrect, "its Apply Action must have exactly one of DROP, FORW and BUFF")
	}
}

func (r *Reader) readForwarding(ies wire.Scanner, far *session.FAR) {
	var toN6, tunnelGiven bool
	for f := ies; f.Next(); {
		switch f.Type {
		case ie.DestinationInterface:
			far.Destination = readInterface(&f)
		case ie.NetworkInstance:
			far.NetworkInstance = r.name(f.Value)
		case ie.OuterHeaderCreation:
			far.Tunnel, tunnelGiven = readCreation(&f), true
		case ie.TransportLevelMarking:
			far.ToS, far.ToSMask = f.Uint8(), f.Uint8()
		case ie.TGPPInterfaceType:
			kind := f.Uint8() & interfaceTypeMask
			far.Reference, far.Forwarding = reference(kind), forwardings[kind]
			toN6 = kind == typeN6 || kind == typeSGi
		case ie.PFCPSMReqFlags:
			if f.Uint8()&flagSNDEM != 0 && !slices.Contains(r.draft.EndMarkers, far.ID) {
				r.draft.EndMarkers = append(r.draft.EndMarkers, far.ID)
			}
		case ie.ForwardingPolicy:
			if len(f.Value) > 0 && f.Uint8() > 0 {
				f.Refuse(wire.InvalidForwardingPolicy, "the UPF has no forwarding policies; remove it from the SMF's route")
			}
		default:
			other(&f)
		}
	}
	switch {
	case toN6 && !tunnelGiven:
		far.Tunnel = session.FTEID{} // no IE takes a tunnel away, but N6 has none
	case tunnelGiven && far.ToN6():
		r.d.Refuse(wire.MandatoryIEIncorrect, ie.OuterHeaderCreation, "its tunnel to the core has no address")
	}
}

// readCreation reads Outer Header Creation (clause 8.2.56). Addresses of zeros mean no tunnel yet.
func readCreation(f *wire.Scanner) session.FTEID {
	const gtpuIPv4, gtpuIPv6, known = 0x0100, 0x0200, 0xff07
	what := f.Uint16() & known
	if what == 0 || what&^(gtpuIPv4|gtpuIPv6) != 0 {
		f.Unsupported("creating an outer header other than GTP-U")
	}
	tunnel := f.Tunnel(what&gtpuIPv4 != 0, what&gtpuIPv6 != 0)
	for _, addr := range [...]*netip.Addr{&tunnel.V4, &tunnel.V6} {
		if !given(*addr) {
			*addr = netip.Addr{}
		}
	}
	if !tunnel.IsValid() {
		return session.FTEID{}
	}
	return tunnel
}
