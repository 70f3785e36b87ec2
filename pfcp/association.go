package pfcp

import (
	"net/netip"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/wire"
)

const maxAssociations = 128

// An association is with one SMF, which is known by its Node ID and by its addresses.
//
//	set up --> alive --(a heartbeat unanswered)--> silent --(Retention)--> ended
//	             ^------------(any message)----------'
//
// It also ends on release, and on the SMF's restart.
type association struct {
	id                        uint64 // by which its sessions name it in the journal
	born                      clock.Instant
	renewedAt                 clock.Instant // its latest setup that kept the sessions, if there was one
	nodeID                    string
	source                    netip.AddrPort // where it was set up from
	peer                      transport.Peer
	others                    []*otherAddress
	recovery                  wire.Stamp
	sessions, awaitingReports int
	shared                    []netip.Prefix // the /64s in which it puts several UEs
	ardr                      bool           // the CP function feature: it reads Additional Usage Reports Information

	invited     bool // --associate names it
	identifying bool // a heartbeat is finding out whether another address is its own
	mayHaveLeft bool // it heard nothing of the UPF for so long that it may have ended the association

	answeredAt clock.Instant // its latest setup or Heartbeat Response
	silent     bool
	heard      bool // since the latest Heartbeat Request was first sent
	heartbeat  *transport.Request
	beatTimer  clock.Timer
	endTimer   clock.Timer
	challenger func(alive bool) // decides a request for this Node ID from another address

	endedBecause string // set when it ends, for the record of its sessions

	reportQueue reportQueue
	paths       pathReports
}

func (a *Agent) peerAt(from netip.AddrPort) *transport.Peer {
	if smf := a.addresses.at(from); smf != nil {
		return &smf.peer
	}
	return &a.unassociated
}

// sender returns the association that a request names by Node ID, if it really comes from there.
func (a *Agent) sender(r *request, ies wire.Scanner) (*association, *wire.Refusal) {
	nodeID := ies.Need(ie.NodeID, "Node ID").NodeID()
	if a.decoder.Refusal != nil {
		return nil, a.decoder.Refusal
	}
	smf := a.addresses.at(r.From())
	if smf == nil || smf.nodeID != nodeID {
		return nil, wire.Refuse(wire.NoAssociation, "node %q has no association from this address; it must set one up first", nodeID)
	}
	return smf, nil
}

func (a *Agent) admit(smf *association) {
	a.smfs[smf.nodeID] = smf
	a.addresses.add(smf)
	a.metrics.associations.Set(float64(len(a.smfs)))
	a.scheduleBeat(smf)
}

// makeRoom reports whether another association fits, if need be in place of a silent one that has no sessions.
func (a *Agent) makeRoom() bool {
	if len(a.smfs) < maxAssociations {
		return true
	}
	for _, smf := range a.smfs {
		if smf.silent && smf.sessions == 0 {
			a.end(smf, "it is silent and its place is needed")
			return true
		}
	}
	return false
}

// end ends an association, and its sessions with it.
func (a *Agent) end(smf *association, why string) {
	a.events.Info().Str("smf", smf.nodeID).Str("why", why).Int("sessions", smf.sessions).Msg("Association ended")
	delete(a.smfs, smf.nodeID)
	a.addresses.remove(smf)
	a.metrics.associations.Set(float64(len(a.smfs)))
	a.timers.Stop(&smf.beatTimer)
	a.timers.Stop(&smf.endTimer)
	a.endpoint.Close(smf.heartbeat)
	for _, other := range smf.others {
		a.endpoint.Close(other.heartbeat)
	}
	a.endpoint.Close(smf.paths.request)
	smf.reportQueue.closed = true
	a.forgetAssociation(smf)
	smf.endedBecause = why
	a.discardAll(smf, releaseAssociation, nil)
	if decide := smf.challenger; decide != nil {
		// Later, since the caller may be about to put another association in this one's place.
		a.timers.After(new(clock.Timer), 0, func() { decide(false) })
	}
}

// updateAssociation keeps what the request leaves out (clause 6.2.7.2).
func (a *Agent) updateAssociation(r *request, m wire.Message) *wire.Refusal {
	ies := a.decode(m)
	said := readProfile(ies)
	smf, refusal := a.sender(r, ies)
	if refusal != nil {
		return refusal
	}
	if said.hasFeatures {
		smf.ardr = said.ardr
	}
	if said.alternatives != nil {
		a.learnAlternatives(smf, said.alternatives)
	}
	a.persistAssociation(smf)
	a.answer(*r, a.response(*r, wire.Accepted))
	return nil
}

func (a *Agent) releaseAssociation(r *request, m wire.Message) *wire.Refusal {
	smf, refusal := a.sender(r, a.decode(m))
	if refusal == nil {
		a.end(smf, "the SMF released it")
		a.answer(*r, a.response(*r, wire.Accepted))
	}
	return refusal
}
