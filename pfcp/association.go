package pfcp

import (
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/wire"
)

const (
	maxAssociations = 128
	// maxRetained bounds the addresses that an SMF may ask to keep sessions for.
	maxRetained = 64
)

// An association is with one SMF, which is known by its Node ID and by its address.
//
//	set up --> alive --(a heartbeat unanswered)--> silent --(Retention)--> ended
//	             ^------------(any message)----------'
//
// It also ends on release, on the SMF's restart, and when the SMF sets up a new one.
type association struct {
	id                  uint64 // by which its sessions name it in the journal
	born                clock.Instant
	nodeID              string
	source              netip.AddrPort // where it was set up from
	peer                transport.Peer
	recovery            wire.Stamp
	sessions, lingering int
	shared              []netip.Prefix // the /64s in which it puts several UEs

	silent     bool
	heard      bool // since the latest Heartbeat Request was first sent
	heartbeat  *transport.Request
	beatTimer  clock.Timer
	endTimer   clock.Timer
	challenger func(alive bool) // decides a request for this Node ID from another address

	endedBecause string // set when it ends, for the record of its sessions

	outbox outbox
	paths  pathReports
}

// UP Function Features (clause 8.2.25), by octet.
const (
	featureDDND, featureDLBD, featureFTUP               = 1 << 1, 1 << 2, 1 << 4
	featureEMPU, featureUDBC, featureQUOAC, featureFRRT = 1 << 0, 1 << 2, 1 << 3, 1 << 5
	featureUEIP, featureMNOP, featureBUNDL              = 1 << 2, 1 << 4, 1 << 6
	featureVTIME                                        = 1 << 2
)

// describe adds what the UPF says of itself in an Association Setup Request or Response.
func (a *Agent) describe(b *wire.Builder) {
	var ueip byte
	if a.datapath.HasPool() {
		ueip = featureUEIP
	}
	b.Uint(ie.RecoveryTimeStamp, 4, uint64(a.recovery))
	b.Bytes(ie.UPFunctionFeatures, featureDDND|featureDLBD|featureFTUP, featureEMPU|featureUDBC|featureQUOAC|featureFRRT,
		ueip|featureMNOP|featureBUNDL, featureVTIME)
	a.vendor().Uint(b, wire.HopOnFeatures, 1, hopOnFeatures)
}

// associationAt returns the association that a message is from, or nil. An SMF may send from
// any port (clause 4.2.2), so the port matters only where several share an address.
func (a *Agent) associationAt(from netip.AddrPort) *association {
	if smfs := a.smfsAt[from.Addr()]; len(smfs) == 1 {
		return smfs[0]
	}
	return a.associationOnPort(from)
}

func (a *Agent) associationOnPort(from netip.AddrPort) *association {
	for _, smf := range a.smfsAt[from.Addr()] {
		if smf.source == from || smf.peer.Addr == from {
			return smf
		}
	}
	return nil
}

func (a *Agent) peerAt(from netip.AddrPort) *transport.Peer {
	if smf := a.associationAt(from); smf != nil {
		return &smf.peer
	}
	return &a.strangers
}

// sender returns the association that a request names by Node ID, if it really comes from there.
func (a *Agent) sender(r *request, ies wire.Scanner) (*association, *wire.Refusal) {
	nodeID := ies.Need(ie.NodeID, "Node ID").NodeID()
	if a.decoder.Refusal != nil {
		return nil, a.decoder.Refusal
	}
	smf := a.associationAt(r.From())
	if smf == nil || smf.nodeID != nodeID {
		return nil, wire.Refuse(wire.NoAssociation, "node %q has no association from this address; it must set one up first", nodeID)
	}
	return smf, nil
}

// A setup is what an SMF says of itself in an Association Setup Request or Response.
type setup struct {
	nodeID   string
	recovery wire.Stamp
	from     netip.AddrPort

	retain   bool         // PFCP Session Retention Information
	entities []netip.Addr // retain only the sessions whose CP F-SEID has one of these, if there are any
}

