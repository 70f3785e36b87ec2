package pfcp

import (
	"net/netip"
	"slices"
	"testing/synctest"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"
)

type smf struct {
	rig      *rig
	addr     netip.AddrPort
	nodeID   *ie.IE
	started  time.Time
	sequence uint32
	serial   uint64
	got      []reply

	mute     bool                         // answers nothing
	onReport func(reply) *message.Generic // nil accepts every report; a nil result loses the answer
}

func (r *rig) newSMF(addr string) *smf {
	s := &smf{rig: r, addr: netip.MustParseAddrPort(addr), started: time.Now()}
	s.nodeID = ie.NewNodeID(s.addr.Addr().String(), "", "")
	r.peers[s.addr] = s
	return s
}

var accepted = ie.NewCause(ie.CauseRequestAccepted)

func answerTo(m reply, seid uint64, ies ...*ie.IE) *message.Generic {
	return build(m.Type+1, seid, m.Sequence(), ies...)
}

func build(kind uint8, seid uint64, sequence uint32, ies ...*ie.IE) *message.Generic {
	if kind < message.MsgTypeSessionEstablishmentRequest {
		return message.NewGenericWithoutSEID(kind, sequence, ies...)
	}
	return message.NewGeneric(kind, seid, sequence, ies...)
}

func (s *smf) receive(m reply) {
	s.got = append(s.got, m)
	var answer *message.Generic
	switch {
	case s.mute:
	case m.Type == message.MsgTypeHeartbeatRequest:
		answer = answerTo(m, 0, ie.NewRecoveryTimeStamp(s.started))
	case m.Type == message.MsgTypeSessionReportRequest && s.onReport != nil:
		answer = s.onReport(m)
	case m.Type == message.MsgTypeSessionReportRequest, m.Type == message.MsgTypeNodeReportRequest:
		answer = answerTo(m, 1, accepted)
	}
	if answer != nil {
		s.rig.inbox <- datagram{s.addr, must(answer.Marshal())}
	}
}

func (s *smf) write(payload []byte) {
	s.rig.inbox <- datagram{s.addr, payload}
	synctest.Wait()
}

func (s *smf) send(m *message.Generic) { s.write(must(m.Marshal())) }

func (s *smf) request(kind uint8, seid uint64, ies ...*ie.IE) *message.Generic {
	s.sequence++
	return build(kind, seid, s.sequence, ies...)
}

// take returns the messages of one type that have arrived since it was last asked for.
func (s *smf) take(kind uint8) (taken []reply) {
	s.got = slices.DeleteFunc(s.got, func(m reply) bool {
		if m.Type == kind {
			taken = append(taken, m)
		}
		return m.Type == kind
	})
	return taken
}

func (s *smf) reports() []reply { return s.take(message.MsgTypeSessionReportRequest) }

// exchange sends a request and lets time pass until its one response is there.
func (s *smf) exchange(m *message.Generic) reply {
	s.rig.t.Helper()
	s.send(m)
	for range 1000 {
		if got := s.take(m.Type + 1); len(got) > 0 {
			if len(got) != 1 || got[0].Sequence() != m.Sequence() {
				s.rig.t.Fatalf("%d responses to message %d, the first with sequence number %d", len(got), m.Type, got[0].Sequence())
			}
			return got[0]
		}
		s.rig.pass(grace)
	}
	s.rig.t.Fatalf("no response to message %d", m.Type)
	return reply{}
}

func (s *smf) ask(kind uint8, seid uint64, ies ...*ie.IE) reply {
	s.rig.t.Helper()
	return s.exchange(s.request(kind, seid, ies...))
}

func (s *smf) accept(kind uint8, seid uint64, ies ...*ie.IE) reply {
	s.rig.t.Helper()
	m := s.ask(kind, seid, ies...)
	if m.cause() != 1 {
		s.rig.t.Fatalf("message %d got cause %d:\n%s", kind, m.cause(), &s.rig.log)
	}
	return m
}

func (s *smf) setup(ies ...*ie.IE) []*ie.IE {
	return append([]*ie.IE{s.nodeID, ie.NewRecoveryTimeStamp(s.started)}, ies...)
}

func (s *smf) associate(ies ...*ie.IE) reply {
	s.rig.t.Helper()
	return s.accept(message.MsgTypeAssociationSetupRequest, 0, s.setup(ies...)...)
}

// establishment gives the next session the SMF's next SEID.
func (s *smf) establishment(ies ...*ie.IE) *message.Generic {
	s.serial++
	head := []*ie.IE{s.nodeID, ie.NewFSEID(s.serial, s.addr.Addr().AsSlice(), nil)}
	return s.request(message.MsgTypeSessionEstablishmentRequest, 0, append(head, ies...)...)
}

// A pdu is an established session as its SMF sees it.
type pdu struct {
	smf      *smf
	seid     uint64
	response reply
}

func (s *smf) establish(ies ...*ie.IE) *pdu {
	s.rig.t.Helper()
	m := s.exchange(s.establishment(ies...))
	if m.cause() != 1 {
		s.rig.t.Fatalf("establishment got cause %d:\n%s", m.cause(), &s.rig.log)
	}
	return &pdu{s, number(m.value(ie.FSEID)[1:9]), m}
}

// plain establishes uplink PDR and FAR 1, downlink PDR and FAR 2, and more.
func (s *smf) plain(more ...*ie.IE) *pdu {
	s.rig.t.Helper()
	addr := netip.AddrFrom4([4]byte{10, s.addr.Addr().As4()[3], byte(s.serial >> 8), byte(s.serial)})
	return s.establish(plainRules(addr.String(), more...)...)
}

func (p *pdu) modify(ies ...*ie.IE) reply {
	p.smf.rig.t.Helper()
	return p.smf.accept(message.MsgTypeSessionModificationRequest, p.seid, ies...)
}

func (p *pdu) try(ies ...*ie.IE) reply {
	p.smf.rig.t.Helper()
	return p.smf.ask(message.MsgTypeSessionModificationRequest, p.seid, ies...)
}

func (p *pdu) delete() reply {
	p.smf.rig.t.Helper()
	return p.smf.accept(message.MsgTypeSessionDeletionRequest, p.seid)
}

func (p *pdu) rules() *fakeSession { return p.smf.rig.dp.sessions[p.seid] }
func (p *pdu) exists() bool        { return p.rules() != nil }

func (p *pdu) packet(uplink bool, size uint64, passes bool) bool {
	rig := p.smf.rig
	// On the agent's goroutine, since it reads the fake as soon as a usage event is raised.
	rig.agent.calls <- func() { passes = rig.dp.packet(p.seid, uplink, size, passes) }
	synctest.Wait()
	return passes
}

func (p *pdu) up(size uint64) bool   { return p.packet(true, size, true) }
func (p *pdu) down(size uint64) bool { return p.packet(false, size, true) }
