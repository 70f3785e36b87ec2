package pfcp

import (
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/message"

	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/wire"
)

// An SMF may send from more addresses than the one that set up its association (clause 5.8.1).
// It makes them known in its Node ID, its CP F-SEIDs and Alternative SMF IP Addresses. An address
// that has set up an association belongs to that one, whatever another SMF says of it.

// maxOtherAddresses bounds those of one SMF.
const maxOtherAddresses = 64

// An otherAddress is one that an SMF has besides that of its Association Setup.
type otherAddress struct {
	peer        transport.Peer
	alternative bool // it is one of the SMF's present Alternative SMF IP Addresses
	inFSEID     bool // sessions' reports go there, so heartbeats do too
	shared      bool // another SMF has named it too, as those behind one load balancer do

	sends bool // a request from there has been accepted

	heartbeat *transport.Request
	answers   bool // the SMF itself answered the latest heartbeat there
}

// An addressBook finds the association that a message is from.
type addressBook struct {
	bySource map[netip.Addr][]*association // several, on different ports
	byOther  map[netip.Addr]*association
}

func newAddressBook() addressBook {
	return addressBook{bySource: map[netip.Addr][]*association{}, byOther: map[netip.Addr]*association{}}
}

// at returns the association at an address, or nil. An SMF may send from any port (clause 4.2.2),
// so the port matters only where several share an address.
func (b *addressBook) at(from netip.AddrPort) *association {
	switch smfs := b.bySource[from.Addr()]; len(smfs) {
	case 0:
		if smf := b.byOther[from.Addr()]; smf != nil && !smf.other(from.Addr()).shared {
			return smf
		}
		return nil
	case 1:
		return smfs[0]
	}
	return b.onPort(from)
}

// onPort returns the association that was set up from that address and port, or answers there, or nil.
func (b *addressBook) onPort(from netip.AddrPort) *association {
	for _, smf := range b.bySource[from.Addr()] {
		if smf.source == from || smf.peer.Addr == from {
			return smf
		}
	}
	return nil
}

func (b *addressBook) add(smf *association) {
	b.bySource[smf.source.Addr()] = append(b.bySource[smf.source.Addr()], smf)
	for _, other := range smf.others {
		b.byOther[other.peer.Addr.Addr()] = smf
	}
}

func (b *addressBook) remove(smf *association) {
	source := smf.source.Addr()
	b.bySource[source] = slices.DeleteFunc(b.bySource[source], func(s *association) bool { return s == smf })
	if len(b.bySource[source]) == 0 {
		delete(b.bySource, source)
	}
	for _, other := range smf.others {
		delete(b.byOther, other.peer.Addr.Addr())
	}
}

// other returns the entry of one of the SMF's other addresses, or nil.
func (smf *association) other(addr netip.Addr) *otherAddress {
	for _, other := range smf.others {
		if other.peer.Addr.Addr() == addr {
			return other
		}
	}
	return nil
}

// peerFor returns where a session's reports go: to the address in its CP F-SEID (clause 5.8.1), if the
// SMF answers there. One behind a NAT gives an address that leads nowhere, or to another node.
func (smf *association) peerFor(cp entity) *transport.Peer {
	for _, addr := range [...]netip.Addr{cp.v4, cp.v6} {
		if other := smf.other(addr); other != nil && other.answers && !other.shared {
			return &other.peer
		}
	}
	return &smf.peer
}

// couldBeAt reports whether the UPF could exchange messages with an SMF at an address that it has named.
func (a *Agent) couldBeAt(smf *association, addr netip.Addr) bool {
	source := smf.source.Addr()
	if addr.Is4() != source.Is4() || addr.Is4In6() || addr == a.cfg.Addr.Addr() || !a.cfg.allows(addr) {
		return false
	}
	// A loopback address that comes from another host is a default that its operator has left in place.
	return addr.IsGlobalUnicast() || addr.IsLoopback() && source.IsLoopback()
}

