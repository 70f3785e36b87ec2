package ue

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/mico"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
)

// A micoState is a UE's side of MICO. Its timers start procedures, so they take u.procedure.
type micoState struct {
	mu          sync.Mutex // taken last
	preference  topology.MICOPreference
	grant       mico.Grant
	connected   bool
	inactivity  time.Duration // the gNB's timer
	connectedAt time.Duration
	grantedAt   time.Duration
	lastActive  time.Duration
	received    int           // packets, on this connection or in this window
	sent        bool          // it has sent on this connection
	wokeAt      time.Duration // the times of its own schedule up to here are past

	periodic, period, schedule, ending bus.Timer
}

func (u *UE) negotiateMICO() {
	u.mico, u.bearers = &micoState{preference: *cmp.Or(u.config.MICO, &topology.MICOPreference{})}, map[uint8]bool{}
	bus.Listen(u.node, u.addBearer)
	bus.Listen(u.node, func(context.Context, string, msg.DownlinkNASTransport) error { return nil })
}

// Prefer changes what the UE asks for from now on. With register, it registers at once.
func (u *UE) Prefer(ctx context.Context, preference topology.MICOPreference, register bool) error {
	return u.act(func(s *micoState) error {
		s.do(func() { s.preference, s.wokeAt = preference, u.node.Clock.Now() })
		u.followSchedule()
		if !register {
			return nil
		}
		_, connected := u.currentCell()
		return u.connectFor(ctx, purpose{registration: msg.Mobility, noFollowOn: !connected})
	})
}

// Connect makes a service request for some sessions, or for signalling alone.
func (u *UE) Connect(ctx context.Context, sessions []uint8) error {
	return u.act(func(*micoState) error {
		return u.connectFor(ctx, purpose{sessions: sessions, signalling: sessions == nil})
	})
}

// Finish says that the UE has no more use for its connection.
func (u *UE) Finish(ctx context.Context) error {
	return u.act(func(*micoState) error {
		if _, connected := u.currentCell(); !connected {
			return errors.New("the UE is not connected: have it send first")
		}
		return u.finish(ctx)
	})
}

// SwitchOff makes an idle UE forget everything, and tell nobody.
func (u *UE) SwitchOff() error {
	return u.act(func(s *micoState) error {
		if _, connected := u.currentCell(); connected {
			return errors.New("the UE is connected: let it go idle first")
		}
		for _, t := range []*bus.Timer{&s.periodic, &s.period, &s.schedule} {
			t.Stop()
		}
		s.do(func() { s.grant = mico.Grant{} })
		u.registered = false
		return u.accept(&msg.Grant{})
	})
}

func (u *UE) act(procedure func(*micoState) error) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	if u.mico == nil {
		return topology.ErrNoMICO
	}
	if !u.registered {
		return errors.New("the UE is not registered: attach it first")
	}
	return procedure(u.mico)
}

// do runs f with the state locked. In a network without MICO there is no state, and it does nothing.
func (s *micoState) do(f func()) {
	if s != nil {
		s.mu.Lock()
		defer s.mu.Unlock()
		f()
	}
}

// asleep reports whether the UE ignores paging, and puts off registering in a new area.
func (s *micoState) asleep() (asleep bool) {
	s.do(func() { asleep = s.grant.MICO })
	return asleep
}

func (s *micoState) outside(cell string) (outside bool) {
	s.do(func() { outside = s.grant.Area != nil && !slices.Contains(s.grant.Area, cell) })
	return outside
}

func (s *micoState) request(p purpose) (r mico.Request) {
	s.do(func() {
		r = mico.Request{Leaving: p.leaving, Finished: p.finished, Duration: s.preference.Duration}
		if !p.leaving {
			r.Indication, r.Period, r.ActiveTime = s.preference.Indication, s.preference.Period, s.preference.ActiveTime
		}
	})
	return r
}

// granted takes the outcome of a registration.
func (u *UE) granted(ctx context.Context, g *mico.Grant, request msg.RegistrationRequest) error {
	s, asked := u.mico, request.MICO
	u.regrant(g)
	s.period.Stop()
	if g.MICO && asked.Period > 0 {
		s.period.Start(u.node, asked.Period, &u.procedure, func(ctx context.Context) error {
			s.do(func() {
				if !s.preference.Renew {
					s.preference = topology.MICOPreference{EndBy: s.preference.EndBy}
				}
			})
			return u.update(ctx, purpose{registration: msg.Mobility})
		})
	}
	if request.Fresh {
		s.do(func() { s.wokeAt = u.node.Clock.Now() })
	}
	u.followSchedule()
	return bus.Tell(ctx, u.node, u.amf, msg.RegistrationComplete{})
}

func (u *UE) regrant(g *mico.Grant) {
	s := u.mico
	s.do(func() {
		s.grant, s.grantedAt = *g, u.node.Clock.Now()
		if g.Window {
			s.received = 0
		}
		s.periodic.Stop()
		if g.NoReset || !s.connected {
			u.startPeriodicLocked()
		}
		u.armEndTimerLocked()
	})
}

func (u *UE) startPeriodicLocked() {
	s := u.mico
	p := purpose{registration: msg.Periodic, finished: s.grant.Window}
	s.periodic.Start(u.node, s.grant.Periodic, &u.procedure, func(ctx context.Context) error { return u.update(ctx, p) })
}

