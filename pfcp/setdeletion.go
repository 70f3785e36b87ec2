package pfcp

import (
	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/rules"
	"hopon/pfcp/internal/wire"
)

// deleteSets carries out Session Set Deletion (clause 7.4.6), which has no usage reports.
func (a *Agent) deleteSets(r *request, m wire.Message) *wire.Refusal {
	ies := a.decode(m)
	smf, refusal := a.sender(r, ies)
	if refusal != nil {
		return refusal
	}
	var sets rules.Sets
	for f := ies; f.Next(); {
		if f.Type == ie.FQCSID {
			sets.Read(&f)
		}
	}
	if len(sets) == 0 {
		a.decoder.Refuse(wire.ConditionalIEMissing, ie.FQCSID, "no FQ-CSID says which sessions to delete")
	}
	if a.decoder.Refusal != nil {
		return a.decoder.Refusal
	}
	before := smf.sessions
	a.discardAll(smf, releaseSetDeletion, func(s *state) bool { return s.Sets.Meet(sets) })
	a.events.Info().Str("smf", smf.nodeID).Int("sessions", before-smf.sessions).Msg("Deleted a set of sessions")
	a.answer(*r, a.response(*r, wire.Accepted))
	return nil
}
