// Package eps holds what the AMF, the SMF, the IWF and the MME share for a handover between 5G and 4G (TS 23.502
// clause 4.11.1). It converts MM and SM contexts, and collects those that several SMFs send. Which node does each
// depends on the scenario's variants.
package eps

import (
	"crypto/sha256"
	"errors"
	"slices"
	"strings"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// The EPS Bearer IDs of a UE (TS 24.007 clause 11.2.3.1.5).
const firstEBI, lastEBI = 5, 15

// ErrUnconverted is the refusal of a context that has the other system's form.
var ErrUnconverted = errors.New("a context is in the other system's form: its sender should have converted it")

// ErrNoneAdmitted ends a handover that no session could follow.
var ErrNoneAdmitted = errors.New("the target admits none of the UE's sessions")

// NewMM returns the 5G context of a UE that has registered.
func NewMM(ue string) *msg.MMContext {
	return &msg.MMContext{Algorithms: []string{"NEA2", "NIA2"}, Key: derive([]byte(ue))}
}

func derive(from []byte) [8]byte {
	sum := sha256.Sum256(from)
	return [8]byte(sum[:])
}

// ConvertMM returns a context in the other system's form, with a key derived from the old one.
func ConvertMM(c *msg.MMContext) *msg.MMContext {
	converted, was, is := &msg.MMContext{EPS: !c.EPS, Key: derive(c.Key[:])}, "N", "E"
	if c.EPS {
		was, is = is, was
	}
	for _, name := range c.Algorithms {
		converted.Algorithms = append(converted.Algorithms, is+strings.TrimPrefix(name, was))
	}
	return converted
}

// AssignEBIs returns the sessions that get EPS bearers, with their EBIs, and with the anchor's SMF as their SMF.
// There are only 11 EBIs, so one is reserved for each session's default flow before any other flow gets one.
func AssignEBIs(sessions []msg.SessionRecord) []msg.SessionRecord {
	sessions = slices.Clone(sessions[:min(len(sessions), lastEBI-firstEBI+1)])
	next := firstEBI
	for i := range sessions {
		r, reserved := &sessions[i], len(sessions)-i-1
		for r.SMF = r.Anchor; len(r.EBIs) < r.Flows && next <= lastEBI-reserved; next++ {
			r.EBIs = append(r.EBIs, uint8(next))
		}
	}
	return sessions
}

// To4G makes a bearer of each flow that has an EBI.
func To4G(c *msg.SMContexts) *msg.SMContexts {
	converted := &msg.SMContexts{Asked: c.Asked, Failure: c.Failure}
	for _, session := range c.PDU {
		connection := msg.PDNConnection{SessionIdentity: session.SessionIdentity, APN: session.DNN}
		for _, f := range session.Flows {
			if f.EBI != 0 {
				connection.Bearers = append(connection.Bearers, msg.Bearer{EBI: f.EBI, QCI: f.FiveQI, TFT: f.Port, MBR: f.MBR, Uplink: f.Uplink})
			}
		}
		converted.PDN = append(converted.PDN, connection)
	}
	return converted
}

// To5G makes a flow of each bearer. Only the SMF knows the QFIs, and the flows that had no bearer.
func To5G(c *msg.SMContexts) *msg.SMContexts {
	converted := &msg.SMContexts{Asked: c.Asked, Failure: c.Failure}
	for _, connection := range c.PDN {
		session := msg.PDUSessionContext{SessionIdentity: connection.SessionIdentity, DNN: connection.APN}
		for _, b := range connection.Bearers {
			session.Flows = append(session.Flows, msg.MappedFlow{QoSFlow: topology.QoSFlow{FiveQI: b.QCI, Port: b.TFT, MBR: b.MBR}, EBI: b.EBI})
		}
		converted.PDU = append(converted.PDU, session)
	}
	return converted
}

// Records returns what an AMF holds of some PDN connections.
func Records(connections []msg.PDNConnection) (records []msg.SessionRecord) {
	for _, c := range connections {
		records = append(records, msg.SessionRecord{ID: c.ID, Slice: c.Slice, DNN: c.APN, SMF: c.SMF, Anchor: c.SMF, Addresses: c.Addresses})
	}
	return records
}

// SMFs returns those of some sessions, each once.
func SMFs(sessions []msg.SessionRecord) (names []string) {
	for _, r := range sessions {
		if !slices.Contains(names, r.SMF) {
			names = append(names, r.SMF)
		}
	}
	return names
}

// At returns the sessions of one SMF.
func At(smf string, sessions []msg.SessionRecord) []msg.SessionRecord {
	return slices.DeleteFunc(slices.Clone(sessions), func(r msg.SessionRecord) bool { return r.SMF != smf })
}

// Split returns the contexts of one SMF.
func Split(smf string, c *msg.SMContexts) *msg.SMContexts {
	part := &msg.SMContexts{
		PDU: slices.DeleteFunc(slices.Clone(c.PDU), func(s msg.PDUSessionContext) bool { return s.SMF != smf }),
		PDN: slices.DeleteFunc(slices.Clone(c.PDN), func(s msg.PDNConnection) bool { return s.SMF != smf }),
	}
	part.Asked = len(part.PDU) + len(part.PDN)
	return part
}
