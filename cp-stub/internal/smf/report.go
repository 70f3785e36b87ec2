package smf

import (
	"context"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// takeReports handles the UPFs' Session Reports until ctx ends. What needs a session's lock runs on a goroutine of
// its own, since a procedure may hold that lock for a whole exchange.
func (s *SMF) takeReports(ctx context.Context) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case report := <-s.client.Reports():
			s.mu.Lock()
			c := s.byN4[report.Session]
			s.mu.Unlock()
			if c == nil {
				continue
			}
			s.addUsage(c, report.Message)
			for _, hop := range s.hopOn.Read(report.Message).Reports {
				s.node.Go(func(ctx context.Context) error { return s.takeHopReport(ctx, c, report.Session, hop) })
			}
			if report.ReportsInactivity() {
				s.node.Go(func(ctx context.Context) error { return s.inactive(ctx, c) })
			}
			if report.Find(ie.DownlinkDataReport) != nil {
				s.node.Go(func(ctx context.Context) error { return s.downlinkWaiting(ctx, c) })
			}
		}
	}
}

// downlinkWaiting starts a network-triggered service request (TS 23.502 clause 4.2.3.3).
func (s *SMF) downlinkWaiting(ctx context.Context, c *session) error {
	if err := s.node.Transit(ctx); err != nil {
		return err
	}
	c.mu.Lock()
	amf, idle := c.amf, !c.released && c.state == msg.Deactivated
	c.mu.Unlock()
	if !idle {
		return nil
	}
	return bus.Tell(ctx, s.node, amf, msg.N1N2MessageTransfer{Session: c.id})
}

// Usage is the sum of one UPF's reports on a session.
type Usage struct {
	UPF string
	smfclient.Usage
}

// Add adds a report's volumes.
func (u *Usage) Add(report smfclient.Usage) {
	u.UplinkBytes += report.UplinkBytes
	u.DownlinkBytes += report.DownlinkBytes
	u.UplinkPackets += report.UplinkPackets
	u.DownlinkPackets += report.DownlinkPackets
}

// Usage returns what each UPF has reported on a session. It outlasts the session's release.
func (s *SMF) Usage(id msg.SessionID) []Usage {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.usage[id])
}

func (s *SMF) addUsage(c *session, m smfclient.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	name := s.peerName(m.Peer)
	for _, report := range m.Usage() {
		i := slices.IndexFunc(s.usage[c.id], func(u Usage) bool { return u.UPF == name })
		if i < 0 {
			i, s.usage[c.id] = len(s.usage[c.id]), append(s.usage[c.id], Usage{UPF: name})
		}
		s.usage[c.id][i].Add(report)
	}
}
