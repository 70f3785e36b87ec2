package pfcp

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

// round is how long a request of the UPF goes unanswered before it is given up.
const round = 12 * time.Second

func TestSetupResponseSuitsEverySMF(t *testing.T) {
	simulate(t, func(r *rig) {
		m := r.associate(ie.NewCPFunctionFeatures(3))
		equal(t, "IEs", m.types(), []uint16{ie.NodeID, ie.Cause, ie.RecoveryTimeStamp, ie.UPFunctionFeatures, 32769})
		equal(t, "Node ID", m.value(ie.NodeID), []byte{0, 192, 0, 2, 1})
		equal(t, "Recovery Time Stamp", m.value(ie.RecoveryTimeStamp), ie.NewRecoveryTimeStamp(time.Now()).Payload)
		equal(t, "features", m.value(ie.UPFunctionFeatures), []byte{0x16, 0x2d, 0x54, 0x04})
		r.dp.noPool = true
		equal(t, "features without a pool", r.associate().value(ie.UPFunctionFeatures), []byte{0x16, 0x2d, 0x50, 0x04})
	})
}

func TestRefusedSetupHasCauseAndStamp(t *testing.T) {
	simulate(t, func(r *rig) {
		stamp := ie.NewRecoveryTimeStamp(time.Now())
		for cause, ies := range map[int][]*ie.IE{
			66: {r.nodeID},
			68: {ie.New(ie.NodeID, []byte{0, 1, 2}), stamp},
			69: {ie.New(ie.NodeID, []byte{2}), stamp},
		} {
			m := r.ask(message.MsgTypeAssociationSetupRequest, 0, ies...)
			equal(t, "cause", m.cause(), cause)
			equal(t, "IEs", m.types(), []uint16{ie.NodeID, ie.Cause, ie.RecoveryTimeStamp, ie.UPFunctionFeatures, 32769})
		}
	})
}

func TestNodeIDsAsFQDN(t *testing.T) {
	simulate(t, func(r *rig) {
		r.nodeID = ie.NewNodeID("", "", "OAI_smf.example")
		equal(t, "own Node ID", string(r.associate().value(ie.NodeID)), "\x02\x03upf\x07example")
		r.nodeID = ie.New(ie.NodeID, []byte("\x02oai_smf.example"))
		r.plain()
		equal(t, "owner", r.list(0, 1)[0].SMF, "oai_smf.example")
		equal(t, "associations", r.metric("hopon_associations"), 1)
	}, func(r *rig) { r.cfg.NodeID = "upf.example" })
}

func TestUpdateAndRelease(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.accept(message.MsgTypeAssociationUpdateRequest, 0, r.nodeID)
		equal(t, "session after update", p.exists(), true)
		release := r.request(message.MsgTypeAssociationReleaseRequest, 0, r.nodeID)
		equal(t, "release", r.exchange(release).cause(), 1)
		equal(t, "repeated release", r.exchange(release).cause(), 1)
		equal(t, "session after release", p.exists(), false)
		equal(t, "gauges", r.metric("hopon_sessions")+r.metric("hopon_associations"), 0)
		equal(t, "update", r.ask(message.MsgTypeAssociationUpdateRequest, 0, r.nodeID).cause(), 72)
		equal(t, "establishment", r.exchange(r.establishment(plainRules("10.0.0.1")...)).cause(), 72)
		r.pass(time.Minute)
		equal(t, "heartbeats", len(r.take(message.MsgTypeHeartbeatRequest)), 0)
	})
}

func TestHeartbeatsBothWays(t *testing.T) {
	simulate(t, func(r *rig) {
		stamp := ie.NewRecoveryTimeStamp(time.Now())
		r.pass(35 * time.Second)
		beats := r.take(message.MsgTypeHeartbeatRequest)
		equal(t, "heartbeats in 35 s", len(beats), 3)
		equal(t, "stamp in a request", beats[2].value(ie.RecoveryTimeStamp), stamp.Payload)
		m := r.newSMF("192.0.2.99:1234").ask(message.MsgTypeHeartbeatRequest, 0, stamp)
		equal(t, "stamp in a response to a stranger", m.value(ie.RecoveryTimeStamp), stamp.Payload)
	})
}

func TestSilentSMFKeepsItsSessionsForAWhile(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.mute = true
		r.pass(r.cfg.Retention)
		r.mute = false
		r.pass(time.Hour)
		equal(t, "session of an SMF that came back", p.exists(), true)
		r.mute = true
		r.pass(r.cfg.Retention)
		equal(t, "session within the retention time", p.exists(), true)
		r.pass(r.cfg.Heartbeat + round)
		equal(t, "session after it", p.exists(), false)
	})
}

