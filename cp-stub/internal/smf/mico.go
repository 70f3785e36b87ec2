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

// buffersAsleep reports whether a session's downlink waits for its sleeping UE.
func (s *SMF) buffersAsleep(c *session) bool {
	return s.topology.MICO != nil && s.topology.MICOPolicy(c.id.UE).Asleep == "buffer"
}

// applyMICO edits the downlink FAR of a UE that may sleep, at the UPF that faces the RAN.
func (s *SMF) applyMICO(c *session, far *smfclient.FAR) {
	if s.buffersAsleep(c) {
		far.BAR = barID
	}
	if c.state == msg.Waking || c.state == msg.Asleep {
		far.Action, far.Tunnel = smfclient.Buffer, msg.Tunnel{}
	}
	if c.state == msg.Asleep && !s.buffersAsleep(c) {
		far.Action = smfclient.Drop
	}
}

// bar returns the BAR that a session is established with, if it needs one.
func (s *SMF) bar(c *session) []*ie.IE {
	if !s.buffersAsleep(c) {
		return nil
	}
	return []*ie.IE{ie.NewCreateBAR(ie.NewBARID(barID), ie.NewSuggestedBufferingPacketsCount(maxAsleep))}
}

// unreachable takes the AMF's word that a UE cannot be paged. There is nothing to do, because the release that put
// the UE to sleep has changed the FAR too.
func (*SMF) unreachable(context.Context, string, msg.N1N2TransferFailureNotification) error {
	return nil
}

// Downlink returns the Apply Action that this SMF's UPF nearest the RAN has last accepted for a
// session's downlink, and whether that UPF stands before another SMF's.
func (s *SMF) Downlink(id msg.SessionID) (upf string, action smfclient.Action, relays bool, err error) {
	err = s.with(id, func(c *session) error {
		upf, action, relays = c.access.Name, c.leg(c.access).rules.FARs[downlinkFAR].Action, c.relay != nil
		return nil
	})
	return upf, action, relays, err
}
