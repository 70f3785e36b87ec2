package smf

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/internal/smfclient"
)

// tunnelsByGNB are the ready tunnels that gNBs have opened for a session or service.
type tunnelsByGNB map[string][]msg.ReadyTunnel

// prepare returns the ready tunnels at some gNBs. It asks those that are not yet in open to open their ends.
func (s *SMF) prepare(ctx context.Context, owner string, open tunnelsByGNB, gnbs []string) (all []msg.ReadyTunnel, err error) {
	for _, gnb := range slices.Sorted(slices.Values(gnbs)) {
		if open[gnb] == nil {
			response, err := bus.Call(ctx, s.node, gnb, msg.TunnelPreparationRequest{Owner: owner})
			if err != nil {
				return nil, err
			}
			for i, key := range s.topology.TunnelKeys(gnb) {
				open[gnb] = append(open[gnb], msg.ReadyTunnel{TunnelKey: key, Downlink: response.Downlinks[i]})
			}
		}
		all = append(all, open[gnb]...)
	}
	return all, nil
}

func (s *SMF) releaseTunnels(ctx context.Context, owner string, open tunnelsByGNB, inUse func(msg.ReadyTunnel) bool) (err error) {
	for _, gnb := range slices.Sorted(maps.Keys(open)) {
		if !slices.ContainsFunc(open[gnb], inUse) {
			err = errors.Join(err, bus.Tell(ctx, s.node, gnb, msg.TunnelRelease{Owner: owner}))
			delete(open, gnb)
		}
	}
	return err
}

func (s *SMF) releaseUnusedTunnels(ctx context.Context, c *session) error {
	return s.releaseTunnels(ctx, c.id.String(), c.gnbTunnels, func(t msg.ReadyTunnel) bool {
		isCandidate := func(l *leg) bool { return readySet{candidates: l.candidates}.leadsTo(t.Downlink) }
		return !c.released && (t.Downlink == c.serving || slices.ContainsFunc(c.legs, isCandidate))
	})
}

// A readySet is the ready tunnels that a leg should have: either candidates of its own, or those of a service.
type readySet struct {
	candidates []msg.ReadyTunnel
	service    *service
}

// wantedReadySet returns the ready tunnels that the plan gives a leg. Only the UPF that faces the RAN has any. A
// candidate that exists already keeps its uplink F-TEID.
func (s *SMF) wantedReadySet(ctx context.Context, c *session, l *leg) (readySet, error) {
	p := c.view(l.upf)
	if l.upf != p.access || c.barsReadyTunnels() {
		return readySet{}, nil
	}
	wanted, err := s.prepare(ctx, c.id.String(), c.gnbTunnels, p.cells)
	for i, t := range wanted {
		if at := find(l.candidates, t.ID); at >= 0 {
			wanted[i] = l.candidates[at]
		} else {
			wanted[i].Uplink = l.upf.newTunnel()
		}
	}
	return readySet{wanted, p.service}, err
}

func find(tunnels []msg.ReadyTunnel, id uint16) int {
	return slices.IndexFunc(tunnels, func(t msg.ReadyTunnel) bool { return t.ID == id })
}

func (a readySet) leadsTo(downlink msg.Tunnel) bool {
	tunnels := a.candidates
	if a.service != nil {
		tunnels = a.service.ready
	}
	return slices.ContainsFunc(tunnels, func(t msg.ReadyTunnel) bool { return t.Downlink == downlink })
}

// since returns the IEs that change a leg's present ready tunnels into this set.
func (a readySet) since(e smfclient.Enterprise, l *leg) (ies []*ie.IE) {
	for _, t := range l.candidates {
		if find(a.candidates, t.ID) < 0 {
			ies = append(ies, e.RemoveCandidate(t.ID))
		}
	}
	for _, t := range a.candidates {
		if find(l.candidates, t.ID) < 0 {
			ies = append(ies, createCandidate(e, t))
		}
	}
	switch a.service {
	case l.service:
		return ies
	case nil:
		return append(ies, e.JoinService(0))
	}
	return append(ies, e.JoinService(a.service.n4.RemoteSEID()))
}

func createCandidate(e smfclient.Enterprise, t msg.ReadyTunnel) *ie.IE {
	return e.CreateCandidate(smfclient.Candidate{ID: t.ID, Downlink: t.Downlink, Uplink: t.Uplink})
}

// learnUplinks gives tunnels the F-TEIDs that the UPF chose for them.
func learnUplinks(tunnels []msg.ReadyTunnel, created []smfclient.Candidate) error {
	for _, c := range created {
		if i := find(tunnels, c.ID); i >= 0 {
			tunnels[i].Uplink = c.Uplink
		}
	}
	if i := slices.IndexFunc(tunnels, func(t msg.ReadyTunnel) bool { return !t.Uplink.IsValid() }); i >= 0 {
		return fmt.Errorf(`chose no F-TEID for the candidate at %s: set "f-teids: smf" for it`, tunnels[i].TunnelKey)
	}
	return nil
}

// pinDownlink removes a session's ready tunnels, so that only N4 can move its downlink. That is needed behind an
// I-UPF and during an N2 handover. The source gNB, if there is one, is told first, so that it has stopped sending
// on a ready tunnel by the time the UPF removes it.
func (s *SMF) pinDownlink(ctx context.Context, c *session, source string) error {
	if c.barsReadyTunnels() || !c.hasReadyTunnels() {
		c.pinned = true
		return nil
	}
	if ready, hopped := c.announced.ReadyAt(source); hopped {
		// The gNB is on this ready tunnel, though its Hop Report may not have arrived yet.
		c.serving = ready.Downlink
	}
	if source != "" {
		plain := s.resource(c)
		plain.Ready = nil
		if _, err := bus.Call(ctx, s.node, source, msg.PDUSessionResourceModifyRequest{Resource: plain}); err != nil {
			return err
		}
		c.announced = plain
	}
	return s.change(ctx, c, func() { c.ran, c.pinned = c.serving, true })
}
