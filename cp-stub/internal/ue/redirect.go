package ue

import (
	"context"
	"errors"

	"hopon/cp-stub/internal/msg"
)

// redirect replaces a session with a new one: break before make in SSC mode 2, and the reverse in mode 3.
func (u *UE) redirect(ctx context.Context, _ string, m msg.PDUSessionModificationCommand) (done msg.PDUSessionModificationComplete, err error) {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	old, err := u.Session(m.Number)
	if err != nil {
		return done, err
	}
	number, err := u.spareNumber()
	if err == nil {
		err = u.connect(ctx)
	}
	if err == nil && m.Lifetime == 0 {
		err = u.release(ctx, old)
	}
	if err == nil {
		_, err = u.establish(ctx, number, old.kind, old.Number)
	}
	if err == nil && m.Lifetime > 0 {
		u.node.After(m.Lifetime, func(ctx context.Context) error { return u.expire(ctx, old) })
	}
	return done, err
}

// spareNumber returns the lowest ID that is neither subscribed nor in use.
func (u *UE) spareNumber() (uint8, error) {
	for number := uint8(len(u.config.Sessions) + 1); number <= msg.MaxSessionID; number++ {
		if _, err := u.Session(number); err != nil {
			return number, nil
		}
	}
	return 0, errors.New("no PDU Session ID is free for the new session: subscribe fewer sessions")
}

func (u *UE) expire(ctx context.Context, s *Session) error {
	u.procedure.Lock()
	defer u.procedure.Unlock()
	if now, _ := u.Session(s.Number); now != s {
		return nil // It was released meanwhile.
	}
	return u.release(ctx, s)
}