// retryPause is T3511 (TS 24.501 clause 10.2).
const retryPause = 10 * time.Second

// update registers because a timer has expired, and tries again later if that fails. The UE asks to stay connected
// only if it was connected before. At the end of a window it must also have sent something, since only then can a
// reply be due.
func (u *UE) update(ctx context.Context, p purpose) error {
	s := u.mico
	if !u.registered {
		return nil // It has been rejected since the timer began.
	}
	_, connected := u.currentCell()
	s.do(func() { p.noFollowOn = !connected || p.finished && !s.sent })
	err := u.connectFor(ctx, p)
	if !isRecoverable(err) {
		return err
	}
	s.periodic.Stop()
	if u.registered {
		s.periodic.Start(u.node, retryPause, &u.procedure, func(ctx context.Context) error { return u.update(ctx, p) })
	}
	return nil
}

// followSchedule has the UE leave MICO at the next of the times that it was set up with.
func (u *UE) followSchedule() {
	s, now := u.mico, u.node.Clock.Now()
	s.do(func() {
		later := slices.DeleteFunc(slices.Clone(s.preference.WakeAt), func(at time.Duration) bool { return at <= s.wokeAt })
		s.schedule.Stop()
		if len(later) > 0 {
			s.schedule.Start(u.node, slices.Min(later)-now, &u.procedure, func(ctx context.Context) error {
				s.do(func() { s.wokeAt = u.node.Clock.Now() })
				return u.update(ctx, purpose{registration: msg.Mobility, leaving: true})
			})
		}
	})
}

func (u *UE) noteConnection(inactivity time.Duration) {
	s := u.mico
	s.do(func() {
		s.connected, s.inactivity, s.connectedAt, s.received, s.sent = true, inactivity, u.node.Clock.Now(), 0, false
		if !s.grant.NoReset {
			s.periodic.Stop()
		}
	})
}

func (u *UE) noteTerms(terms mico.Terms) {
	s := u.mico
	s.do(func() {
		s.grant.Terms, s.grantedAt = terms, u.node.Clock.Now()
		u.armEndTimerLocked()
	})
}

func (u *UE) noteRelease() {
	s := u.mico
	s.do(func() {
		s.connected = false
		s.ending.Stop()
		if !s.grant.NoReset && s.grant.Periodic > 0 {
			u.startPeriodicLocked()
		}
	})
}

func (u *UE) notePacket(downlink bool) {
	s := u.mico
	s.do(func() {
		s.lastActive, s.sent = u.node.Clock.Now(), s.sent || !downlink
		if downlink {
			s.received++
			if s.received == cmp.Or(s.grant.WindowPackets, s.preference.WindowPackets) {
				u.armEndTimerLocked()
			}
		}
	})
}

// endLocked returns when the UE will end its connection, unless a packet comes first.
func (s *micoState) endLocked() (at time.Duration, ends bool) {
	if !s.connected || !s.grant.MICO && !s.grant.Window {
		return 0, false
	}
	if packets := cmp.Or(s.grant.WindowPackets, s.preference.WindowPackets); packets > 0 && s.received >= packets {
		return 0, true
	}
	var deadlines []time.Duration
	for _, span := range []time.Duration{s.grant.Duration, cmp.Or(s.grant.WindowTime, s.preference.Window)} {
		if span > 0 && s.grant.MICO {
			deadlines = append(deadlines, s.connectedAt+span)
		}
	}
	if s.grant.ActiveTime > 0 {
		start := max(s.connectedAt, s.lastActive)
		switch s.preference.ActiveFrom {
		case "receipt":
			start = max(start, s.grantedAt)
		case "inactivity":
			start += s.inactivity
		}
		deadlines = append(deadlines, start+s.grant.ActiveTime)
	}
	if deadlines == nil {
		return 0, false
	}
	return slices.Min(deadlines), true
}

// armEndTimerLocked starts a timer for the earliest time at which the UE could end its connection. Packets do not
// reset it, which would cost a timer for each. Instead the time is computed again when the timer fires.
func (u *UE) armEndTimerLocked() {
	s := u.mico
	at, ends := s.endLocked()
	s.ending.Stop()
	if !ends {
		return
	}
	s.ending.Start(u.node, at-u.node.Clock.Now(), &u.procedure, func(ctx context.Context) error {
		var due bool
		s.do(func() {
			at, ends := s.endLocked()
			due = ends && at <= u.node.Clock.Now()
			if !due {
				u.armEndTimerLocked()
			}
		})
		if !due {
			return nil
		}
		return u.finish(ctx)
	})
}

// finish ends a connection. After a scheduled window the UE must register, to get MICO back.
func (u *UE) finish(ctx context.Context) error {
	var window, byRRC bool
	u.mico.do(func() { window, byRRC = u.mico.grant.Window, u.mico.preference.EndBy == "rrc" })
	cell, _ := u.currentCell()
	switch {
	case window:
		return u.update(ctx, purpose{registration: msg.Mobility, finished: true})
	case byRRC:
		return bus.Tell(ctx, u.node, cell, msg.RRCReleaseRequest{})
	}
	return bus.Tell(ctx, u.node, u.amf, msg.EndOfCommunication{})
}