// learnAddress notes another address of an SMF, and returns its entry. It returns nil if the address
// is the SMF's first, or cannot be this SMF's, or is one too many.
func (a *Agent) learnAddress(smf *association, addr netip.Addr) *otherAddress {
	if addr == smf.source.Addr() || !a.couldBeAt(smf, addr) || a.addresses.bySource[addr] != nil {
		return nil
	}
	if holder := a.addresses.byOther[addr]; holder == smf {
		return smf.other(addr)
	} else if holder != nil {
		a.markShared(holder, holder.other(addr))
		return nil
	}
	if len(smf.others) == maxOtherAddresses {
		stale := slices.IndexFunc(smf.others, func(other *otherAddress) bool {
			return other.inFSEID && !other.answers && other.heartbeat == nil && !other.alternative
		})
		if stale < 0 {
			a.faults.Warn().Str("smf", smf.nodeID).Stringer("address", addr).Int("limit", maxOtherAddresses).
				Msg("The SMF has too many addresses, so requests from this one are refused; give it fewer")
			return nil
		}
		a.forgetAddress(smf, smf.others[stale])
	}
	port := uint16(wire.Port)
	if a.cfg.Addr.Port() != wire.Port {
		port = smf.source.Port() // a lab, where no standard port is assumed
	}
	other := &otherAddress{peer: transport.Peer{Addr: netip.AddrPortFrom(addr, port), Fallback: &smf.peer}}
	smf.others = append(smf.others, other)
	a.addresses.byOther[addr] = smf
	a.persistAssociation(smf)
	return other
}

// markShared takes an address from both SMFs that have named it. A report might reach the wrong one
// there, and a request from there might be the other's.
func (a *Agent) markShared(smf *association, other *otherAddress) {
	if !other.shared {
		other.shared = true
		a.persistAssociation(smf)
	}
}

func (a *Agent) forgetAddress(smf *association, other *otherAddress) {
	a.endpoint.Close(other.heartbeat)
	smf.others = slices.DeleteFunc(smf.others, func(o *otherAddress) bool { return o == other })
	delete(a.addresses.byOther, other.peer.Addr.Addr())
	a.persistAssociation(smf)
}

// learnFSEID notes the address of a CP F-SEID, and asks at once whether it answers.
func (a *Agent) learnFSEID(smf *association, cp entity) {
	addr := cp.v6
	if smf.source.Addr().Is4() {
		addr = cp.v4
	}
	if other := a.learnAddress(smf, addr); other != nil && !other.inFSEID {
		other.inFSEID = true
		a.persistAssociation(smf)
		a.beatOther(smf, other)
	}
}

// learnAlternatives replaces an SMF's Alternative SMF IP Addresses.
func (a *Agent) learnAlternatives(smf *association, alternatives []netip.Addr) {
	for _, other := range slices.Clone(smf.others) {
		addr := other.peer.Addr.Addr()
		if !other.alternative || slices.Contains(alternatives, addr) {
			continue
		}
		other.alternative = false
		if !other.inFSEID && addr.String() != smf.nodeID {
			a.forgetAddress(smf, other)
		}
	}
	for _, addr := range alternatives {
		if other := a.learnAddress(smf, addr); other != nil {
			other.alternative = true
		}
	}
	a.persistAssociation(smf)
}

// beatOther sends a Heartbeat Request to an address of a CP F-SEID (clause 6.2.2.1), unless one is on its way.
// Each PFCP entity of an SMF may have its own stamp. But a response with another stamp may also be
// another node's, so it counts only from an address that has shown itself to be the SMF's in some other way.
func (a *Agent) beatOther(smf *association, other *otherAddress) {
	if !other.inFSEID || other.shared || other.heartbeat != nil {
		return
	}
	alone := &transport.Peer{Addr: other.peer.Addr} // an answer from the fallback would prove nothing
	request := wire.Message{Type: message.MsgTypeHeartbeatRequest, Body: a.heartbeatBody()}
	other.heartbeat = a.ask(alone, request, func(response *wire.Message) {
		other.heartbeat = nil
		answers := false
		if response != nil {
			stamp, _ := a.stampOf(*response)
			answers = stamp == smf.recovery || other.alternative || other.sends
		}
		if answers == other.answers {
			return
		}
		other.answers = answers
		a.persistAssociation(smf)
		if !answers {
			a.events.Warn().Str("smf", smf.nodeID).Stringer("address", other.peer.Addr).Stringer("reports_go_to", smf.peer.Addr).
				Msg("The SMF no longer answers at an address in its F-SEIDs; check it and the path to it")
		}
	})
}

// acceptedFrom notes that an SMF has made a request from an address, and that it was accepted.
func (a *Agent) acceptedFrom(smf *association, addr netip.Addr) {
	if other := smf.other(addr); other != nil && !other.sends {
		other.sends = true
		a.persistAssociation(smf)
		a.beatOther(smf, other)
	}
}
