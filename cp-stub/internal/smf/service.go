package smf

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

const (
	// candidatesAtOnce is how many a UPF creates in one request.
	candidatesAtOnce = 32
	// serviceQFI marks the packets of a sessionless service, which has no subscription to give one.
	serviceQFI = 1
)

// A service is a PFCP session whose tunnels carry many UEs.
type service struct {
	name       string
	n4         *smfclient.Session
	gnbTunnels tunnelsByGNB
	ready      []msg.ReadyTunnel

	users int // of shared tunnels: its policy, and each leg that has joined; guarded by SMF.sharing

	pool *pool // of a sessionless service
}

// openService leaves nothing behind if it fails.
func (s *SMF) openService(ctx context.Context, name string, u *upf, gnbs []string, ies ...*ie.IE) (v *service, err error) {
	v = &service{name: name, gnbTunnels: tunnelsByGNB{}}
	if v.ready, err = s.prepare(ctx, name, v.gnbTunnels, gnbs); err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(v.ready, candidatesAtOnce) {
		var create []*ie.IE
		for i := range batch {
			batch[i].Uplink = u.newTunnel()
			create = append(create, createCandidate(s.hopOn, batch[i]))
		}
		response, err := s.overN4(ctx, func() (response smfclient.Message, err error) {
			if v.n4 != nil {
				return v.n4.Modify(ctx, create...)
			}
			v.n4, response, err = u.association.Establish(ctx, append(ies, create...)...)
			return response, err
		})
		if err == nil {
			err = learnUplinks(batch, s.hopOn.Read(response).Created)
		}
		if err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", u.Name, err), s.closeService(ctx, v))
		}
	}
	return v, nil
}

func (s *SMF) closeService(ctx context.Context, v *service) (err error) {
	if v.n4 != nil {
		_, err = s.overN4(ctx, func() (smfclient.Message, error) { return v.n4.Delete(ctx) })
	}
	return errors.Join(err, s.releaseTunnels(ctx, v.name, v.gnbTunnels, func(msg.ReadyTunnel) bool { return false }))
}

// shared returns a policy's shared tunnels on a UPF, and builds them the first time.
func (s *SMF) shared(ctx context.Context, p *policy, u *upf) (*service, error) {
	s.sharing.Lock()
	defer s.sharing.Unlock()
	if p.services == nil {
		return nil, errors.New("the request has been withdrawn")
	}
	if p.services[u] == nil {
		var gnbs []string
		for _, g := range p.Request.Cells(s.topology) {
			gnbs = append(gnbs, g.Name)
		}
		name := fmt.Sprintf("%s %s at %s", p.Application, p.Subscription, u.Name)
		v, err := s.openService(ctx, name, u, gnbs, s.hopOn.Service(smfclient.SharedService))
		if err != nil {
			return nil, err
		}
		v.users, p.services[u] = 1, v
	}
	return p.services[u], nil
}

// join notes the service that a leg is now a member of, if any.
func (s *SMF) join(ctx context.Context, l *leg, v *service) error {
	old := l.service
	l.service = v
	if old == v {
		return nil
	}
	s.sharing.Lock()
	defer s.sharing.Unlock()
	if v != nil {
		v.users++
	}
	return s.leaveLocked(ctx, old)
}

func (s *SMF) leaveLocked(ctx context.Context, v *service) error {
	if v != nil {
		v.users--
		if v.users == 0 {
			return s.closeService(ctx, v)
		}
	}
	return nil
}

// openSessionless gives a prefix one PFCP session, with a tunnel to every gNB.
func (s *SMF) openSessionless(ctx context.Context, config topology.Service, u *upf) error {
	if !s.has(u, smfclient.Sessionless) {
		return fmt.Errorf("%s does not announce sessionless hop-on under Enterprise ID %d: give %s another UPF, or correct enterprise-id", u.Name, s.hopOn, config.Name)
	}
	prefix, counted, qers := []netip.Prefix{config.Prefix}, []uint32{urrID}, []uint32{qerID}
	uplink := smfclient.PDR{ID: uplinkID, Source: smfclient.Access, Tunnel: u.newTunnel(), Routes: prefix, FAR: uplinkID, QERs: qers, URRs: counted}
	if !uplink.Tunnel.IsValid() {
		uplink.Choose = u.family()
	}
	rules := smfclient.Rules{
		PDRs: []smfclient.PDR{uplink, {ID: downlinkID, Source: smfclient.Core, Network: u.DNN, Routes: prefix, FAR: downlinkID, QERs: qers, URRs: counted}},
		FARs: []smfclient.FAR{
			{ID: uplinkID, Action: smfclient.Forward, Destination: smfclient.Core, Network: u.DNN},
			{ID: downlinkID, Action: smfclient.Forward, Destination: smfclient.Access},
		},
		QERs: []smfclient.QER{{ID: qerID, QFI: serviceQFI}},
		URRs: []smfclient.URR{{ID: urrID}},
	}
	v, err := s.openService(ctx, config.Name, u, s.topology.GNBNames(),
		append(rules.Create(), s.hopOn.Service(smfclient.SessionlessService), s.hopOn.LocationLifetime(config.Lifetime))...)
	if err == nil {
		v.pool, s.sessionless[config.Name] = newPool(prefix), v
	}
	return err
}

// Sessionless returns what a gNB needs in order to carry any UE of one of this SMF's sessionless services.
func (s *SMF) Sessionless(name string) msg.Resource {
	return msg.Resource{QFI: serviceQFI, Ready: s.sessionless[name].ready, Shared: true}
}

// register gives a UE an address. No UPF hears of it.
func (s *SMF) register(_ context.Context, _ string, m msg.ServiceRegistrationRequest) (response msg.ServiceRegistrationResponse, _ error) {
	kind, pool := topology.IPv6, s.sessionless[m.Service].pool
	if pool.prefixes[0].Addr().Is4() {
		kind = topology.IPv4
	}
	response.Addresses = pool.take(kind)
	if response.Addresses == nil {
		return response, fmt.Errorf("%s has no free address: give it a shorter prefix", m.Service)
	}
	response.Resource = s.Sessionless(m.Service)
	response.Resource.Session, response.Resource.Addresses = msg.SessionID{UE: m.UE, Number: 1}, response.Addresses
	return response, nil
}
