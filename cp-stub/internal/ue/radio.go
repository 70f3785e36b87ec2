package ue

import (
	"context"
	"slices"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// Cell returns the gNB that the UE is at, and whether it is connected there,
// once any procedure of the UE's has ended.
func (u *UE) Cell() (gnb string, connected bool) {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	return u.currentCell()
}

func (u *UE) currentCell() (gnb string, connected bool) {
	u.radio.Lock()
	defer u.radio.Unlock()
	return u.cell, u.uplink != nil
}

func (u *UE) setCell(gnb string, uplink msg.Radio) {
	u.radio.Lock()
	defer u.radio.Unlock()
	u.cell, u.uplink = gnb, uplink
}

func (u *UE) wake(ctx context.Context) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	return u.connect(ctx)
}

// Move takes the UE to another gNB's cell. A connected UE is handed over; an idle one
// tells nobody, unless it has left its AMF's area and must register, which a MICO UE puts off.
// A first packet, if there is one, is waiting to be sent when a handover ends.
func (u *UE) Move(ctx context.Context, gnb string, first *msg.Packet) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	cell, connected := u.currentCell()
	if !connected {
		return u.moveIdle(ctx, gnb)
	}
	if cell == gnb {
		return nil
	}
	u.waiting = first
	amf := u.amf
	err := bus.Tell(ctx, u.node, cell, msg.MeasurementReport{Best: gnb})
	if u.wasReleased() { // A release overtook the handover, so the UE moves as an idle one.
		return u.moveIdle(ctx, gnb)
	}
	if err != nil || u.mico == nil || u.amf == amf && !u.mico.outside(gnb) {
		return err
	}
	return u.connectFor(ctx, purpose{registration: msg.Mobility})
}

func (u *UE) moveIdle(ctx context.Context, gnb string) error {
	u.setCell(gnb, nil)
	if u.area != nil && !slices.Contains(u.area, gnb) && !u.mico.asleep() {
		return u.connect(ctx)
	}
	return nil
}

func (u *UE) wasReleased() bool {
	u.radio.Lock()
	defer u.radio.Unlock()
	return u.released
}

func (u *UE) handOver(ctx context.Context, _ string, m msg.RRCReconfiguration) error {
	if m.Grant != nil {
		return u.changeAMF(ctx, m)
	}
	u.setCell(m.Target, m.Uplink)
	return bus.Tell(ctx, u.node, m.Target, msg.RRCReconfigurationComplete{Waiting: u.waiting})
}

func (u *UE) goIdle(_ context.Context, _ string, _ msg.RRCRelease) error {
	u.radio.Lock()
	defer u.radio.Unlock()
	u.uplink, u.released = nil, true
	clear(u.bearers)
	u.noteRelease()
	return nil
}

func (u *UE) paged(_ context.Context, gnb string, _ msg.Paging) error {
	if cell, _ := u.currentCell(); cell == gnb && !u.mico.asleep() {
		u.node.After(0, func(ctx context.Context) error {
			if err := u.wake(ctx); !isRecoverable(err) {
				return err
			}
			return nil // It stays idle.
		})
	}
	return nil
}

// forwardUplink sends a session's uplink until its device closes. While the UE connects, packets wait
// in the device's queue.
func (u *UE) forwardUplink(ctx context.Context, s *Session) error {
	defer context.AfterFunc(ctx, func() { _ = s.tun.Close() })()
	buffer := make([]byte, u.config.MTU)
	for {
		packet, open := s.read(buffer)
		if !open {
			return nil
		}
		for done := u.Send(s.Number, packet); !done; {
			var err error
			if done, err = u.connectToSend(ctx, &msg.Packet{Session: s.Number, Data: packet}); err != nil {
				return err
			}
		}
	}
}

// Send transmits a packet if the UE is connected. It is the only way out for a UE that has no host.
func (u *UE) Send(session uint8, packet []byte) (connected bool) {
	u.radio.Lock()
	defer u.radio.Unlock()
	connected = u.uplink != nil && (u.bearers == nil || u.bearers[session])
	if connected {
		u.notePacket(false)
		u.uplink(session, packet)
	}
	return connected
}

func (u *UE) receive(session uint8, packet []byte) {
	if s, err := u.Session(session); err == nil {
		u.notePacket(true)
		_, _ = s.tun.Write(packet) // What the UE's kernel refuses is lost, as on a phone.
	}
}
