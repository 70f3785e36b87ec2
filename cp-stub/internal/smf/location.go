package smf

import (
	"context"
	"slices"
	"time"

	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// hopReportTimeout outlasts a UPF's three retransmissions, 3 s apart. It is in real time, as they are.
const hopReportTimeout = 13 * time.Second

// takeHopReport notes which gNB a session's downlink has hopped to. It sends nothing to the UPF, which has acted
// already.
func (s *SMF) takeHopReport(ctx context.Context, c *session, from *smfclient.Session, report smfclient.HopReport) error {
	if err := s.node.Transit(ctx); err != nil {
		return err
	}
	return c.ifAlive(func() error {
		l := c.leg(c.access)
		if l.n4 != from || report.Sequence <= l.hops {
			return nil // It is from a UPF that the session has left, or has been overtaken.
		}
		l.hops = report.Sequence
		if i := find(l.ready(), report.Candidate); i >= 0 && c.state != msg.Deactivated {
			c.state, c.serving = msg.Activated, l.ready()[i].Downlink
			// With location tracking, the AMF reports each hop too. A Hop Report that names another gNB than the
			// AMF did may be the older of the two, so it is ignored. If it is the newer, the AMF's next
			// notification follows.
			if gnb := l.ready()[i].GNB; !c.gnbFromAMF || gnb == c.gnb {
				c.gnb, c.gnbFromAMF = gnb, false
			}
			s.reconsiderLater(c)
		}
		select {
		case <-c.hopped:
		default:
			close(c.hopped)
		}
		return nil
	})
}

func (s *SMF) awaitActivation(ctx context.Context, _ string, m msg.ActivationStatusRequest) (response msg.ActivationStatusResponse, _ error) {
	if c := s.session(m.Session); c != nil {
		select {
		case <-c.hopped:
			response.Activated = true
		case <-time.After(hopReportTimeout):
		case <-ctx.Done():
		}
	}
	return response, context.Cause(ctx)
}

// noteLocation notes where the AMF says that a UE is. It changes no FAR, since only an uplink packet makes the UPF
// hop.
func (s *SMF) noteLocation(_ context.Context, _ string, m msg.LocationNotification) error {
	c := s.session(m.Session)
	if c == nil {
		return nil
	}
	return c.ifAlive(func() error {
		c.gnb, c.gnbFromAMF = m.GNB, c.gnbFromAMF || m.GNB != c.gnb
		s.reconsiderLater(c)
		return nil
	})
}

// A Status is what an SMF holds of a session.
type Status struct {
	GNB, Access, Anchor string   // an I-SMF has no anchor
	Ready               []string // the gNBs that have tunnels ready
	UPFs                []string // all that have rules for it
}

// Status returns a session's state once no procedure is changing it.
func (s *SMF) Status(id msg.SessionID) (status Status, err error) {
	err = s.with(id, func(c *session) error {
		status = Status{GNB: c.gnb, Access: c.access.Name}
		if c.relay == nil {
			status.Anchor = c.anchor.Name
		}
		for _, t := range c.leg(c.access).ready() {
			status.Ready = slices.Compact(append(status.Ready, t.GNB))
		}
		for _, l := range c.legs {
			status.UPFs = append(status.UPFs, l.upf.Name)
		}
		return nil
	})
	return status, err
}
