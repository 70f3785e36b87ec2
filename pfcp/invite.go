package pfcp

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/transport"
	"hopon/pfcp/internal/wire"
)

// lookupTimeout bounds the resolution of an SMF's name.
const lookupTimeout = 10 * time.Second

// An invitation is the UPF's standing order to set up an association with one SMF (clause 6.2.6.3).
type invitation struct {
	name      string           // host:port, if the SMF is given by name
	addresses []netip.AddrPort // the one that is given, or those that the name had last
	attempts  int
	timer     clock.Timer
}

func (a *Agent) startInvitations() {
	for _, addr := range a.cfg.Associate {
		a.invitations = append(a.invitations, &invitation{addresses: []netip.AddrPort{unmap(addr)}})
	}
	for _, name := range a.cfg.AssociateNames {
		a.invitations = append(a.invitations, &invitation{name: name})
	}
	for _, inv := range a.invitations {
		a.invite(inv)
	}
}

// isInvited reports whether the UPF calls an SMF at that address.
func (a *Agent) isInvited(addr netip.Addr) bool {
	return slices.ContainsFunc(a.invitations, func(inv *invitation) bool {
		return slices.ContainsFunc(inv.addresses, func(smf netip.AddrPort) bool { return smf.Addr() == addr })
	})
}

// invite sets up the association if there is none, and looks again after each heartbeat interval.
func (a *Agent) invite(inv *invitation) {
	switch {
	case a.isSettled(inv) || a.draining != serving:
		a.inviteLater(inv)
	case inv.name == "":
		a.sendInvitation(inv)
	default:
		// The name is resolved for each attempt, since a pod comes back at another address.
		go a.resolve(inv)
	}
}

func (a *Agent) inviteLater(inv *invitation) {
	a.timers.After(&inv.timer, a.cfg.Heartbeat, func() { a.invite(inv) })
}

// isSettled reports whether the invited SMF has an association, and still knows that.
func (a *Agent) isSettled(inv *invitation) bool {
	for _, addr := range inv.addresses {
		smf := a.addresses.at(addr)
		if smf != nil && (smf.peer.Addr == addr || smf.peer.Other == addr || smf.other(addr.Addr()) != nil && smf.invited) {
			smf.invited = true
			return !smf.silent && !smf.mayHaveLeft
		}
	}
	return false
}

// resolve runs on a goroutine of its own, so that N4 never waits for DNS.
func (a *Agent) resolve(inv *invitation) {
	ctx, cancel := context.WithTimeout(context.Background(), lookupTimeout)
	defer cancel()
	addresses, err := a.cfg.resolveSMF(ctx, inv.name)
	resolved := func() {
		if err != nil {
			a.events.Warn().Str("peer", inv.name).Err(err).Msg("No association with the SMF yet; trying again")
			a.inviteLater(inv)
			return
		}
		inv.addresses = addresses
		a.sendInvitation(inv)
	}
	select {
	case a.calls <- resolved:
	case <-a.stopped:
	}
}

// splitSMFName checks the form of an element of AssociateNames.
func splitSMFName(name string) (host string, port uint16, err error) {
	host, portText, err := net.SplitHostPort(name)
	if err != nil {
		return "", 0, err
	}
	number, err := strconv.ParseUint(portText, 10, 16)
	if err != nil || number == 0 {
		return "", 0, fmt.Errorf("%q is no port", portText)
	}
	_, err = wire.EncodeNodeID(host)
	return host, uint16(number), err
}

// resolveSMF returns the addresses of a name at which the UPF may reach an SMF.
func (c *Config) resolveSMF(ctx context.Context, name string) (usable []netip.AddrPort, err error) {
	host, port, err := splitSMFName(name)
	if err != nil {
		return nil, err
	}
	found, err := c.lookUp(ctx, "ip", host)
	if err != nil {
		return nil, fmt.Errorf("%w: check the name that --associate has", err)
	}
	for _, addr := range found {
		smf := netip.AddrPortFrom(addr.Unmap(), port)
		if err = c.checkSMF(smf); err == nil {
			usable = append(usable, smf)
		}
	}
	if len(usable) == 0 {
		return nil, fmt.Errorf("no address of %s is usable: %w", host, err)
	}
	slices.SortFunc(usable, netip.AddrPort.Compare)
	return usable, nil
}

// sendInvitation tries each of the SMF's addresses in turn.
func (a *Agent) sendInvitation(inv *invitation) {
	if a.isSettled(inv) || a.draining != serving {
		a.inviteLater(inv)
		return
	}
	addr := inv.addresses[inv.attempts%len(inv.addresses)]
	inv.attempts++
	b := a.compose()
	b.Bytes(ie.NodeID, a.nodeID...)
	a.describe(b)
	request := wire.Message{Type: message.MsgTypeAssociationSetupRequest, Body: *b}
	a.ask(&transport.Peer{Addr: addr}, request, func(response *wire.Message) {
		a.inviteLater(inv)
		if a.isSettled(inv) {
			return // the SMF was quicker
		}
		if refusal := a.acceptInvited(response, addr); refusal != nil {
			a.events.Warn().Stringer("peer", addr).Err(refusal).Msg("No association with the SMF yet; trying again")
		}
	})
}

func (a *Agent) acceptInvited(response *wire.Message, addr netip.AddrPort) *wire.Refusal {
	if response == nil {
		return wire.Refuse(wire.Rejected, "no answer; check its address, and that it lets a UPF start the association")
	}
	ies := a.decode(*response)
	if cause := wire.Cause(ies.Need(ie.Cause, "Cause").Uint8()); cause != wire.Accepted {
		a.decoder.Refuse(cause, 0, "it refused with cause %d; see its log", cause)
	}
	s := readSetup(ies, addr)
	if a.decoder.Refusal != nil {
		return a.decoder.Refusal
	}
	if holder := a.rival(s); holder != nil {
		return wire.Refuse(wire.Rejected, "its node ID %q is in use by the SMF at %v", s.nodeID, holder.source)
	}
	return a.associate(s)
}

// identifySender deals with a request from an unknown address that has the Node ID of an invited SMF,
// and reports whether it is one. The UPF may have called a Kubernetes Service, while the pod behind
// it sends from its own address. If that answers a heartbeat with the SMF's stamp, it is the SMF's.
func (a *Agent) identifySender(r request, m wire.Message) (deferred bool) {
	id, named := a.decode(m).Find(ie.NodeID)
	if !named || m.Type == message.MsgTypeAssociationSetupRequest {
		return false
	}
	smf := a.smfs[id.NodeID()]
	if smf == nil || !smf.invited || a.isInvited(r.From().Addr()) {
		return false
	}
	if smf.identifying {
		return true // one at a time; the sender repeats its request
	}
	smf.identifying = true
	m.Body = bytes.Clone(m.Body)
	heartbeat := wire.Message{Type: message.MsgTypeHeartbeatRequest, Body: a.heartbeatBody()}
	a.ask(&transport.Peer{Addr: r.From()}, heartbeat, func(response *wire.Message) {
		smf.identifying = false
		if response != nil && a.smfs[smf.nodeID] == smf {
			if stamp, ok := a.stampOf(*response); ok && stamp == smf.recovery {
				a.learnAddress(smf, r.From().Addr())
			}
		}
		a.serveRequest(r, m)
	})
	return true
}
