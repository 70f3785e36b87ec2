package rules

import (
	"slices"

	"hopon/internal/session"
	"hopon/pfcp/internal/wire"
)

// This file has what the reading of rules does for particular SMFs, beyond TS 29.244 or against it.
// Three more workarounds consist in leaving a check out:
//   - Open5GS sends an Update PDR whose PDI has only the interface and the filters, so readPDI keeps the rest.
//   - free5GC, SD-Core and OAI send a Create for a rule that exists, so create replaces that.
//   - SD-Core and older free5GC leave S/D clear in the UE IP Address of a downlink PDR, so the
//     Source Interface alone says which end of a packet the UE is.

// free5GC

// leavesActionUnchanged reports whether the Apply Action of an Update FAR has no flag set. free5GC sends
// that when it moves the tunnel of a FAR that it made for a PCC rule, and means no change.
func leavesActionUnchanged(action wire.Scanner) bool {
	return len(action.Value) == 0 || action.Flags()&actionsKnown == 0
}

// direct gives a FAR that was created without Forwarding Parameters, as free5GC of 2020 does,
// the side opposite its PDRs. For the downlink that is the zero value, Access.
func (r *Reader) direct(id uint32) {
	s := r.draft.Session
	far := s.FAR(id)
	uplink := slices.ContainsFunc(s.PDRs, func(p session.PDR) bool { return p.FAR == id && p.Source == session.Access })
	if uplink && far.Destination == session.Access && !far.Tunnel.IsValid() {
		far.Destination = session.Core
	}
}

// SD-Core

// accessGroup stands for the CHOOSE ID that SD-Core leaves out.
const accessGroup = 256

// joinsAccessGroup reports whether a PDR shares its F-TEID with the session's other uplink PDRs. SD-Core
// asks for each of them with CH alone, and gives the gNB only the first answer.
func joinsAccessGroup(c choice, p *session.PDR) bool {
	return c.fteid == fteidCH && p.Source == session.Access
}

// OAI

// buffersWithoutBUFF reports whether an Apply Action is NOCP alone, with which OAI of 2021 goes idle.
func buffersWithoutBUFF(flags uint32) bool { return flags == actionNOCP }
