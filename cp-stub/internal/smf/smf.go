// Package smf is the Session Management Function, and its forms for 4G: the S-GW-C and the PGW-C. It takes requests
// from the AMF and the PCF over the bus, and drives real UPFs with PFCP, through smfclient.
//
// Procedures never write PFCP. They edit a session's plan (path.go) inside change (sync.go), which derives each
// UPF's rules (rules.go), sends the difference, and undoes it on failure.
//
// The procedures are in these files:
//
//   - context.go and report.go: establishment, activation, release and the UPFs' reports.
//   - policy.go, choose.go and reselect.go: applications' path requests, and the moves that they cause.
//   - candidates.go, service.go and location.go: hop-on's ready tunnels, shared tunnels and Hop Reports.
//   - anchor.go and intermediate.go: the two sides of a session with an I-SMF.
//   - interrat.go, fallback.go and return.go: handover to 4G and back. sgw.go and pgw.go are the gateways.
package smf

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/ismf"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/smfclient"
)

// An SMF controls the UPFs that the topology gives it.
type SMF struct {
	node     bus.Node
	topology *topology.Topology
	client   *smfclient.Client
	hopOn    smfclient.Enterprise
	upfs     []*upf
	selector *ismf.Selector
	Directory
	sessionless  map[string]*service // fixed once Associate has returned
	repeats      repeats
	untilFault   atomic.Int64 // counts modifications down to the one that FailModification is for
	failDeletion atomic.Bool

	sharing sync.Mutex // held while shared tunnels are built or removed; taken after a session's locks

	// mu guards these tables, whose size the scenario's subscribers bound.
	mu           sync.Mutex
	sessions     map[msg.SessionID]*session
	byN4         map[*smfclient.Session]*session
	usage        map[msg.SessionID][]Usage
	created      uint64
	policies     []*policy                    // oldest first; the PCF bounds them
	redirections map[msg.SessionID]*admission // by the session that is being replaced
}

// A Directory says where the other nodes are.
type Directory struct {
	UPFs       map[string]Addresses
	Servers    map[string][]netip.Addr // each one's own first
	TunnelEnds map[string]netip.Addr   // of the servers that take steered flows
	Names      map[netip.Addr]string   // of the GTP-U entities
	// RouteN6 has the data network send a UE's downlink to a PGW-U, or stop that.
	RouteN6 func(pgwu string, ue []netip.Addr, on bool) error
}

// Addresses say where a UPF is.
type Addresses struct {
	N4 netip.Addr
	N3 netip.Addr // only its family matters where the UPF chooses F-TEIDs
}

// New puts an SMF on the bus, with conn as its N4 socket.
func New(node bus.Node, t *topology.Topology, conn *net.UDPConn, directory Directory) *SMF {
	s := &SMF{
		node: node, topology: t, hopOn: smfclient.Enterprise(t.Enterprise), Directory: directory, selector: ismf.NewSelector(node, t),
		sessionless: map[string]*service{}, redirections: map[msg.SessionID]*admission{},
		sessions: map[msg.SessionID]*session{}, byN4: map[*smfclient.Session]*session{}, usage: map[msg.SessionID][]Usage{},
	}
	for _, config := range t.UPFs {
		if config.SMF == node.Name {
			s.upfs = append(s.upfs, newUPF(config, directory.UPFs[config.Name], uint16(len(s.upfs)+1)))
		}
	}
	node.Trace.Declare(append(smfclient.Names(), retransmission)...)
	s.client = smfclient.New(conn, smfclient.Config{Observe: s.record, Gate: s.gate})
	switch t.Role(node.Name) {
	case topology.SGWU:
		sgw{s}.serve()
	case topology.PGWU:
		pgw{s}.serve()
	default:
		s.serve()
	}
	node.Go(s.takeReports)
	return s
}

func (s *SMF) serve() {
	node := s.node
	bus.Handle(node, s.create)
	bus.Handle(node, s.update)
	bus.Handle(node, s.release)
	bus.Handle(node, s.steer)
	bus.Handle(node, s.addPolicy)
	bus.Listen(node, s.withdraw)
	bus.Handle(node, s.awaitActivation)
	bus.Listen(node, s.noteLocation)
	bus.Handle(node, s.register)
	bus.Handle(node, s.describe)
	bus.Handle(node, s.takeOver)
	bus.Listen(node, s.unreachable)
	bus.Handle(node, s.createSession)
	bus.Handle(node, s.updateSession)
	s.serveEPS()
}

// Associate waits up to timeout for each UPF to answer, sets up an association with it, opens its sessionless services,
// and gives the NRF its domain.
func (s *SMF) Associate(ctx context.Context, timeout time.Duration) error {
	for _, u := range s.upfs {
		silent := fmt.Errorf("waited %v: check that the UPF runs, and that UDP port %d is open both ways", timeout, smfclient.Port)
		waiting, cancel := context.WithTimeoutCause(ctx, timeout, silent)
		err := s.client.AwaitReady(waiting, u.n4)
		cancel()
		if err == nil {
			u.association, err = s.client.Associate(ctx, u.n4)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", u.Name, err)
		}
	}
	for _, config := range s.topology.Services {
		if u := s.upf(config.UPF); u != nil {
			if err := s.openSessionless(ctx, config, u); err != nil {
				return err
			}
		}
	}
	if domain := s.topology.Domain(s.node.Name); domain.SMF != "" {
		return bus.Tell(ctx, s.node, topology.NRF, msg.SMFRegister{Domain: domain})
	}
	return nil
}

// gate blocks a message from a UPF for as long as a hold step holds it.
func (s *SMF) gate(m smfclient.Message) {
	_ = s.node.AwaitUnheld(s.peerName(m.Peer), s.node.Name, m.Name()) // It fails only once the run has ended.
}

// upf returns one of this SMF's UPFs, or nil.
func (s *SMF) upf(name string) *upf {
	if i := slices.IndexFunc(s.upfs, func(u *upf) bool { return u.Name == name }); i >= 0 {
		return s.upfs[i]
	}
	return nil
}

// has reports whether a UPF announced a kind of hop-on.
func (s *SMF) has(u *upf, feature smfclient.HopFeatures) bool {
	return s.hopOn.Read(u.association.Response).Features&feature != 0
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
	fault       atomic.Pointer[fault]

	mu       sync.Mutex
	lastTEID uint32
}

func newUPF(config topology.UPF, at Addresses, index uint16) *upf {
	return &upf{UPF: config, index: index, n4: netip.AddrPortFrom(at.N4, smfclient.Port), n3: at.N3, pool: newPool(config.Pools)}
}

func (u *upf) family() smfclient.Family {
	if u.n3.Is4() {
		return smfclient.IPv4
	}
	return smfclient.IPv6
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
