// Package smf is the Session Management Function.
//
// Procedures never write PFCP. They change a session's path (path.go) and call sync, which
// derives each UPF's rules (rules.go) and sends the difference.
package smf

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// An SMF controls the UPFs that the topology gives it.
type SMF struct {
	node     bus.Node
	topology *topology.Topology
	client   *smfclient.Client
	upfs     []*upf

	// The subscriptions bound these tables.
	mu       sync.Mutex
	sessions map[msg.SessionID]*session
	byN4     map[*smfclient.Session]*session
	usage    map[msg.SessionID][]Usage
}

// Addresses say where a UPF is.
type Addresses struct {
	N4 netip.Addr
	N3 netip.Addr // only its family matters where the UPF chooses F-TEIDs
}

// New puts an SMF on the bus, with conn as its N4 socket.
func New(node bus.Node, t *topology.Topology, conn *net.UDPConn, addresses map[string]Addresses) *SMF {
	s := &SMF{
		node: node, topology: t,
		sessions: map[msg.SessionID]*session{}, byN4: map[*smfclient.Session]*session{}, usage: map[msg.SessionID][]Usage{},
	}
	for _, config := range t.UPFs {
		if config.SMF == node.Name {
			s.upfs = append(s.upfs, newUPF(config, addresses[config.Name], uint16(len(s.upfs)+1)))
		}
	}
	node.Trace.Declare(smfclient.Names()...)
	s.client = smfclient.New(conn, smfclient.Config{Observe: s.record})
	bus.Handle(node, s.create)
	bus.Handle(node, s.update)
	bus.Handle(node, s.release)
	bus.Handle(node, s.influence)
	node.Go(s.takeReports)
	return s
}

// Associate waits up to patience for each UPF to answer, and sets up an association with it.
func (s *SMF) Associate(ctx context.Context, patience time.Duration) error {
	for _, u := range s.upfs {
		silent := fmt.Errorf("waited %v: check that the UPF runs, and that UDP port %d is open both ways", patience, smfclient.Port)
		waiting, cancel := context.WithTimeoutCause(ctx, patience, silent)
		err := s.client.AwaitReady(waiting, u.n4)
		cancel()
		if err == nil {
			u.association, err = s.client.Associate(ctx, u.n4)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", u.Name, err)
		}
	}
	return nil
}

// Close releases the associations, which leaves none of this SMF's sessions on any UPF.
func (s *SMF) Close(ctx context.Context) error {
	var errs []error
	for _, u := range s.upfs {
		if u.association != nil {
			errs = append(errs, u.association.Release(ctx))
		}
	}
	return errors.Join(append(errs, s.client.Close())...)
}

// A upf is the SMF's view of one UPF.
type upf struct {
	topology.UPF
	index       uint16 // from 1
	n4          netip.AddrPort
	n3          netip.Addr
	pool        *pool
	association *smfclient.Association

	mu       sync.Mutex
	lastTEID uint32
}

func newUPF(config topology.UPF, at Addresses, index uint16) *upf {
	return &upf{UPF: config, index: index, n4: netip.AddrPortFrom(at.N4, smfclient.Port), n3: at.N3, pool: newPool(config.Pools)}
}

// newTunnel returns an F-TEID of the SMF's choosing, or the zero Tunnel if the UPF is to choose.
func (u *upf) newTunnel() msg.Tunnel {
	if u.FTEIDs == "upf" && u.association.ChoosesTEIDs() {
		return msg.Tunnel{}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.lastTEID++
	return msg.Tunnel{Addr: u.n3, TEID: u.lastTEID}
}
