package pfcp

import (
	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/observe"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

func (a *Agent) heartbeatBody() []byte {
	b := a.compose()
	b.Uint(ie.RecoveryTimeStamp, 4, uint64(a.recovery))
	return *b
}

// heartbeat answers a Heartbeat Request, from anyone (clause 6.2.2.2).
func (a *Agent) heartbeat(r request, m wire.Message) {
	a.endpoint.Answer(nil, r.Exchange, 0, a.heartbeatBody())
	if smf := a.addresses.at(r.From()); smf != nil && a.restarted(smf, m) {
		a.confirmRestart(smf)
	}
}

// restarted reports whether a heartbeat has a later stamp than the association. An earlier
// one means nothing (TS 23.007 clause 19A).
func (a *Agent) restarted(smf *association, m wire.Message) bool {
	stamp, ok := a.stampOf(m)
	return ok && stamp.After(smf.recovery)
}

// stampOf returns the Recovery Time Stamp of a heartbeat, if it has one.
func (a *Agent) stampOf(m wire.Message) (stamp wire.Stamp, ok bool) {
	f, found := a.decode(m).Find(ie.RecoveryTimeStamp)
	if !found || len(f.Value) < 4 {
		return 0, false
	}
	return wire.Stamp(f.Uint32()), true
}

func (a *Agent) scheduleBeat(smf *association) {
	a.timers.After(&smf.beatTimer, a.cfg.Heartbeat, func() { a.beat(smf) })
}

// beat sends a Heartbeat Request, unless one is on its way.
func (a *Agent) beat(smf *association) {
	if smf.heartbeat != nil {
		return
	}
	smf.peer.Expire()
	smf.heard = false
	for _, other := range smf.others {
		a.beatOther(smf, other)
	}
	request := wire.Message{Type: message.MsgTypeHeartbeatRequest, Body: a.heartbeatBody()}
	smf.heartbeat = a.ask(&smf.peer, request, func(response *wire.Message) {
		smf.heartbeat = nil
		if response != nil && a.restarted(smf, *response) {
			a.end(smf, "the SMF restarted")
			return
		}
		a.scheduleBeat(smf)
		if response != nil {
			a.heard(smf)
			smf.mayHaveLeft = smf.mayHaveLeft || a.mayHaveEndedAssociation(smf)
			smf.answeredAt = clock.Now()
			a.persistAssociation(smf) // with the port that it answers from
		} else if !smf.heard && !smf.silent {
			smf.silent = true
			a.timers.After(&smf.endTimer, a.cfg.Retention, func() { a.end(smf, observe.SMFStayedSilent) })
			a.events.Warn().Str("smf", smf.nodeID).Int("sessions", smf.sessions).Stringer("kept_for", a.cfg.Retention).
				Msg("The SMF answers no heartbeat; check it and the path to it")
		}
		if decide := smf.challenger; decide != nil {
			smf.challenger = nil
			decide(!smf.silent)
		}
	})
}

// heard notes a sign of life.
func (a *Agent) heard(smf *association) {
	smf.heard = true
	if smf.silent {
		smf.silent = false
		a.timers.Stop(&smf.endTimer)
		a.events.Info().Str("smf", smf.nodeID).Msg("The SMF is back")
	}
}
