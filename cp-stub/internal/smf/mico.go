package smf

import (
	"context"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

const (
	barID = 1
	// maxAsleep is how many packets a UPF may hold for a sleeping UE.
	maxAsleep = 64
)

// holdsAsleep reports whether a session's downlink waits for its sleeping UE.
func (s *SMF) holdsAsleep(c *session) bool {
	return s.topology.MICO != nil && s.topology.MICOPolicy(c.id.UE).Asleep == "buffer"
}

// asleep edits the downlink FAR of a UE that may sleep, at the UPF that faces the RAN.
func (s *SMF) asleep(c *session, far *smfclient.FAR) {
	if s.holdsAsleep(c) {
		far.BAR = barID
	}
	if c.state == msg.Waking || c.state == msg.Asleep {
		far.Action, far.Tunnel = smfclient.Buffer, msg.Tunnel{}
	}
	if c.state == msg.Asleep && !s.holdsAsleep(c) {
		far.Action = smfclient.Drop
	}
}

// bar returns the BAR that a session is established with, if it needs one.
func (s *SMF) bar(c *session) []*ie.IE {
	if !s.holdsAsleep(c) {
		return nil
	}
	return []*ie.IE{ie.NewCreateBAR(ie.NewBARID(barID), ie.NewSuggestedBufferingPacketsCount(maxAsleep))}
}

// unreachable needs no action: the release that made the UE so has changed the FAR too.
func (*SMF) unreachable(context.Context, string, msg.N1N2TransferFailureNotification) error {
	return nil
}

// Downlink returns the Apply Action that the UPF facing the RAN has last accepted for a session's downlink.
func (s *SMF) Downlink(id msg.SessionID) (upf string, action smfclient.Action, err error) {
	err = s.with(id, func(c *session) error {
		upf, action = c.access.Name, c.leg(c.access).rules.FARs[downlinkFAR].Action
		return nil
	})
	return upf, action, err
}
