package smf

import (
	"context"
	"errors"
	"fmt"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/ismf"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// createSession serves both ends of N16a, which use the same message. A request with a downlink tunnel is from an
// I-SMF and asks for an anchor. One without is from the anchor's SMF and asks for an I-UPF.
func (s *SMF) createSession(ctx context.Context, from string, m msg.PDUSessionCreateRequest) (response msg.PDUSessionCreateResponse, err error) {
	if !m.Downlink.IsValid() {
		return s.provideIUPF(ctx, from, m)
	}
	request := msg.CreateSMContextRequest{Session: m.Session, DNN: m.DNN, Type: m.Type, GNB: m.GNB, Replaces: m.Replaces}
	if _, err = s.createAnchor(ctx, m.AMF, request, m.Downlink); err != nil {
		return response, err
	}
	err = s.with(m.Session, func(c *session) error {
		c.ismf, response.Anchorage = from, c.anchorage()
		return nil
	})
	return response, err
}

// updateSession serves both ends of N16a too. The anchor's SMF tells an I-SMF where the anchor is, or an I-SMF
// tells the anchor's SMF to send the downlink to its I-UPF.
func (s *SMF) updateSession(ctx context.Context, from string, m msg.PDUSessionUpdateRequest) (response msg.PDUSessionUpdateResponse, err error) {
	err = s.with(m.Session, func(c *session) error {
		if m.Anchorage != nil {
			return s.connectToAnchor(ctx, c, m.Anchorage)
		}
		if err := s.forwardToIUPF(ctx, c, m.Source, m.Downlink); err != nil {
			return err
		}
		inserted := c.proxiedISMF()
		c.ismf, c.proxiesISMF, c.gnb, c.amf, response.Anchorage = from, false, m.GNB, m.AMF, c.anchorage()
		if m.Restore {
			return s.cancelISMF(ctx, c, inserted)
		}
		return nil
	})
	return response, err
}

func (c *session) anchorage() *msg.Anchorage {
	a := &msg.Anchorage{Subscription: c.subscription, Addresses: c.addresses, Uplink: c.leg(c.access).uplink}
	a.Subscription.Flows = c.flows[1:]
	return a
}

// forwardToIUPF points the downlink at an I-UPF, which from then on buffers for an idle UE.
func (s *SMF) forwardToIUPF(ctx context.Context, c *session, source string, n9 msg.Tunnel) error {
	if err := s.pinDownlink(ctx, c, source); err != nil {
		return err
	}
	c.serving = n9
	return s.change(ctx, c, func() { c.state, c.ran = msg.Activated, n9 })
}

// selectISMF is for a gNB outside this SMF's domain. It also reports whether this SMF is to call the I-SMF.
func (s *SMF) selectISMF(ctx context.Context, gnb, current string) (candidates []string, inserts bool, err error) {
	flow := s.topology.Variants().ISMF
	if flow != topology.AMFSelects {
		candidates, err = s.selector.Select(ctx, topology.DomainQuery{GNB: gnb, Anchor: s.node.Name, Current: current})
	}
	if err == nil && (candidates == nil || candidates[0] == s.node.Name) {
		err = errNoN3(gnb)
	}
	return candidates, flow == topology.AnchorInserts, err
}

func errNoN3(gnb string) error {
	return fmt.Errorf("has no UPF with N3 to %s: correct what the NRF holds of its domain", gnb)
}

// createOutsideDomain answers a request for a new session at a gNB outside this SMF's domain.
func (s *SMF) createOutsideDomain(ctx context.Context, amf string, m msg.CreateSMContextRequest) (response msg.CreateSMContextResponse, _ error) {
	candidates, inserts, err := s.selectISMF(ctx, m.GNB, "")
	if err != nil || !inserts {
		return msg.CreateSMContextResponse{Redirect: candidates}, err
	}
	request := msg.PDUSessionCreateRequest{Session: m.Session, DNN: m.DNN, Type: m.Type, GNB: m.GNB, AMF: amf}
	err = ismf.First(candidates, func(smf string) error {
		return s.requestIUPF(ctx, smf, request, func(iupf msg.PDUSessionCreateResponse) error {
			if _, err := s.createAnchor(ctx, amf, m, iupf.Downlink); err != nil {
				return err
			}
			return s.with(m.Session, func(c *session) (err error) {
				if response.Resource, err = s.insertISMF(ctx, c, smf, iupf.Uplink); err != nil {
					return errors.Join(err, s.end(ctx, c))
				}
				response.ISMF = smf
				return nil
			})
		})
	})
	return response, err
}

// prepareForGNB prepares a session for a gNB, and returns what that gNB needs. If the gNB is outside this SMF's
// domain, it either names the I-SMFs that the AMF should ask or inserts one itself, by the variant in force.
func (s *SMF) prepareForGNB(ctx context.Context, c *session, amf string, m msg.UpdateSMContextRequest) (response msg.UpdateSMContextResponse, err error) {
	if c.state == msg.Asleep {
		if err := s.change(ctx, c, func() { c.state = msg.Waking }); err != nil {
			return response, err
		}
	}
	if c.relay != nil && !s.topology.Covers(s.node.Name, m.GNB) {
		return response, errNoN3(m.GNB)
	} else if c.relay != nil {
		return msg.UpdateSMContextResponse{Resource: s.resource(c)}, nil
	}
	old := c.ismf
	if s.topology.Covers(s.node.Name, m.GNB) {
		if m.Source != "" {
			err = s.pinDownlink(ctx, c, m.Source)
		}
		c.ismf, c.proxiesISMF, c.announced = "", false, s.resource(c)
		return msg.UpdateSMContextResponse{Resource: c.announced, OldISMF: old}, err
	}
	candidates, inserts, err := s.selectISMF(ctx, m.GNB, old)
	if err != nil || !inserts {
		return msg.UpdateSMContextResponse{Redirect: candidates}, err
	}
	request := msg.PDUSessionCreateRequest{Session: c.id, DNN: c.subscription.DNN, Type: c.subscription.Type, GNB: m.GNB, AMF: amf}
	err = ismf.First(candidates, func(smf string) (err error) {
		if smf == old {
			response, err = s.relayUpdate(ctx, c, old, amf, m)
			return err
		}
		return s.requestIUPF(ctx, smf, request, func(iupf msg.PDUSessionCreateResponse) error {
			err := s.forwardToIUPF(ctx, c, m.Source, iupf.Downlink)
			if err == nil {
				response.Resource, err = s.insertISMF(ctx, c, smf, iupf.Uplink)
			}
			response.ISMF, response.OldISMF = smf, old
			return err
		})
	})
	return response, err
}

// requestIUPF asks an SMF for an I-UPF and passes it to use. If either fails, it has that SMF release the I-UPF.
func (s *SMF) requestIUPF(ctx context.Context, smf string, request msg.PDUSessionCreateRequest, use func(msg.PDUSessionCreateResponse) error) error {
	iupf, err := bus.Call(ctx, s.node, smf, request)
	if err == nil {
		err = use(iupf)
	}
	if err != nil {
		return errors.Join(err, msg.Release(ctx, s.node, smf, request.Session, msg.Cancelled))
	}
	return nil
}

// insertISMF tells an I-SMF where the anchor is, and returns the resource for the gNB, whose uplink goes to n3.
// From then on this SMF passes the AMF's requests on to the I-SMF.
func (s *SMF) insertISMF(ctx context.Context, c *session, smf string, n3 msg.Tunnel) (msg.Resource, error) {
	_, err := bus.Call(ctx, s.node, smf, msg.PDUSessionUpdateRequest{Session: c.id, Anchorage: c.anchorage()})
	if err == nil {
		c.ismf, c.proxiesISMF = smf, true
	}
	resource := s.resource(c)
	resource.Uplink = n3
	return resource, err
}

// relayUpdate passes an AMF's request on to an I-SMF, and points the anchor's downlink at the I-UPF that it names.
func (s *SMF) relayUpdate(ctx context.Context, c *session, smf, amf string, m msg.UpdateSMContextRequest) (msg.UpdateSMContextResponse, error) {
	m.AMF, m.Restore, m.ISMF = amf, false, ""
	response, err := bus.Call(ctx, s.node, smf, m)
	if err != nil {
		return response, err
	}
	c.ismf, c.proxiesISMF = smf, true
	if response.N9.IsValid() {
		c.gnb, c.amf = m.GNB, amf
		err = s.forwardToIUPF(ctx, c, "", response.N9)
	}
	response.N9, response.ISMF = msg.Tunnel{}, smf
	return response, err
}

// restore undoes a move that failed. If this SMF inserted an I-SMF for that move, it cancels it last, so that no
// downlink is sent to a deleted I-UPF.
func (s *SMF) restore(ctx context.Context, c *session, amf string, m msg.UpdateSMContextRequest) (err error) {
	inserted := c.proxiedISMF()
	if m.ISMF != "" {
		_, err = s.relayUpdate(ctx, c, m.ISMF, amf, m)
	} else {
		err = s.connect(ctx, c, amf, m)
	}
	return errors.Join(err, s.cancelISMF(ctx, c, inserted))
}

// proxiedISMF returns the I-SMF that the AMF reaches through this SMF, if there is one.
func (c *session) proxiedISMF() string {
	if !c.proxiesISMF {
		return ""
	}
	return c.ismf
}

// cancelISMF cancels an I-SMF that this SMF inserted, unless the session still uses it.
func (s *SMF) cancelISMF(ctx context.Context, c *session, inserted string) error {
	if inserted == "" || inserted == c.ismf {
		return nil
	}
	return msg.Release(ctx, s.node, inserted, c.id, msg.Cancelled)
}