func TestRestartedSMFLosesItsSessions(t *testing.T) {
	for name, announce := range map[string]func(*rig){
		"by setup":              func(r *rig) { r.associate() },
		"by heartbeat request":  func(r *rig) { r.ask(message.MsgTypeHeartbeatRequest, 0, ie.NewRecoveryTimeStamp(r.started)) },
		"by heartbeat response": func(r *rig) { r.pass(r.cfg.Heartbeat) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(r *rig) {
				other := r.newSMF("192.0.2.11:8805")
				other.associate()
				p, q := r.plain(), other.plain()
				r.started = r.started.Add(time.Second)
				announce(r)
				equal(t, "its session, and another SMF's", []bool{p.exists(), q.exists()}, []bool{false, true})
			})
		})
	}
}

func TestOAIHeartbeatWithThePresentTimeIsNoRestart(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.started = r.started.Add(-5 * time.Second) // its responses have a stamp older than its setup's
		for range 3 {
			r.pass(10 * time.Second)
			r.ask(message.MsgTypeHeartbeatRequest, 0, ie.NewRecoveryTimeStamp(time.Now()))
		}
		equal(t, "session", p.exists(), true)
	})
}

func TestRestartedSMFReusesAddressesAndSequenceNumbers(t *testing.T) {
	simulate(t, func(r *rig) {
		const sessions = 3 * perStep
		for range sessions {
			r.plain()
		}
		r.started, r.sequence = r.started.Add(time.Second), 0
		r.associate()
		equal(t, "sessions still to be removed", len(r.dp.sessions), sessions-perStep)
		equal(t, "sessions listed", len(r.list(0, 10)), 0)
		r.serial, r.sequence = sessions-1, sessions // the very datagram that made the last one
		p := r.plain()
		r.pass(time.Millisecond)
		equal(t, "sessions", len(r.dp.sessions), 1)
		equal(t, "the new one", p.exists(), true)
	})
}

func TestDiscardedSessionsMakeRoomInAFullTable(t *testing.T) {
	simulate(t, func(r *rig) {
		for range perStep + 1 {
			r.plain()
		}
		r.started = r.started.Add(time.Second)
		r.associate()
		r.dp.capacity = 1
		r.plain()
		equal(t, "sessions", len(r.dp.sessions), 1)
	})
}

func TestSessionRetention(t *testing.T) {
	simulate(t, func(r *rig) {
		p, q := r.plain(createURR(1, volth, totalThreshold(100))), r.plain()
		q.modify(ie.NewFSEID(77, []byte{192, 0, 2, 77}, nil))
		r.mute = true
		p.up(100)
		r.reports()
		r.mute, r.started = false, r.started.Add(time.Second)
		m := r.associate(ie.New(ie.PFCPSessionRetentionInformation, nil))
		equal(t, "PSREI", m.value(ie.PFCPASRspFlags), []byte{1})
		equal(t, "all retained", r.metric("hopon_sessions"), 2)
		equal(t, "the unanswered report", usageIn(r.reports()...), []used{{URR: 1, Trigger: volth, Up: 100}})

		r.associate(ie.NewPFCPSessionRetentionInformation(ie.NewCPPFCPEntityIPAddress([]byte{192, 0, 2, 77}, nil)))
		equal(t, "retained by entity", []bool{p.exists(), q.exists()}, []bool{false, true})
		equal(t, "its SEID", q.modify().SEID(), 77)
		r.started = r.started.Add(time.Second)
		equal(t, "PSREI unasked", r.associate().value(ie.PFCPASRspFlags), nil)
		equal(t, "retained unasked", q.exists(), false)
	})
}

func TestSMFsOwnOnlyTheirSessions(t *testing.T) {
	for _, addr := range []string{"192.0.2.11:8805", "192.0.2.10:8806"} {
		simulate(t, func(r *rig) {
			p := r.establish(plainRules("10.0.0.1", ie.NewFQCSID("192.0.2.10", 7))...)
			other := r.newSMF(addr)
			other.nodeID = ie.NewNodeID("", "", "other")
			other.associate()
			for _, kind := range []uint8{message.MsgTypeSessionModificationRequest, message.MsgTypeSessionDeletionRequest} {
				m := other.ask(kind, p.seid)
				equal(t, "cause and SEID", []int{m.cause(), int(m.SEID())}, []int{65, 0})
			}
			other.accept(message.MsgTypeSessionSetDeletionRequest, 0, other.nodeID, ie.NewFQCSID("192.0.2.10", 7))
			equal(t, "taking its address", other.exchange(other.establishment(plainRules("10.0.0.1")...)).cause(), 73)
			other.nodeID = r.nodeID
			equal(t, "releasing in its name", other.ask(message.MsgTypeAssociationReleaseRequest, 0, r.nodeID).cause(), 72)
			equal(t, "establishing in its name", other.exchange(other.establishment(plainRules("10.0.0.2")...)).cause(), 72)
			p.modify()
		})
	}
}