func readSetup(ies wire.Scanner, from netip.AddrPort) setup {
	s := setup{nodeID: ies.Need(ie.NodeID, "Node ID").NodeID(), from: from}
	s.recovery = wire.Stamp(ies.Need(ie.RecoveryTimeStamp, "Recovery Time Stamp").Uint32())
	retention, retain := ies.Find(ie.PFCPSessionRetentionInformation)
	s.retain = retain
	for f := retention.Group(); f.Next(); {
		if f.Type != ie.CPPFCPEntityIPAddress {
			continue
		}
		flags := f.Uint8()
		v4, v6 := f.Addrs(flags&wire.FlagV4 != 0, flags&wire.FlagV6 != 0)
		if s.entities = append(s.entities, v4, v6); len(s.entities) > 2*maxRetained {
			f.Refuse(wire.NoResources, "sessions can be retained for at most %d CP PFCP entities", maxRetained)
		}
	}
	return s
}

func (s setup) retains(session *state) bool {
	cp := session.cp
	return s.retain && (s.entities == nil || slices.ContainsFunc(s.entities, func(addr netip.Addr) bool {
		return addr.IsValid() && (addr == cp.v4 || addr == cp.v6)
	}))
}

func (a *Agent) setUpAssociation(r *request, m wire.Message) *wire.Refusal {
	s := readSetup(a.decode(m), r.From())
	if a.decoder.Refusal != nil {
		return a.decoder.Refusal
	}
	holder := a.rival(s)
	if holder == nil {
		return a.acceptSetup(*r, s)
	}
	// An SMF may have moved, as pods do, or this may be another with the same name. Only
	// the silence of the old address tells them apart.
	taken := wire.Refuse(wire.Rejected, "node ID %q is in use by the SMF at %v; give each SMF its own", s.nodeID, holder.source)
	if holder.challenger != nil {
		return taken
	}
	waiting := *r
	a.peerAt(r.From()).Defer(r.Exchange)
	holder.challenger = func(alive bool) {
		refusal := taken
		if !alive && a.rival(s) == nil {
			refusal = a.acceptSetup(waiting, s)
		}
		if refusal != nil {
			a.refuse(waiting, refusal)
		}
	}
	a.beat(holder)
	return nil
}

// rival returns the live association that has the same Node ID at another address, or nil.
func (a *Agent) rival(s setup) *association {
	if old := a.smfs[s.nodeID]; old != nil && !old.silent && old.source.Addr() != s.from.Addr() {
		return old
	}
	return nil
}

func (a *Agent) acceptSetup(r request, s setup) *wire.Refusal {
	retained := s.retain && a.smfs[s.nodeID] != nil
	if refusal := a.associate(s); refusal != nil {
		return refusal
	}
	b := a.response(r, wire.Accepted)
	if retained {
		const psrei = 1
		b.Bytes(ie.PFCPASRspFlags, psrei)
	}
	a.answer(r, b)
	return nil
}

// associate makes an association in place of any that has the same Node ID, whose sessions
// end unless they are asked for, whatever the Recovery Time Stamp (clause 6.2.6.2.2).
func (a *Agent) associate(s setup) *wire.Refusal {
	if a.draining != serving {
		return wire.Refuse(wire.Rejected, drainingReason)
	}
	old := a.smfs[s.nodeID]
	if renamed := a.associationOnPort(s.from); renamed != nil && renamed != old {
		a.end(renamed, "it came back under another Node ID")
	}
	if old == nil && !a.makeRoom() {
		return wire.Refuse(wire.NoResources, "the UPF has its limit of %d associations; release one", maxAssociations)
	}
	a.ticket++
	smf := &association{id: a.ticket, born: clock.Now(), nodeID: s.nodeID, source: s.from, peer: transport.Peer{Addr: s.from}, recovery: s.recovery}
	// Requests belong on port 8805, but labs run SMFs on others. Where this UPF is itself on
	// another, the standard port is not assumed.
	if standard := netip.AddrPortFrom(s.from.Addr(), wire.Port); a.cfg.Addr.Port() == wire.Port && standard != s.from &&
		standard != a.cfg.Addr && a.associationOnPort(standard) == nil {
		smf.peer.Other = standard
	}
	for _, neighbour := range a.smfsAt[s.from.Addr()] {
		if neighbour.peer.Other == s.from {
			neighbour.peer.Other = netip.AddrPort{}
		}
	}
	if old != nil && s.retain {
		a.transfer(old, smf, s.retains)
	}
	if a.keepAssociation(smf); old != nil {
		a.end(old, "it set up a new one")
	}
	a.admit(smf)
	a.events.Info().Str("smf", s.nodeID).Stringer("peer", s.from).Int("retained_sessions", smf.sessions).Msg("Association set up")
	a.drain(smf)
	return nil
}

