package pfcp

import (
	"strings"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/pfcp/internal/wire"
)

func TestRepeatedRequestGetsTheStoredResponse(t *testing.T) {
	simulate(t, func(r *rig) {
		request := r.establishment(plainRules("10.0.0.1")...)
		first := r.exchange(request)
		r.pass(round)
		equal(t, "response", r.exchange(request).Payload, first.Payload)
		equal(t, "changes", r.dp.applies, 1)
		equal(t, "retransmissions", r.metric("hopon_pfcp_retransmissions_total"), 1)

		other := r.establishment(plainRules("10.0.0.2")...)
		other.SetSequenceNumber(request.Sequence())
		equal(t, "another request with that sequence number", r.exchange(other).SEID(), 2)
		r.pass(2 * time.Minute)
		r.exchange(request)
		equal(t, "changes after a repeat whose answer has expired", r.dp.applies, 3)
	})
}

func TestRepeatIsNotAppliedWhileTheAnswerIsPending(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, 0), createURR(2, 0))
		for _, request := range []*message.Generic{
			r.request(message.MsgTypeSessionModificationRequest, p.seid, ie.NewRemoveURR(ie.NewURRID(1))),
			r.request(message.MsgTypeSessionDeletionRequest, p.seid),
		} {
			r.send(request)
			r.send(request)
			r.plain() // N4 goes on meanwhile
			equal(t, "early responses", len(r.take(request.Type+1)), 0)
			first := r.exchange(request)
			equal(t, "cause and reports", []int{first.cause(), len(usageIn(first))}, []int{1, 1})
			equal(t, "stored response", r.exchange(request).Payload, first.Payload)
		}
	})
}

func TestRequestsAreResentN1TimesT1Apart(t *testing.T) {
	simulate(t, func(r *rig) {
		r.mute = true
		start := time.Now()
		r.pass(r.cfg.Heartbeat + 3*time.Second)
		var at []time.Duration
		beats := r.take(message.MsgTypeHeartbeatRequest)
		for _, m := range beats {
			at = append(at, m.at.Sub(start)-r.cfg.Heartbeat)
			equal(t, "sequence number", m.Sequence(), beats[0].Sequence())
		}
		equal(t, "times", at, []time.Duration{0, time.Second, 2 * time.Second})
		equal(t, "timeouts", r.metric("hopon_pfcp_timeouts_total"), 1)
	}, func(r *rig) { r.cfg.T1, r.cfg.N1 = time.Second, 2 })
}

func TestResponsesMatchByPeerAndSequenceNumberNotSEID(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain(createURR(1, volth, totalThreshold(1)))
		r.onReport = lose
		p.up(1)
		report := r.reports()[0]
		r.newSMF("192.0.2.99:8805").send(answerTo(report, p.seid, accepted))
		r.pass(r.cfg.T1)
		equal(t, "resends after a stranger's answer", len(r.reports()), 1)
		r.send(answerTo(report, report.SEID())) // OAI: its own SEID, and no Cause
		r.pass(time.Minute)
		equal(t, "resends after the SMF's", len(r.reports()), 0)
	})
}

func TestBundledMessages(t *testing.T) {
	simulate(t, func(r *rig) {
		first, second := must(r.establishment(plainRules("10.0.0.1")...).Marshal()), r.establishment(plainRules("10.0.0.2")...)
		first[0] |= 0x04
		r.write(append(first, must(second.Marshal())...))
		got := r.take(message.MsgTypeSessionEstablishmentResponse)
		equal(t, "responses", []uint64{got[0].SEID(), got[1].SEID()}, []uint64{1, 2})
		equal(t, "sessions", len(r.dp.sessions), 2)
	})
}

func TestDamagedHeaders(t *testing.T) {
	simulate(t, func(r *rig) {
		whole := must(r.establishment(plainRules("10.0.0.1")...).Marshal())
		r.write(whole[:len(whole)-1])
		equal(t, "cut short", r.take(message.MsgTypeSessionEstablishmentResponse)[0].cause(), 68)
		r.write([]byte{0x40, 1, 0, 4, 0, 0, 9, 0})
		equal(t, "version 2", r.take(message.MsgTypeVersionNotSupportedResponse)[0].Sequence(), 9)
		for _, junk := range [][]byte{
			{}, whole[:15],
			{0x20, 50, 0, 4, 0, 0, 1, 0}, // a session message with no SEID
			{0x40, 11, 0, 4, 0, 0, 1, 0}, // answering this could go on for ever
			{0x20, 40, 0, 4, 0, 0, 1, 0}, // an unknown type
		} {
			r.write(junk)
		}
		equal(t, "answers to junk", len(r.got), 0)
		equal(t, "malformed", r.metric("hopon_pfcp_discarded_total", "malformed"), 5)
		equal(t, "unexpected", r.metric("hopon_pfcp_discarded_total", "unexpected"), 1)
	})
}

func TestDamagedIEs(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		for body, offending := range map[string]uint16{
			"\x00\x03\x00\x04\x00\x6c\x00\x04": ie.FARID,     // longer than its group
			"\x00\x03\x00\x04":                 ie.CreateFAR, // longer than the message
			"\x00\x03\x00":                     0,            // cut off in its header
		} {
			r.write(wire.Message{Type: message.MsgTypeSessionModificationRequest, SEID: p.seid, Body: []byte(body)}.Append(nil))
			m := r.take(message.MsgTypeSessionModificationResponse)[0]
			equal(t, "cause", m.cause(), 68)
			equal(t, "Offending IE", uint16(number(m.value(ie.OffendingIE))), offending)
		}
	})
}

func TestPFDManagementIsRefused(t *testing.T) {
	simulate(t, func(r *rig) { equal(t, "cause", r.ask(message.MsgTypePFDManagementRequest, 0).cause(), 76) })
}

// The change may be half made, so the process must end, and the SMF must hear no refusal.
func TestAPanicInARequestIsNotRecoveredFrom(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.dp.onApply = func() error { panic("a bug") }
		var fault any
		r.agent.calls <- func() {
			defer func() { fault = recover() }()
			r.agent.receive(datagram{r.addr, must(r.request(message.MsgTypeSessionModificationRequest, p.seid).Marshal())})
		}
		r.pass(time.Second)
		equal(t, "the panic", fault, any("a bug"))
		equal(t, "responses", len(r.take(message.MsgTypeSessionModificationResponse)), 0)
	})
}

func TestLogsAreLimitedAndHoldNoIdentities(t *testing.T) {
	simulate(t, func(r *rig) {
		const imsi = "001010123456789"
		user := ie.NewUserID(1, imsi, "", "", "")
		r.plain(user).delete()
		r.log.Reset()
		for range 5 * logBurst {
			r.exchange(r.establishment(plainRules("10.0.0.1", user, createPDR(3, 1, pdi(core, filter("permit\n\x1b[2J"))))...))
		}
		lines := strings.Split(strings.TrimSpace(r.log.String()), "\n")
		equal(t, "lines", len(lines), logBurst)
		equal(t, "refusals counted", r.metric("hopon_pfcp_refusals_total", "rule_creation_modification_failure"), 5*logBurst)
		if line := lines[0]; !strings.Contains(line, `PDR 3: flow description \"permit\\n\\x1b[2J\": write it as`) || strings.Contains(line, imsi) {
			t.Errorf("logged %s", line)
		}
		equal(t, "requests counted", r.metric("hopon_pfcp_messages_total", "received", "session_establishment_request"), 5*logBurst+1)
		equal(t, "responses counted", r.metric("hopon_pfcp_messages_total", "sent", "session_deletion_response"), 1)
	})
}
