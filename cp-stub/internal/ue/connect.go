package ue

import (
	"cmp"
	"context"
	"errors"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A purpose says why a UE connects. The zero value activates every session, and the others are for networks with
// MICO.
type purpose struct {
	sessions     []uint8              // those to activate; all, if nil
	signalling   bool                 // activate no session
	registration msg.RegistrationType // if the UE must register, wherever it is
	noFollowOn   bool                 // it needs the connection only to register
	leaving      bool
	finished     bool
}

// connect leaves idle, by registering or by a service request. The caller holds u.procedure.
func (u *UE) connect(ctx context.Context) error { return u.connectFor(ctx, purpose{}) }

func (u *UE) connectFor(ctx context.Context, p purpose) error {
	cell, connected := u.currentCell()
	if connected && p.registration == "" && (p.sessions == nil || u.mico == nil) {
		return nil
	}
	setup := msg.RRCSetup{AMF: u.amf}
	var err error
	if !connected {
		if setup, err = u.setUpRadio(ctx, cell); err != nil {
			return err
		}
	}
	if u.registered && u.amf == setup.AMF && p.registration == "" && !u.mico.outside(cell) {
		err = u.requestService(ctx, cell, connected, p)
	} else {
		err = msg.ErrRegisterAgain
	}
	if errors.Is(err, msg.ErrRegisterAgain) {
		err = u.register(ctx, cell, setup.AMF, connected, p)
	}
	if errors.Is(err, msg.ErrReleased) {
		return u.connectFor(ctx, p)
	}
	if err != nil || connected {
		return err
	}
	// The UE may send only now, because the gNB had no bearers for its uplink until the AMF accepted.
	u.radio.Lock()
	defer u.radio.Unlock()
	if !u.released {
		u.uplink = setup.Uplink
	}
	return nil
}

func (u *UE) setUpRadio(ctx context.Context, cell string) (msg.RRCSetup, error) {
	u.radio.Lock()
	u.released = false
	u.radio.Unlock()
	setup, err := bus.Call(ctx, u.node, cell, msg.RRCSetupRequest{Downlink: u.receive, AMF: u.amf, Slices: u.slices()})
	if err == nil {
		u.radio.Lock()
		u.early = setup.Uplink
		u.radio.Unlock()
		u.noteConnection(setup.Inactivity)
	}
	return setup, err
}

// addBearer lets a session send. If the UE connected for a packet of that session, it sends it at once, before the
// core knows the gNB's tunnel.
func (u *UE) addBearer(_ context.Context, _ string, m msg.RadioBearerSetup) error {
	u.radio.Lock()
	defer u.radio.Unlock()
	u.bearers[m.Session] = true
	if u.first != nil && u.first.Session == m.Session {
		send := u.uplink
		if send == nil {
			send = u.early
		}
		u.notePacket(false)
		send(m.Session, u.first.Data)
		u.first = nil
	}
	return nil
}

func (u *UE) requestService(ctx context.Context, cell string, connected bool, p purpose) error {
	request := msg.ServiceRequest{GNB: cell, Connected: connected}
	if u.mico != nil {
		request.Sessions, request.Signalling, request.Duration = p.sessions, p.signalling, u.mico.request(p).Duration
	}
	accept, err := bus.Call(ctx, u.node, u.amf, request)
	if err == nil {
		u.noteTerms(accept.Terms)
	}
	return err
}

func (u *UE) register(ctx context.Context, cell, amf string, connected bool, p purpose) error {
	request := msg.RegistrationRequest{GNB: cell, Service: u.config.Service, Fresh: !u.registered}
	if u.amf != amf {
		request.OldAMF = u.amf
	}
	if u.mico != nil {
		request.Type, request.MICO = cmp.Or(p.registration, msg.Mobility), u.mico.request(p)
		request.Connected, request.FollowOn, request.Sessions = connected, !p.noFollowOn, p.sessions
		if !u.registered {
			request.Type = msg.Initial
		} else if request.OldAMF != "" || u.mico.outside(cell) {
			request.Type = msg.Mobility
		}
	}
	accept, err := bus.Call(ctx, u.node, amf, request)
	if err != nil {
		return err
	}
	u.registered = true
	if accept.Grant != nil {
		err = u.accept(accept.Grant)
	} else {
		u.amf = amf
		if u.config.Service != "" {
			_, err = u.open(1, topology.Session{}, accept.Addresses)
		}
	}
	if err != nil || accept.MICO == nil {
		return err
	}
	return u.granted(ctx, accept.MICO, request)
}

// isRecoverable reports whether a UE can go on after a failure, and try again later. Any other failure ends the
// run.
func isRecoverable(err error) bool {
	return errors.Is(err, msg.ErrServiceRejected) || errors.Is(err, bus.ErrLost) || errors.Is(err, msg.ErrNoSlices)
}

// ask sends a request that needs the connection, and connects again if that was released just before.
func ask[R any](ctx context.Context, u *UE, request bus.Request[R]) (response R, err error) {
	for range maxAsks {
		if err = u.connect(ctx); err == nil {
			response, err = bus.Call(ctx, u.node, u.amf, request)
		}
		if !errors.Is(err, msg.ErrReleased) {
			break
		}
	}
	return response, err
}

const maxAsks = 10

// connectToSend connects for a packet, and reports whether that has been dealt with.
func (u *UE) connectToSend(ctx context.Context, packet *msg.Packet) (done bool, _ error) {
	defer u.node.Busy()()
	u.procedure.Lock()
	defer u.procedure.Unlock()
	if u.Send(packet.Session, packet.Data) {
		return true, nil
	}
	if _, err := u.Session(packet.Session); err != nil {
		return true, nil // It has been released meanwhile.
	}
	u.radio.Lock()
	u.first = packet
	u.radio.Unlock()
	err := u.connectFor(ctx, purpose{sessions: []uint8{packet.Session}})
	u.radio.Lock()
	defer u.radio.Unlock()
	done, u.first = u.first == nil, nil
	if isRecoverable(err) {
		return true, nil // The packet is lost, and the next one tries again.
	}
	return done, err
}
