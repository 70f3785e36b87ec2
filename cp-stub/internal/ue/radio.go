package ue

import (
	"context"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// Cell returns the gNB that the UE is at, and whether it is connected there,
// once any procedure of the UE's has ended.
func (u *UE) Cell() (gnb string, connected bool) {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	return u.tuned()
}

func (u *UE) tuned() (gnb string, connected bool) {
	u.radio.Lock()
	defer u.radio.Unlock()
	return u.cell, u.uplink != nil
}

func (u *UE) tune(gnb string, uplink msg.Radio) {
	u.radio.Lock()
	defer u.radio.Unlock()
	u.cell, u.uplink = gnb, uplink
}

// connect leaves idle, by registering or by a service request. The caller holds u.procedure.
func (u *UE) connect(ctx context.Context) error {
	cell, connected := u.tuned()
	if connected {
		return nil
	}
	u.radio.Lock()
	u.released = false
	u.radio.Unlock()
	setup, err := bus.Call(ctx, u.node, cell, msg.RRCSetupRequest{Downlink: u.receive, AMF: u.amf, Slices: u.slices()})
	if err != nil {
		return err
	}
	if u.registered && u.amf == setup.AMF {
		_, err = bus.Call(ctx, u.node, u.amf, msg.ServiceRequest{GNB: cell})
	} else {
		err = u.register(ctx, cell, setup.AMF)
	}
	if err != nil {
		return err
	}
	u.registered = true
	// Only now has the gNB a bearer for each session's uplink.
	u.radio.Lock()
	defer u.radio.Unlock()
	if !u.released {
		u.uplink = setup.Uplink
	}
	return nil
}

func (u *UE) register(ctx context.Context, cell, amf string) error {
	accept, err := bus.Call(ctx, u.node, amf, msg.RegistrationRequest{GNB: cell, Service: u.config.Service, OldAMF: u.amf})
	if err != nil {
		return err
	}
	if accept.Grant != nil {
		return u.accept(accept.Grant)
	}
	if u.amf = amf; u.config.Service != "" {
		_, err = u.open(1, topology.Session{}, accept.Addresses)
	}
	return err
}

func (u *UE) wake(ctx context.Context) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	return u.connect(ctx)
}

// Move takes the UE to another gNB's cell. A connected UE is handed over; an idle one
// tells nobody, unless it has left its AMF's area and must register.
// A first packet, if there is one, is waiting to be sent when a handover ends.
func (u *UE) Move(ctx context.Context, gnb string, first *msg.Packet) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	cell, connected := u.tuned()
	if !connected {
		u.tune(gnb, nil)
		if u.area != nil && !slices.Contains(u.area, gnb) {
			return u.connect(ctx)
		}
	}
	if !connected || cell == gnb {
		return nil
	}
	u.waiting = first
	return bus.Tell(ctx, u.node, cell, msg.MeasurementReport{Best: gnb})
}

func (u *UE) handOver(ctx context.Context, _ string, m msg.RRCReconfiguration) error {
	if m.Grant != nil {
		return u.changeAMF(ctx, m)
	}
	u.tune(m.Target, m.Uplink)
	return bus.Tell(ctx, u.node, m.Target, msg.RRCReconfigurationComplete{Waiting: u.waiting})
}

func (u *UE) goIdle(_ context.Context, _ string, _ msg.RRCRelease) error {
	u.radio.Lock()
	defer u.radio.Unlock()
	u.uplink, u.released = nil, true
	return nil
}

func (u *UE) paged(_ context.Context, gnb string, _ msg.Paging) error {
	if cell, _ := u.tuned(); cell == gnb {
		u.node.Go(u.wake)
	}
	return nil
}

// pump sends a session's uplink until its device closes. While the UE connects, packets wait
// in the device's queue.
func (u *UE) pump(ctx context.Context, s *Session) error {
	defer context.AfterFunc(ctx, func() { _ = s.tun.Close() })()
	buffer := make([]byte, u.config.MTU)
	for {
		packet, open := s.read(buffer)
		if !open {
			return nil
		}
		for !u.transmit(s.Number, packet) {
			if err := u.wake(ctx); err != nil {
				return err
			}
		}
	}
}

func (u *UE) transmit(session uint8, packet []byte) (connected bool) {
	u.radio.Lock()
	defer u.radio.Unlock()
	if u.uplink != nil {
		u.uplink(session, packet)
	}
	return u.uplink != nil
}

func (u *UE) receive(session uint8, packet []byte) {
	if s, err := u.Session(session); err == nil {
		_, _ = s.tun.Write(packet) // What the UE's kernel refuses is lost, as on a phone.
	}
}
