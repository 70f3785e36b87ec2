package pfcp

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/rs/zerolog"
	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/udp"
)

// A rig is an agent between a fake datapath and SMFs in memory, on a fake clock. The SMFs
// speak through go-pfcp, which shares no parser or encoder with the agent.
type rig struct {
	*smf // the first, already associated
	t    *testing.T
	cfg  Config

	agent    *Agent
	stop     func()
	dp       *fakeDatapath
	registry *prometheus.Registry
	log      bytes.Buffer

	inbox   chan datagram
	arrived *datagram // the first of the inbox
	closed  chan struct{}
	peers   map[netip.AddrPort]*smf
	sent    [][]byte
	faulty  bool // a panic in the agent is expected
}

func simulate(t *testing.T, test func(*rig), options ...func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{
			t: t, cfg: DefaultConfig(), dp: newFakeDatapath(),
			inbox: make(chan datagram, 4096), peers: map[netip.AddrPort]*smf{},
		}
		r.cfg.Addr, r.cfg.Log = netip.MustParseAddrPort("192.0.2.1:8805"), zerolog.New(&r.log)
		r.smf = r.newSMF("192.0.2.10:8805")
		for _, option := range options {
			option(r)
		}
		r.start()
		defer func() {
			r.stop()
			if !r.faulty && strings.Contains(r.log.String(), "Fault in the UPF") {
				t.Errorf("the agent panicked:\n%s", &r.log)
			}
		}()
		r.associate()
		test(r)
	})
}

// start runs an agent, as a new process would.
func (r *rig) start() {
	r.registry, r.closed = prometheus.NewRegistry(), make(chan struct{})
	r.cfg.Metrics = r.registry
	r.agent = must(newAgent(r.cfg, must(r.cfg.normalize()), r.dp, r))
	ctx, cancel := context.WithCancel(r.t.Context())
	done := make(chan error)
	go func() { done <- r.agent.Run(ctx) }()
	r.stop = func() {
		cancel()
		equal(r.t, "Run's result", <-done, nil)
		r.checkJournal()
	}
}

