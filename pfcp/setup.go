package pfcp

import (
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

// This file is the PFCP Association Setup procedure (clause 6.2.6).

// maxRetained bounds the addresses that an SMF may ask to keep sessions for.
const maxRetained = 64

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

// A profile is the part of an SMF's setup that an Association Update may change.
type profile struct {
	hasFeatures, ardr bool
	alternatives      []netip.Addr
}

func readProfile(ies wire.Scanner) (p profile) {
	const featureARDR = 1 << 6 // clause 8.2.58
	for f := ies; f.Next(); {
		switch {
		case len(f.Value) == 0:
		case f.Type == ie.CPFunctionFeatures:
			p.hasFeatures = true
			p.ardr = f.Uint8()&featureARDR != 0
		case f.Type == ie.AlternativeSMFIPAddress:
			// The IE is optional, so one that is cut short is skipped (clause 7.6.8).
			alone := new(wire.Decoder).Scan(nil)
			alone.Value = f.Value
			p.alternatives = appendAddresses(&alone, p.alternatives)
		}
	}
	return p
}

// appendAddresses reads an IE that has flags and then an address of each family.
// A family that it lacks is added as the zero address.
func appendAddresses(f *wire.Scanner, addresses []netip.Addr) []netip.Addr {
	flags := f.Uint8()
	v4, v6 := f.Addrs(flags&wire.FlagV4 != 0, flags&wire.FlagV6 != 0)
	return append(addresses, v4, v6)
}

// A setup is what an SMF says of itself in an Association Setup Request or Response.
type setup struct {
	profile
	nodeID   string
	recovery wire.Stamp
	from     netip.AddrPort

	retain   bool         // PFCP Session Retention Information
	entities []netip.Addr // retain only the sessions whose CP F-SEID has one of these, if there are any
}

func readSetup(ies wire.Scanner, from netip.AddrPort) setup {
	s := setup{nodeID: ies.Need(ie.NodeID, "Node ID").NodeID(), from: from}
	s.recovery = wire.Stamp(ies.Need(ie.RecoveryTimeStamp, "Recovery Time Stamp").Uint32())
	s.profile = readProfile(ies)
	retention, retain := ies.Find(ie.PFCPSessionRetentionInformation)
	s.retain = retain
	for f := retention.Group(); f.Next(); {
		if f.Type == ie.CPPFCPEntityIPAddress {
			s.entities = appendAddresses(&f, s.entities)
		}
		if len(s.entities) > 2*maxRetained {
			f.Refuse(wire.NoResources, "sessions can be retained for at most %d CP PFCP entities", maxRetained)
		}
	}
	return s
}

func (s setup) retains(session *state) bool {
	return s.entities == nil || slices.ContainsFunc(s.entities, session.cp.has)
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
	if other := holder.other(s.from.Addr()); other != nil {
		a.markShared(holder, other) // it has another stamp, so it is another SMF's
	}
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

// rival returns the live association of what may be another SMF with the same Node ID, or nil.
func (a *Agent) rival(s setup) *association {
	old := a.smfs[s.nodeID]
	if old == nil || old.silent || old.source.Addr() == s.from.Addr() {
		return nil
	}
	// The UPF may call an SMF at one address, such as a Service's, while that sends from another.
	// Two addresses that it calls are two SMFs.
	behindService := a.isInvited(s.from.Addr()) != old.invited
	if s.recovery == old.recovery && (old.other(s.from.Addr()) != nil || behindService) {
		return nil
	}
	return old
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

// associate carries out a setup that has no rival.
func (a *Agent) associate(s setup) *wire.Refusal {
	old := a.smfs[s.nodeID]
	goesOn := old != nil && keepsSessionsUnasked(s, old)
	if !goesOn && a.draining != serving {
		return wire.Refuse(wire.Rejected, drainingReason)
	}
	if renamed := a.addresses.onPort(s.from); renamed != nil && renamed != old {
		a.end(renamed, "the SMF came back under another Node ID")
	}
	smf := old
	switch {
	case goesOn:
		a.renewAssociation(smf, s)
	case old == nil && !a.makeRoom():
		return wire.Refuse(wire.NoResources, "the UPF has its limit of %d associations; release one", maxAssociations)
	default:
		smf = a.replaceAssociation(old, s)
	}
	smf.ardr = s.ardr
	smf.invited = smf.invited || a.isInvited(s.from.Addr())
	smf.mayHaveLeft = false
	smf.answeredAt = clock.Now()
	if addr, err := netip.ParseAddr(s.nodeID); err == nil {
		a.learnAddress(smf, addr)
	}
	a.learnAlternatives(smf, s.alternatives)
	a.events.Info().Str("smf", s.nodeID).Stringer("peer", s.from).Int("retained_sessions", smf.sessions).Msg("Association set up")
	a.sendReports(smf)
	return nil
}

// renewAssociation goes on with an association, and with its sessions and reports. If the SMF answers
// at its first address, a new one is one more. Otherwise it has moved there.
func (a *Agent) renewAssociation(smf *association, s setup) {
	isAnotherAddress := s.from.Addr() != smf.source.Addr()
	switch {
	case isAnotherAddress && !smf.silent:
		a.learnAddress(smf, s.from.Addr())
	case s.from != smf.source:
		a.addresses.remove(smf)
		a.locate(smf, s.from)
		a.addresses.add(smf)
	}
	smf.renewedAt = clock.Now()
	a.heard(smf)
}

// replaceAssociation makes an association in place of any that has the same Node ID, whose sessions
// end unless they are asked for (clause 6.2.6.2.2).
func (a *Agent) replaceAssociation(old *association, s setup) *association {
	a.lastID++
	smf := &association{id: a.lastID, born: clock.Now(), nodeID: s.nodeID, recovery: s.recovery}
	if old != nil {
		if s.retain {
			a.transfer(old, smf, s.retains)
		}
		why := "the SMF set up a new one"
		if s.recovery != old.recovery {
			why = "the SMF restarted, and set up a new one"
		}
		a.end(old, why)
	}
	a.locate(smf, s.from)
	a.admit(smf)
	return smf
}

// locate gives the address of its setup to an association that is not in the address book.
func (a *Agent) locate(smf *association, from netip.AddrPort) {
	for _, holder := range []*association{smf, a.addresses.byOther[from.Addr()]} {
		if holder != nil && holder.other(from.Addr()) != nil {
			a.forgetAddress(holder, holder.other(from.Addr()))
		}
	}
	smf.source = from
	smf.peer.Addr, smf.peer.Other = from, netip.AddrPort{}
	// Requests belong on port 8805, but labs run SMFs on others. Where this UPF is itself on
	// another, the standard port is not assumed.
	standard := netip.AddrPortFrom(from.Addr(), wire.Port)
	if a.cfg.Addr.Port() == wire.Port && standard != from && standard != a.cfg.Addr && a.addresses.onPort(standard) == nil {
		smf.peer.Other = standard
	}
	for _, neighbour := range a.addresses.bySource[from.Addr()] {
		if neighbour.peer.Other == from {
			neighbour.peer.Other = netip.AddrPort{}
		}
	}
}

// transfer gives sessions to the association that takes their SMF's old one's place.
func (a *Agent) transfer(from, to *association, retain func(*state) bool) {
	to.id, from.id, to.shared = from.id, 0, from.shared
	for at := range a.sessions.ownedBy(from, retain) {
		from.sessions--
		to.sessions++
		at.smf = to
		if at.loaded != nil {
			at.loaded.smf = to
			a.readdress(at.loaded)
		}
	}
}