func (a *Agent) admit(smf *association) {
	a.smfs[smf.nodeID] = smf
	a.smfsAt[smf.source.Addr()] = append(a.smfsAt[smf.source.Addr()], smf)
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
	addr := smf.source.Addr()
	if a.smfsAt[addr] = slices.DeleteFunc(a.smfsAt[addr], func(s *association) bool { return s == smf }); len(a.smfsAt[addr]) == 0 {
		delete(a.smfsAt, addr)
	}
	a.metrics.associations.Set(float64(len(a.smfs)))
	a.timers.Stop(&smf.beatTimer)
	a.timers.Stop(&smf.endTimer)
	a.endpoint.Close(smf.heartbeat)
	a.endpoint.Close(smf.paths.request)
	smf.outbox.closed = true
	a.forgetAssociation(smf)
	smf.endedBecause = why
	a.doom(smf, releaseAssociation, nil)
	if decide := smf.challenger; decide != nil {
		// Later, since the caller may be about to put another association in this one's place.
		a.timers.After(new(clock.Timer), 0, func() { decide(false) })
	}
}

// updateAssociation has nothing to keep: the UPF acts on none of an SMF's features.
func (a *Agent) updateAssociation(r *request, m wire.Message) *wire.Refusal {
	_, refusal := a.sender(r, a.decode(m))
	if refusal == nil {
		a.answer(*r, a.response(*r, wire.Accepted))
	}
	return refusal
}

func (a *Agent) releaseAssociation(r *request, m wire.Message) *wire.Refusal {
	smf, refusal := a.sender(r, a.decode(m))
	if refusal == nil {
		a.end(smf, "the SMF released it")
		a.answer(*r, a.response(*r, wire.Accepted))
	}
	return refusal
}

// invite starts an association with an SMF, and does so again whenever there is none.
func (a *Agent) invite(addr netip.AddrPort) {
	again := func() { a.timers.After(new(clock.Timer), a.cfg.Heartbeat, func() { a.invite(addr) }) }
	associated := func() bool {
		smf := a.associationAt(addr)
		return smf != nil && (smf.peer.Addr == addr || smf.peer.Other == addr)
	}
	if associated() || a.draining != serving {
		again()
		return
	}
	b := a.compose()
	b.Bytes(ie.NodeID, a.nodeID...)
	a.describe(b)
	a.ask(&transport.Peer{Addr: addr}, wire.Message{Type: message.MsgTypeAssociationSetupRequest, Body: *b}, func(m *wire.Message) {
		again()
		if associated() {
			return // the SMF was quicker
		}
		if refusal := a.acceptInvited(m, addr); refusal != nil {
			a.events.Warn().Stringer("peer", addr).Err(refusal).Msg("No association with the SMF yet; trying again")
		}
	})
}

func (a *Agent) acceptInvited(m *wire.Message, addr netip.AddrPort) *wire.Refusal {
	if m == nil {
		return wire.Refuse(wire.Rejected, "no answer; check its address, and that it lets a UPF start the association")
	}
	ies := a.decode(*m)
	if cause := wire.Cause(ies.Need(ie.Cause, "Cause").Uint8()); cause != wire.Accepted {
		a.decoder.Refuse(cause, 0, "it refused with cause %d; see its log", cause)
	}
	s := readSetup(ies, addr)
	if holder := a.rival(s); holder != nil {
		a.decoder.Refuse(wire.Rejected, 0, "its node ID %q is in use by the SMF at %v", s.nodeID, holder.source)
	}
	if a.decoder.Refusal != nil {
		return a.decoder.Refusal
	}
	return a.associate(s)
}