// checkJournal ends every test, so a change that the agent fails to journal shows in the test that makes it.
func (r *rig) checkJournal() {
	want, a := map[journal.Key][]byte{}, r.agent
	expect := func(seid uint64, s *state) {
		want[journal.Key{Kind: journal.Session, ID: seid}] = codec.Append(nil, s.write)
	}
	for s := range a.lingering {
		expect(s.Session.SEID, s)
	}
	asleep := 0
	for at := range a.sessions.after(0) {
		s := a.look(at)
		if expect(at.seid, s); at.awake == nil {
			asleep++
		} else if !s.usageQueued && len(s.reports)+len(s.removals) == 0 && !a.timers.Next().Reached(clock.Now()) {
			r.t.Errorf("session %#x is awake with nothing to do", at.seid)
		}
	}
	equal(r.t, "sessions on the shelf", a.sessions.asleep.Len(), asleep)
	for _, smf := range a.smfs {
		// Which of two ports answers is journalled at the next heartbeat.
		key, kept := journal.Key{Kind: journal.Association, ID: smf.id}, new(association)
		equal(r.t, "reading an association", codec.Read(r.dp.kept.Entries[key], kept.code), nil)
		smf.peer.Addr, smf.peer.Other = kept.peer.Addr, kept.peer.Other
		want[key] = codec.Append(nil, smf.code)
	}
	delete(r.dp.kept.Entries, journal.Key{Kind: journal.Drained})
	equal(r.t, "the journal", r.dp.kept.Entries, want)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func (r *rig) Wait() error {
	select {
	case d := <-r.inbox:
		r.arrived = &d
		return nil
	case <-r.closed:
		return net.ErrClosed
	}
}

func (r *rig) Read(each func(udp.Datagram)) (more bool, _ error) {
	if r.arrived == nil && len(r.inbox) > 0 {
		r.arrived = new(<-r.inbox)
	}
	if d := r.arrived; d != nil {
		r.arrived = nil
		each(udp.Datagram{Peer: d.from, Payload: d.payload})
	}
	return len(r.inbox) > 0, nil
}

func (r *rig) Close() error {
	close(r.closed)
	return nil
}

// Write holds every message of every test to what all four SMFs can read, and to what the journal has.
func (r *rig) Write(all []udp.Datagram) (int, error) {
	b, to := all[0].Payload, all[0].Peer
	m, err := message.ParseGeneric(bytes.Clone(b))
	if err != nil || len(b) > 2048 || len(b) != 4+int(m.Length) || m.HasFO() {
		r.t.Errorf("sent %x, which is not one message of at most 2048 octets: %v", b, err)
		return 1, nil
	}
	r.checkIEs(m.IEs)
	if n := len(usageIn(reply{Generic: m})); n > 8 {
		r.t.Errorf("sent %d usage reports in one message", n)
	}
	if _, kept := r.dp.answers.Load(string(b)); !kept && (reply{Generic: m}).cause() == 1 {
		r.t.Errorf("sent the acceptance %x before the journal had it", b)
	}
	r.sent = append(r.sent, bytes.Clone(b))
	if s := r.peers[to]; s != nil {
		s.receive(reply{m, time.Now()})
	}
	return 1, nil
}

func (r *rig) checkIEs(ies []*ie.IE) {
	for _, i := range ies {
		if i.Length == 0 || i.Type == ie.UsageReportTrigger && i.Length != 3 {
			r.t.Errorf("sent IE %d with length %d", i.Type, i.Length)
		}
		r.checkIEs(i.ChildIEs)
	}
}

// pass moves the fake clock on, and lets the agent finish what that brings.
func (r *rig) pass(d time.Duration) {
	r.list(0, 0) // orders the test's writes before the agent's reads
	time.Sleep(d)
	synctest.Wait()
}

func (r *rig) list(after uint64, limit int) []session.Listing {
	return must(r.agent.Sessions(r.t.Context(), after, limit))
}

func (r *rig) raise(e session.Event) {
	r.dp.events <- e
	synctest.Wait()
}

// metric sums the series of that name whose labels have all the values.
func (r *rig) metric(name string, values ...string) (sum int) {
	for _, family := range must(r.registry.Gather()) {
		for _, m := range family.GetMetric() {
			matches := 0
			for _, label := range m.GetLabel() {
				if slices.Contains(values, label.GetValue()) {
					matches++
				}
			}
			if family.GetName() == name && matches == len(values) {
				sum += int(m.GetCounter().GetValue() + m.GetGauge().GetValue())
			}
		}
	}
	return sum
}

type reply struct {
	*message.Generic
	at time.Time
}

func all(ies []*ie.IE, kind uint16) (found []*ie.IE) {
	for _, i := range ies {
		if i.Type == kind {
			found = append(found, i)
		}
	}
	return found
}

// value returns the octets of the first IE along a path of types, or nil.
func value(ies []*ie.IE, path ...uint16) []byte {
	found := all(ies, path[0])
	switch {
	case len(found) == 0:
		return nil
	case len(path) == 1:
		return found[0].Payload
	}
	return value(found[0].ChildIEs, path[1:]...)
}

func (m reply) value(path ...uint16) []byte { return value(m.IEs, path...) }

func (m reply) cause() int { return int(number(m.value(ie.Cause))) }

func (m reply) types() (kinds []uint16) {
	for _, i := range m.IEs {
		kinds = append(kinds, i.Type)
	}
	return kinds
}

func number(b []byte) uint64 {
	return binary.BigEndian.Uint64(append(make([]byte, 8-len(b)), b...))
}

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
	// On the agent's goroutine, since it reads the fake as soon as an alarm is raised.
	rig.agent.calls <- func() { passes = rig.dp.packet(p.seid, uplink, size, passes) }
	synctest.Wait()
	return passes
}

func (p *pdu) up(size uint64) bool   { return p.packet(true, size, true) }
func (p *pdu) down(size uint64) bool { return p.packet(false, size, true) }

// IEs that many tests need.
const (
	drop, forw, buff, nocp = 1, 2, 4, 8
	access, core           = ie.SrcInterfaceAccess, ie.SrcInterfaceCore
)

var (
	gnb    = netip.MustParseAddr("192.0.2.20")
	choose = ie.New(ie.FTEID, []byte{0x0d, 1})
)

