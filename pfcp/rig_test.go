package pfcp

import (
	"bytes"
	"context"
	"net"
	"net/netip"
	"slices"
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
		defer func() { r.stop() }()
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
	for s := range a.awaitingReports {
		expect(s.Session.SEID, s)
	}
	evicted := 0
	for at := range a.sessions.after(0) {
		s := a.look(at)
		expect(at.seid, s)
		if at.loaded == nil {
			evicted++
		} else if !s.usageQueued && len(s.reports)+len(s.removals) == 0 && !a.timers.Next().Reached(clock.Now()) {
			r.t.Errorf("session %#x is loaded with nothing to do", at.seid)
		}
	}
	equal(r.t, "sessions in the packed store", a.sessions.evicted.Len(), evicted)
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
	if n := len(usageIn(reply{Generic: m})); n > 8 && m.Type == message.MsgTypeSessionReportRequest {
		r.t.Errorf("sent %d usage reports in one request", n)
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
