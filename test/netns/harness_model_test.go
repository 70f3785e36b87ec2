package netns_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

var modelSeed = flag.Uint64("model-seed", 1, "the seed of the random N4 requests and kills")

// A model is what a UPF should have after random N4 requests from two SMFs. It checks each
// response, sends packets through each session that a request named, and keeps the books.
type model struct {
	bed     *bed
	random  *rand.Rand
	smfs    [2]*smf
	places  []*place
	witness *ue // never changes, and its packets show that earlier ones were dropped
	echo    *echo
	empty   [4]int // the use of the tables with no session
	// buffering lets downlink be held, which is only for tests that call agentDied.
	buffering bool
	history   []string
	counts    map[string]int // of requests, by outcome
}

// A place is a UE's addresses, and the session that has them now, if any.
type place struct {
	*ue
	planned ue
	echoing bool
	lastURR uint32
	held    []packet
	books   map[uint32]ledger
	passed  map[uint32][2]uint64 // packets up and down, by URR
}

// newModel starts the UPF. Besides the places, it has two sessions with traffic in the background.
func (b *bed) newModel(places int, flags ...string) *model {
	b.t.Helper()
	b.run(bedFlags(flags...)...)
	m := &model{bed: b, random: rand.New(rand.NewPCG(*modelSeed, 0)), empty: b.tables(), counts: map[string]int{}}
	for i, at := range []netip.Addr{smfAddr, otherSMFAddr} {
		const t1 = 50 * time.Millisecond // so that retransmissions meet every stage of a start
		m.smfs[i] = b.newSMFWith(pfcpAt(at), smfclient.Config{T1: t1, Tries: int(2 * labtest.Patience / t1)})
		m.smfs[i].associate(n4Addr)
	}
	b.smf = m.smfs[0]
	m.witness = b.attachFast()
	for range places + 2 {
		m.places = append(m.places, &place{planned: *b.plan()})
	}
	var echoing []*ue
	for _, p := range m.places[:2] {
		p.begin(b.smf)
		p.echoing, p.URRs[0].Threshold = true, 100*packetSize
		p.addURR()
		echoing = append(echoing, p.measure(1, p.lastURR))
	}
	m.echo = b.startEcho(echoing...)
	b.t.Cleanup(func() {
		if b.t.Failed() {
			b.t.Logf("the last steps with -model-seed %d:", *modelSeed)
			for _, line := range m.history {
				b.t.Log(line)
			}
		}
	})
	return m
}

