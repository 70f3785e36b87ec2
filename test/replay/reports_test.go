package replay_test

import (
	"bytes"
	"slices"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/recording"
)

// This file has the reports that a replay cannot pair one for one with the recorded ones.

// passPeriodic takes note of a recorded periodic report. Those of a drain come every second, and may
// be the last that the SMF reads, so the present UPF must report as much before the replay goes on.
func (p *player) passPeriodic(recorded recording.Event) error {
	p.periodic = append(p.periodic, recorded)
	p.recordedUsage.carry(recorded)
	if !p.draining {
		return nil
	}
	return p.await("the drain to report "+p.recordedUsage.String(), func() bool { return p.presentUsage.covers(p.recordedUsage) })
}

// notePeriodicAnswer has later periodic reports refused, if the SMF refused this one for not knowing its session.
func (p *player) notePeriodicAnswer(response recording.Event) {
	if bytes.Equal(response.PFCP.IEs.Value(ie.Cause), []byte{ie.CauseSessionContextNotFound}) {
		p.disowned[p.periodic[slices.IndexFunc(p.periodic, response.Answers)].PFCP.SEID] = true
	}
}

func (p *player) answerPeriodic(request recording.Event) error {
	if p.cut {
		return nil
	}
	cause, seid := ie.CauseRequestAccepted, p.choices.sessions[request.PFCP.SEID]
	if p.disowned[request.PFCP.SEID] {
		cause, seid = ie.CauseSessionContextNotFound, 0 // TS 29.244 clause 7.2.2.4.2
	}
	response := &recording.Message{
		Type: message.MsgTypeSessionReportResponse, Sequence: request.PFCP.Sequence, SEID: seid,
		IEs: recording.IEs{{Type: ie.Cause, Value: []byte{cause}}},
	}
	return p.network.send(recording.Event{From: request.To, To: request.From, PFCP: response})
}

func isDownlinkDataReport(e recording.Event) bool {
	return e.PFCP != nil && slices.ContainsFunc(e.PFCP.IEs, func(i recording.IE) bool { return i.Type == ie.DownlinkDataReport })
}

// excuseOvertakenReports allows one more Downlink Data Report for each time that the recorded SMF
// changed the rules before a buffered packet had been reported. The present UPF may have been quicker.
func (p *player) excuseOvertakenReports() {
	buffered, reported := false, false
	for _, e := range p.upf.Events {
		buffered = buffered || e.Fate == recording.Buffered
		reported = reported || isDownlinkDataReport(e)
		if e.PFCP == nil || e.PFCP.Type != message.MsgTypeSessionModificationRequest {
			continue
		}
		at := slices.IndexFunc(p.unmatched, isDownlinkDataReport)
		if buffered && !reported && at >= 0 {
			p.unmatched = slices.Delete(p.unmatched, at, at+1)
		}
		buffered, reported = false, false
	}
}