func ueIP(addr string) *ie.IE   { return ie.NewUEIPAddress(2, addr, "", 0, 0) }
func filter(text string) *ie.IE { return ie.NewSDFFilter(text, "", "", "", 0) }

func tunnel(teid uint32) *ie.IE {
	return ie.NewOuterHeaderCreation(0x0100, teid, gnb.String(), "", 0, 0, 0)
}

func pdi(source uint8, ies ...*ie.IE) *ie.IE {
	return ie.NewGroupedIE(ie.PDI, append([]*ie.IE{ie.NewSourceInterface(source)}, ies...)...)
}

func group(kind uint16, head []*ie.IE, more []*ie.IE) *ie.IE {
	return ie.NewGroupedIE(kind, append(head, more...)...)
}

func createPDR(id uint16, far uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.CreatePDR, []*ie.IE{ie.NewPDRID(id), ie.NewFARID(far)}, ies)
}

func updatePDR(id uint16, ies ...*ie.IE) *ie.IE {
	return group(ie.UpdatePDR, []*ie.IE{ie.NewPDRID(id)}, ies)
}
func updateFAR(id uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.UpdateFAR, []*ie.IE{ie.NewFARID(id)}, ies)
}
func updateURR(id uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.UpdateURR, []*ie.IE{ie.NewURRID(id)}, ies)
}

func createFAR(id uint32, action uint8, ies ...*ie.IE) *ie.IE {
	return group(ie.CreateFAR, []*ie.IE{ie.NewFARID(id), ie.NewApplyAction(action)}, ies)
}

func forwarding(destination uint8, ies ...*ie.IE) *ie.IE {
	return group(ie.ForwardingParameters, []*ie.IE{ie.NewDestinationInterface(destination)}, ies)
}

func createQER(id uint32, ies ...*ie.IE) *ie.IE {
	return group(ie.CreateQER, []*ie.IE{ie.NewQERID(id), ie.NewGateStatus(0, 0)}, ies)
}

// createURR measures volume and duration. Its triggers have the first octet lowest.
func createURR(id, triggers uint32, ies ...*ie.IE) *ie.IE {
	head := []*ie.IE{ie.NewURRID(id), ie.NewMeasurementMethod(0, 1, 1), ie.NewReportingTriggers(byte(triggers), byte(triggers>>8))}
	return group(ie.CreateURR, head, ies)
}

func plainRules(ue string, more ...*ie.IE) []*ie.IE {
	return append([]*ie.IE{
		createPDR(1, 1, pdi(access, choose, ueIP(ue)), ie.NewPrecedence(100), ie.NewOuterHeaderRemoval(0, 0)),
		createPDR(2, 2, pdi(core, ueIP(ue)), ie.NewPrecedence(100)),
		createFAR(1, forw, forwarding(core, ie.NewNetworkInstance("internet"))),
		createFAR(2, forw, forwarding(access, tunnel(50))),
	}, more...)
}

// A used is a Usage Report. Its trigger has the first octet lowest.
type used struct {
	URR, Sequence, Trigger uint32
	Up, Down               uint64
	Seconds                int
}

func usageIEs(messages ...reply) (found []*ie.IE) {
	for _, m := range messages {
		for _, i := range m.IEs {
			if i.Type >= ie.UsageReportWithinSessionModificationResponse && i.Type <= ie.UsageReportWithinSessionReportRequest {
				found = append(found, i)
			}
		}
	}
	return found
}

func usageIn(messages ...reply) (reports []used) {
	for _, i := range usageIEs(messages...) {
		trigger := must(i.UsageReportTrigger())
		u := used{
			URR: must(i.URRID()), Sequence: must(i.URSEQN()), Seconds: int(number(value(i.ChildIEs, ie.DurationMeasurement))),
			Trigger: uint32(trigger[0]) | uint32(trigger[1])<<8 | uint32(trigger[2])<<16,
		}
		if v, err := i.VolumeMeasurement(); err == nil {
			u.Up, u.Down = v.UplinkVolume, v.DownlinkVolume
		}
		reports = append(reports, u)
	}
	return reports
}
