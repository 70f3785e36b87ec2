package amf

import (
	"context"
	"errors"
	"slices"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/msg"
)

// A retained session is a stranded one that has not been released yet. It waits for a timer, for the UPF's
// inactivity report, or for the UE's return.
type retained struct {
	msg.SessionRecord
	until time.Duration // zero if only inactivity ends it
	stop  func()
}

// strand removes the sessions that cannot follow the UE to its new AMF, and releases or retains each, as this AMF
// is configured. The release timer applies only with mayReturn: a UE that keeps no session loses its registration,
// and so cannot come back to them.
func (a *amf) strand(ctx context.Context, ue *ueContext, sessions []msg.SessionRecord, mayReturn bool) (err error) {
	for _, r := range sessions {
		delete(ue.sessions, r.ID.Number)
		switch {
		case a.config.Release != "prompt" && ue.inactive[r.ID.Number]:
			err = errors.Join(err, a.release(ctx, release{r.SMF, r.ID, ""}))
		case a.config.Release != "prompt":
			err = errors.Join(err, a.retain(ctx, ue, r, 0))
		case a.config.ReleaseTimer > 0 && mayReturn:
			err = errors.Join(err, a.retain(ctx, ue, r, a.node.Clock.Now()+a.config.ReleaseTimer))
		default:
			err = errors.Join(err, a.release(ctx, release{r.SMF, r.ID, msg.LeftSliceArea}))
		}
		delete(ue.inactive, r.ID.Number)
	}
	return err
}

// retain keeps a stranded session until a time, with its downlink dropped at the UPF. With no time, the session is
// left as it is until the UPF reports it inactive.
func (a *amf) retain(ctx context.Context, ue *ueContext, record msg.SessionRecord, until time.Duration) error {
	r := &retained{record, until, func() {}}
	ue.retained = append(ue.retained, r)
	if until == 0 {
		return nil
	}
	r.stop = a.node.After(until-a.node.Clock.Now(), func(ctx context.Context) error {
		return a.with(ue.id, func(ue *ueContext) error { return a.expire(ctx, ue, r, msg.LeftSliceArea) })
	})
	_, err := bus.Call(ctx, a.node, r.SMF, msg.UpdateSMContextRequest{Session: r.ID, State: msg.Suspended})
	return bus.IgnoreLoss(err) // The timer releases it all the same.
}

// expire releases a retained session, unless the UE has just come back to it.
func (a *amf) expire(ctx context.Context, ue *ueContext, r *retained, cause msg.ReleaseCause) error {
	i := slices.Index(ue.retained, r)
	if i < 0 {
		return nil
	}
	ue.retained = slices.Delete(ue.retained, i, i+1)
	return a.release(ctx, release{r.SMF, r.ID, cause})
}

// dropRetained ends a session that waits here for the UE, which has given it up for a new one.
func (a *amf) dropRetained(ctx context.Context, ue *ueContext, id msg.SessionID) error {
	i := slices.IndexFunc(ue.retained, func(r *retained) bool { return r.ID == id })
	if i < 0 {
		return nil
	}
	ue.retained[i].stop()
	return a.expire(ctx, ue, ue.retained[i], msg.LeftSliceArea)
}

func (a *amf) releaseForSMF(ctx context.Context, _ string, m msg.SMContextStatusNotification) error {
	return a.with(m.Session.UE, func(ue *ueContext) error { return a.dropRetained(ctx, ue, m.Session) })
}

// reclaim takes back the sessions that were retained for a UE that has now returned, and stops their timers. It
// skips a session whose ID is among those that the UE brings, since the UE has replaced that one.
func (ue *ueContext) reclaim(brought []msg.SessionRecord) (reclaimed []*retained) {
	ue.retained = slices.DeleteFunc(ue.retained, func(r *retained) bool {
		if r.until == 0 || slices.ContainsFunc(brought, func(b msg.SessionRecord) bool { return b.ID == r.ID }) {
			return false
		}
		r.stop()
		reclaimed = append(reclaimed, r)
		return true
	})
	return reclaimed
}

// noteInactivity releases a retained session when the UPF reports it inactive. The UPF reports each silence only
// once, so a report that comes before the session is stranded is remembered for strand.
func (a *amf) noteInactivity(ctx context.Context, _ string, m msg.InactivityNotification) error {
	return a.with(m.Session.UE, func(ue *ueContext) error {
		if i := slices.IndexFunc(ue.retained, func(r *retained) bool { return r.ID == m.Session && r.until == 0 }); i >= 0 {
			return a.expire(ctx, ue, ue.retained[i], "")
		}
		if _, here := ue.sessions[m.Session.Number]; here {
			ue.inactive[m.Session.Number] = true
		}
		return nil
	})
}
