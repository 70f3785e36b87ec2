package smf

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/eps"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

func (s *SMF) takeContexts(ctx context.Context, amf string, m msg.SMContextTransfer) error {
	return s.receive(ctx, amf, "", m.UE, m.Hint, eps.To5G(m.SM))
}

// receive gives sessions that are in 4G a new N3 tunnel, and asks the AMF to set them up at the gNB.
func (s *SMF) receive(ctx context.Context, amf, iwf, ue string, hint msg.Hint, contexts *msg.SMContexts) error {
	if s.direction(hint) != msg.To5G {
		return fmt.Errorf("%q does not say that %s is going to 5G", hint, ue)
	}
	if len(contexts.PDN) > 0 {
		return eps.ErrUnconverted
	}
	request := msg.SessionSetupRequest{UE: ue, Asked: contexts.Asked}
	for _, converted := range contexts.PDU {
		request.Failure = errors.Join(request.Failure, s.with(converted.ID, func(c *session) error {
			if err := s.beginInterRAT(ctx, c, true); err != nil {
				return err
			}
			l := c.leg(c.access)
			l.uplink, l.chooseID, c.interRAT.iwf, c.amf = l.upf.newTunnel(), 2*n3ChooseID+1-l.chooseID, iwf, amf
			if err := s.change(ctx, c, func() { c.flows, c.offN3, c.ran = c.restoreFlows(converted.Flows), false, msg.Tunnel{} }); err != nil {
				return err
			}
			c.announced = s.resource(c)
			request.Resources = append(request.Resources, c.announced)
			return nil
		}))
	}
	return bus.Tell(ctx, s.node, amf, request)
}

// restoreFlows returns a session's QoS flows on its return to 5G. Each bearer becomes the flow that it was, with
// its old QFI. The flows that had no bearer of their own come back too.
func (c *session) restoreFlows(converted []msg.MappedFlow) (flows []topology.QoSFlow) {
	for _, f := range c.flows {
		b, own := c.bearerOf(f)
		if i := slices.IndexFunc(converted, func(m msg.MappedFlow) bool { return m.EBI == b.ebi }); own && i >= 0 {
			f, f.QFI = converted[i].QoSFlow, b.qfi
		} else if own {
			continue
		}
		flows = append(flows, f)
	}
	return flows
}

// storeSetups stores a gNB's answers. No rule changes, since the downlink stays in 4G. It returns the IWF that waits for an answer, if one does.
func (s *SMF) storeSetups(ue, gnb string, setups []msg.SessionSetup, arrived bool) (iwf string, err error) {
	err = s.eachOf(ue, func(c *session) error {
		i := slices.IndexFunc(setups, func(setup msg.SessionSetup) bool { return setup.Number == c.id.Number })
		if i < 0 || c.interRAT == nil {
			return nil
		}
		iwf, c.gnb, c.interRAT.refused, c.interRAT.arrived = c.interRAT.iwf, gnb, setups[i].Refused, arrived && setups[i].Admitted
		if downlink := setups[i].Downlink; downlink.IsValid() {
			c.ran, c.serving = downlink, downlink
		}
		return nil
	})
	return iwf, err
}

func (s *SMF) takeSetup(ctx context.Context, _ string, m msg.SessionSetupResponse) error {
	iwf, err := s.storeSetups(m.UE, m.GNB, m.Sessions, false)
	if err == nil && iwf != "" {
		// If this answer is lost, the IWF's own timer fails the handover.
		return bus.IgnoreLoss(bus.Tell(ctx, s.node, iwf, msg.RelocationResponse{UE: m.UE}))
	}
	return err
}

func (s *SMF) takeArrival(_ context.Context, _ string, m msg.SMMessage) error {
	_, err := s.storeSetups(m.UE, m.GNB, m.Sessions, true)
	return err
}

// completeReturn moves the downlink to the gNB. Every bearer's FAR is pointed there too, so that the UPF sends an
// End Marker on each bearer's tunnel. The same message comes in a handover to 4G, and then changes nothing.
func (s *SMF) completeReturn(ctx context.Context, _ string, m msg.RelocationCompleteNotification) (msg.RelocationCompleteAcknowledge, error) {
	return msg.RelocationCompleteAcknowledge{}, s.eachOf(m.UE, func(c *session) error {
		if c.interRAT == nil || !c.interRAT.arrived || !c.onEPS {
			return nil
		}
		return s.change(ctx, c, func() {
			c.bearers = slices.Clone(c.bearers)
			for i := range c.bearers {
				c.bearers[i].downlink = c.ran
			}
			c.flows, c.onEPS, c.pinned, c.state = without(c.flows, c.interRAT.refused), false, c.ismf != "", msg.Activated
		})
	})
}

func without(flows []topology.QoSFlow, qfis []uint8) []topology.QoSFlow {
	return slices.DeleteFunc(slices.Clone(flows), func(f topology.QoSFlow) bool { return slices.Contains(qfis, f.QFI) })
}

// deleteSession is how the S-GW says that a session has ended in 4G or, with a cause, has left 4G.
func (s *SMF) deleteSession(ctx context.Context, _ string, m msg.DeleteSessionRequest) (msg.DeleteSessionResponse, error) {
	return msg.DeleteSessionResponse{}, s.deleting(m, func(c *session) error {
		if m.Cause == "" {
			return s.end(ctx, c)
		}
		if m.Cause == msg.MovedTo5G && c.interRAT != nil && c.interRAT.before.onEPS {
			s.endInterRAT(c)
		}
		return nil
	})
}

// deleting runs a procedure on the session that a deletion is for. It does nothing if that is gone, or was created
// after the deletion was first sent, since a repeated deletion must not end a newer session.
func (s *SMF) deleting(m msg.DeleteSessionRequest, procedure func(*session) error) error {
	if c := s.session(m.Session); c != nil && c.createdAt <= m.Originated {
		return c.ifAlive(func() error { return procedure(c) })
	}
	return nil
}

func (s *SMF) takeAddresses(_ context.Context, _ string, m msg.AddressRelease) error {
	for _, u := range s.upfs {
		u.pool.free(m.Addresses)
	}
	return nil
}