func (m *model) note(format string, args ...any) {
	const kept = 60
	m.history = append(m.history[max(0, len(m.history)-kept):], time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

// begin plans a new session. URR 1 measures all of it.
func (p *place) begin(owner *smf) {
	u := p.planned
	u.Rules, u.smf = cloneRules(u.Rules), owner
	u.URRs = []smfclient.URR{{ID: 1, Period: time.Second, Threshold: 5 * packetSize}}
	p.ue, p.lastURR, p.held = u.measure(1), 1, nil
	p.books, p.passed = map[uint32]ledger{}, map[uint32][2]uint64{}
}

// addURR never uses an ID again, since its UR-SEQN would start anew.
func (p *place) addURR() {
	p.lastURR++
	p.URRs = append(p.URRs, smfclient.URR{ID: p.lastURR, Threshold: p.URRs[0].Threshold * 2})
}

func (p *place) exists() bool { return p.ue != nil && p.session != nil }

// step sends requests for several sessions at once.
func (m *model) step() {
	t := m.bed.t
	t.Helper()
	var batch []*request
	var group sync.WaitGroup
	for _, i := range m.random.Perm(len(m.places))[:1+m.random.IntN(6)] {
		batch = append(batch, m.randomRequest(m.places[i]))
	}
	for _, r := range batch {
		m.note("%v: %s", r.place.v4, r.name)
		group.Go(func() { r.response, r.err = r.send() })
	}
	group.Wait()
	m.takeReports()
	for _, r := range batch {
		m.conclude(r)
	}
	m.takeReleased()
	for _, r := range batch {
		m.probe(r.place)
	}
}

func (m *model) conclude(r *request) {
	t, p := m.bed.t, r.place
	t.Helper()
	if r.cause != 0 {
		if r.response.Cause() != r.cause {
			t.Fatalf("%v: %s ended with %v, want cause %d", p.v4, r.name, r.err, r.cause)
		}
		equal(t, "the usage in a refusal", r.response.Usage(), nil)
		p.Rules = cloneRules(p.sent)
		m.counts["refused"]++
		return
	}
	if r.err != nil {
		t.Fatalf("%v: %s: %v", p.v4, r.name, r.err)
	}
	m.counts[r.response.Name()]++
	p.enter(r.response)
	p.remember()
	if r.deletes {
		m.audit(p)
		p.session, p.held = nil, nil
	}
}

// takeReleased expects what sessions held that forward again, in order within each.
func (m *model) takeReleased() {
	m.bed.t.Helper()
	releases := func(p *place) bool {
		return p.exists() && len(p.held) > 0 && p.downlinkFAR().Action == smfclient.Forward
	}
	for slices.ContainsFunc(m.places, releases) {
		got := m.nextAtGNB()
		i := slices.IndexFunc(m.places, func(p *place) bool { return releases(p) && p.downlinkFAR().Tunnel.TEID == got.TEID })
		if i < 0 {
			m.bed.t.Fatalf("the gNB got %v on TEID %#x, for which nothing was held", packet(got.Payload), got.TEID)
		}
		p := m.places[i]
		samePacket(m.bed.t, "the gNB", got.Payload, p.held[0].routed())
		p.forwards(p.flow, false)
		p.held = p.held[1:]
	}
}

// takeReports books those that have come. Of sessions that went with their association, some may be left.
func (m *model) takeReports() {
	for _, s := range m.smfs {
		for len(s.Reports()) > 0 {
			r := s.report()
			if i := slices.IndexFunc(m.places, func(p *place) bool { return p.exists() && p.session == r.Session }); i >= 0 {
				m.places[i].enter(r.Message)
				m.counts[r.Name()]++
			}
		}
	}
}

func (p *place) enter(m smfclient.Message) {
	p.t.Helper()
	for _, i := range m.IEs {
		one := smfclient.Message{IEs: []*ie.IE{i}}
		for _, u := range one.Usage() {
			if p.books[u.URR] == nil {
				p.books[u.URR] = ledger{}
			}
			p.books[u.URR].enter(p.t, one)
		}
	}
}

// audit checks the books of a session that has just been deleted, after which an SMF takes no reports.
func (m *model) audit(p *place) {
	t := m.bed.t
	t.Helper()
	var later [4]uint64
	for urr := uint32(1); urr <= p.lastURR; urr++ {
		books := p.books[urr]
		if !books.complete() {
			t.Fatalf("%v: URR %d has gaps in its UR-SEQNs: %v", p.v4, urr, slices.Sorted(maps.Keys(books)))
		}
		got := books.total()
		got.URR = urr
		if p.echoing && urr > 1 {
			later = [4]uint64{later[0] + got.UplinkPackets, later[1] + got.DownlinkPackets, later[2] + got.UplinkBytes, later[3] + got.DownlinkBytes}
			continue
		}
		equal(t, fmt.Sprintf("the usage of %v", p.v4), got, used(urr, 0, 0, p.passed[urr][0], p.passed[urr][1]).Usage)
	}
	if n := p.passed[1][0]; p.echoing {
		equal(t, "the usage of the URRs that took turns", later, [4]uint64{n, n, n * packetSize, n * packetSize})
	}
}

// forwards applies the session's rules to a packet, and counts it if it passes.
func (p *place) forwards(f flow, uplink bool) bool {
	direction := 1
	if uplink {
		direction = 0
	}
	pdr := p.PDRs[direction]
	if f.server.Port() == otherPort && len(p.PDRs) > 2 {
		pdr = p.PDRs[2+direction]
	}
	if uplink && p.QERs[0].UplinkClosed || !uplink && p.QERs[0].DownlinkClosed || p.FARs[direction].Action != smfclient.Forward {
		return false
	}
	for _, urr := range pdr.URRs {
		counts := p.passed[urr]
		counts[direction]++
		p.passed[urr] = counts
	}
	return true
}

// probe sends a packet each way on both flows that the rules may tell apart, whether or not the session exists.
func (m *model) probe(p *place) {
	b := m.bed
	b.t.Helper()
	if p.ue == nil || p.echoing {
		return
	}
	for _, f := range []flow{p.flow, p.to(server, otherPort)} {
		up, down := f.up(), f.down()
		if p.uplink.IsValid() {
			p.send(up)
		}
		if p.exists() && p.forwards(f, true) {
			b.n6.expect(up)
		}
		if p.exists() && p.downlinkFAR().Action == smfclient.Buffer {
			m.hold(p)
			continue
		}
		b.n6.send(down)
		if p.exists() && p.forwards(f, false) {
			m.expectAtGNB(p.downlinkFAR().Tunnel.TEID, down)
		}
	}
	marker := m.witness.down()
	m.witness.passUp(m.witness.up())
	b.n6.send(marker)
	m.expectAtGNB(m.witness.teid, marker)
}

// hold keeps to one flow, since there is no order between two once a PDR has gone.
func (m *model) hold(p *place) {
	m.bed.t.Helper()
	const most = 8
	if len(p.held) < most && !p.QERs[0].DownlinkClosed {
		p.held = append(p.held, p.down())
		m.bed.n6.send(p.held[len(p.held)-1])
		p.awaitBuffered(len(p.held))
	}
}

// nextAtGNB passes over End Markers and Error Indications, which a dead agent does not send.
func (m *model) nextAtGNB() arrival {
	m.bed.t.Helper()
	for {
		if got := m.bed.gnb.receive(); got.Type == gtpu.GPDU {
			return got
		}
	}
}

func (m *model) expectAtGNB(teid uint32, sent packet) {
	m.bed.t.Helper()
	got := m.nextAtGNB()
	samePacket(m.bed.t, "the gNB", got.Payload, sent.routed())
	equal(m.bed.t, "the TEID", got.TEID, teid)
}

// agentDied forgets the packets that the agent held.
func (m *model) agentDied() {
	m.note("the agent died")
	for _, p := range m.places {
		p.held = nil
	}
}

// endAssociation has the second SMF set up its association again, with or without a release. Its sessions
// go after a release, and otherwise only if it asks to retain those of an address that none has.
func (m *model) endAssociation(release bool) {
	m.bed.t.Helper()
	m.note("the second SMF associates again")
	if release {
		check(m.bed.t, m.smfs[1].association.Release(m.bed.t.Context()))
	} else if m.oneIn(2) {
		m.smfs[1].associate(n4Addr)
		return
	}
	m.smfs[1].associate(n4Addr, ie.NewPFCPSessionRetentionInformation(ie.NewCPPFCPEntityIPAddress(server.AsSlice(), nil)))
	for _, p := range m.places {
		if p.exists() && p.smf == m.smfs[1] {
			p.session = nil
		}
	}
}

func (m *model) sessions() []*ue {
	all := []*ue{m.witness}
	for _, p := range m.places {
		if p.exists() {
			all = append(all, p.ue)
		}
	}
	return all
}

// verify checks the UPF's list of sessions, and packets for every place.
func (m *model) verify() {
	m.bed.t.Helper()
	await(m.bed.t, "the count of sessions", func() int { return len(m.bed.sessions()) }, len(m.sessions()))
	m.bed.expectListed(m.sessions()...)
	for _, p := range m.places {
		m.probe(p)
	}
	m.echo.flows()
}

// finish deletes and audits every session. Nothing may be left of them.
func (m *model) finish() {
	t := m.bed.t
	t.Helper()
	m.verify()
	rounds := m.echo.stop()
	for _, p := range m.places {
		if p.echoing {
			p.passed[1] = [2]uint64{rounds, rounds}
		}
		if p.exists() {
			r := p.deletion()
			r.response, r.err = r.send()
			m.takeReports()
			m.conclude(r)
		}
	}
	m.witness.release()
	await(t, "the use of the tables", m.bed.tables, m.empty)
	t.Logf("%v, and %d packets in the background", m.counts, 4*rounds)
	equal(t, "the kinds of outcome that occurred", len(m.counts), 5)
}