func TestNodeIDMovesOnlyOnceItsOldAddressIsSilent(t *testing.T) {
	simulate(t, func(r *rig) {
		p, moved := r.plain(), r.newSMF("192.0.2.11:8805")
		moved.nodeID = r.nodeID
		equal(t, "while the old one answers", moved.ask(message.MsgTypeAssociationSetupRequest, 0, moved.setup()...).cause(), 64)
		moved.started = moved.started.Add(time.Second)
		p.modify()
		r.mute = true
		start := time.Now()
		moved.associate()
		equal(t, "wait", time.Since(start), round)
		equal(t, "old session", p.exists(), false)
		moved.plain()
	})
}

func TestAssociationsAreBounded(t *testing.T) {
	simulate(t, func(r *rig) {
		for i := 1; i < maxAssociations; i++ {
			r.newSMF(fmt.Sprintf("198.51.100.%d:8805", i)).associate()
		}
		late := r.newSMF("192.0.2.11:8805")
		equal(t, "one too many", late.ask(message.MsgTypeAssociationSetupRequest, 0, late.setup()...).cause(), 75)
		r.mute = true
		r.pass(r.cfg.Heartbeat + round)
		late.associate()
		equal(t, "associations", r.metric("hopon_associations"), maxAssociations)
	})
}

func TestUPFStartsTheAssociation(t *testing.T) {
	var s *smf
	simulate(t, func(r *rig) {
		invitations := func() []reply { return s.take(message.MsgTypeAssociationSetupRequest) }
		r.pass(round)
		sent := invitations()
		equal(t, "transmissions", len(sent), 4)
		equal(t, "IEs", sent[0].types(), []uint16{ie.NodeID, ie.RecoveryTimeStamp, ie.UPFunctionFeatures, 32769})
		for i, cause := range []uint8{ie.CauseRequestRejected, ie.CauseRequestAccepted} {
			r.pass(r.cfg.Heartbeat)
			s.send(answerTo(invitations()[0], 0, s.setup(ie.NewCause(cause))...))
			equal(t, "associations", r.metric("hopon_associations"), 1+i)
		}
		s.plain()
		r.pass(time.Minute)
		equal(t, "requests while associated", len(invitations()), 0)
		s.accept(message.MsgTypeAssociationReleaseRequest, 0, s.nodeID)
		r.pass(r.cfg.Heartbeat)
		sent = invitations()

		// Both sides at once: the late response must not end the SMF's first session.
		s.associate()
		p := s.plain()
		s.send(answerTo(sent[0], 0, s.setup(accepted)...))
		equal(t, "session", p.exists(), true)
	}, func(r *rig) {
		s = r.newSMF("192.0.2.11:8805")
		r.cfg.Associate = []netip.AddrPort{s.addr}
	})
}

func TestRequestsFindAnSMFThatSendsFromAnotherPort(t *testing.T) {
	simulate(t, func(r *rig) {
		sender, listener := r.newSMF("192.0.2.11:35190"), r.newSMF("192.0.2.11:8805")
		sender.mute = true
		sender.associate()
		r.pass(3*r.cfg.Heartbeat + r.cfg.T1)
		equal(t, "heartbeats on its port", len(sender.take(message.MsgTypeHeartbeatRequest)), 2)
		equal(t, "heartbeats on 8805", len(listener.take(message.MsgTypeHeartbeatRequest)), 3)
		sender.plain()
	})
}

func TestRequestsNeverGoToAnotherSMFOnTheSameAddress(t *testing.T) {
	simulate(t, func(r *rig) {
		first, second := r.newSMF("192.0.2.11:9000"), r.newSMF("192.0.2.11:8805")
		second.nodeID, first.mute = ie.NewNodeID("", "", "second"), true
		first.associate()
		second.associate()
		first.plain(createURR(1, start)).up(1)
		r.pass(round)
		equal(t, "reports", []int{len(first.reports()), len(second.reports())}, []int{4, 0})
	})
}

func TestSMFThatComesBackUnderAnotherNodeID(t *testing.T) {
	simulate(t, func(r *rig) {
		p := r.plain()
		r.nodeID = ie.NewNodeID("", "", "smf-2")
		r.associate()
		equal(t, "old session", p.exists(), false)
		equal(t, "associations", r.metric("hopon_associations"), 1)
	})
}

func TestSessionSetDeletion(t *testing.T) {
	simulate(t, func(r *rig) {
		in, other, none := r.plain(ie.NewFQCSID("192.0.2.10", 1, 2)), r.plain(ie.NewFQCSID("192.0.2.9", 2)), r.plain()
		joined := r.plain(ie.NewFQCSID("192.0.2.10", 1))
		joined.modify(ie.NewFQCSID("2001:db8::1", 5))
		r.accept(message.MsgTypeSessionSetDeletionRequest, 0, r.nodeID, ie.NewFQCSID("192.0.2.10", 2), ie.NewFQCSID("2001:db8::1", 5))
		equal(t, "sessions", []bool{in.exists(), other.exists(), none.exists(), joined.exists()}, []bool{false, true, true, false})
		equal(t, "with no FQ-CSID", r.ask(message.MsgTypeSessionSetDeletionRequest, 0, r.nodeID).cause(), 67)
	})
}
