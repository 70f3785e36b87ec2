package netns_test

import (
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// reportsBefore returns the reports by session, up to the first for a marker.
func (s *smf) reportsBefore(marker *ue) map[*smfclient.Session][]smfclient.Message {
	s.t.Helper()
	all := map[*smfclient.Session][]smfclient.Message{}
	for r := s.report(); r.Session != marker.session; r = s.report() {
		all[r.Session] = append(all[r.Session], r.Message)
	}
	return all
}

// reportsOf returns the SMF's next reports, which must be one for each session, in any order.
func (s *smf) reportsOf(ues ...*ue) []smfclient.Message {
	s.t.Helper()
	all := make([]smfclient.Message, len(ues))
	for range ues {
		r := s.report()
		i := slices.IndexFunc(ues, func(u *ue) bool { return u.session == r.Session })
		if i < 0 || all[i].IEs != nil {
			s.t.Fatalf("got a report too many, of type %#x for SEID %d with usage %+v", r.Number(ie.ReportType), r.SEID, r.Usage())
		}
		all[i] = r.Message
	}
	return all
}

func TestRatesHoldWhileNoAgentRuns(t *testing.T) {
	const octetsASecond = 40 * floodSize
	b := newBed(t)
	u, marker := b.plan(), b.attachFast()
	u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = octetsASecond*8/1000, octetsASecond*8/1000
	u.establish()
	expectLimited := func() {
		t.Helper()
		for i, w := range u.ways() {
			start, passed := time.Now(), 0
			w.send(slices.Repeat([]packet{w.packet(u.sized(floodSize))}, 2*window)...)
			marker.ways()[i].send(w.packet(marker.flow))
			take := []func() packet{b.n6.receive, func() packet { return b.gnb.receive().Payload }}[i]
			for len(take()) == floodSize {
				passed++
			}
			if most := int((burst+2*prepaid+time.Since(start)).Seconds()*octetsASecond)/floodSize + 1; passed == 0 || passed > most {
				t.Fatalf("%d packets passed on the %s, want 1 to %d", passed, w.name, most)
			}
		}
	}
	b.kill()
	expectLimited()
	b.takeOver(2)
	expectLimited()
}

func TestQuotasAndThresholdsHoldWhileNoAgentRunsAndAreReportedAfter(t *testing.T) {
	b := newBed(t)
	b.attachFast().release()
	threshold := createURR(1, volth, ie.NewVolumeThreshold(totalVolume, 4*packetSize, 0, 0))
	prepaid := b.plan().measure(1).establish(createURR(1, volqu, quotaOf(10)))
	crossing, short := b.plan().measure(1).establish(threshold), b.plan().measure(1).establish(threshold)
	prepaid.exchange(2, 1)
	expectUsage(t, prepaid.update(query(1)), used(1, 0, immer, 2, 1))
	crossing.exchange(2, 2)
	crossing.expectUsage(used(1, 0, volth, 2, 2))
	short.exchange(1, 0)

	b.kill()
	sent := several(20, prepaid.down)
	b.n6.send(sent...)
	prepaid.expect(sent[:7]...)
	prepaid.send(prepaid.up())
	crossing.exchange(3, 1)
	short.exchange(1, 1)

	b.takeOver(3)
	reports := b.smf.reportsOf(prepaid, crossing)
	expectUsage(t, reports[0], used(1, 1, volqu, 0, 7))
	expectUsage(t, reports[1], used(1, 1, volth, 3, 1))
	prepaid.send(prepaid.up())
	short.exchange(1, 0)
	short.expectUsage(used(1, 0, volth, 3, 1))
	prepaid.grant(quotaOf(2))
	prepaid.exchange(1, 1)
	prepaid.expectUsage(used(1, 2, volqu, 1, 1))
}

func TestQuotasOfTimeEndWhileNoAgentRuns(t *testing.T) {
	const lasting = 3 * time.Second
	b := newBed(t)
	b.attachFast().release()
	timed := b.plan().measure(1).establish(createURR(1, timqu, ie.NewTimeQuota(time.Hour)))
	valid := b.plan().measure(1).establish(createURR(1, quvti, quotaOf(100_000), ie.NewQuotaValidityTime(time.Hour)))
	rich := b.plan().measure(1).establish(createURR(1, timqu, ie.NewTimeQuota(time.Hour)))
	for _, u := range []*ue{timed, valid, rich} {
		u.exchange(1, 1)
		u.update(query(1))
	}
	timed.grant(ie.NewTimeQuota(lasting))
	valid.grant(quotaOf(100_000), ie.NewQuotaValidityTime(lasting))

	b.kill()
	time.Sleep(lasting + 2*time.Second) // no agent is there to tell when they have ended
	timed.send(timed.up())
	valid.send(valid.up())
	rich.exchange(1, 1)

	b.takeOver(3)
	for i, m := range b.smf.reportsOf(timed, valid) {
		expectUsage(t, m, used(1, 1, []uint64{timqu, quvti}[i], 0, 0))
		if seconds := usageGroups(m)[0].Number(ie.DurationMeasurement); i == 0 && seconds > 4 {
			t.Errorf("a quota of %v was used for %d s", lasting, seconds)
		}
	}
}

func TestTimersRunOnWhileNoAgentRuns(t *testing.T) {
	const period = 2 * time.Second
	b := newBed(t)
	b.attachFast().release()
	periodic := func(u *ue, period time.Duration) *ue {
		return u.measure(1).establish(createURR(1, perio, ie.NewMeasurementPeriod(period)))
	}
	patient, due := periodic(b.plan(), time.Hour), periodic(b.plan(), period)
	silent := b.plan().establish(ie.NewUserPlaneInactivityTimer(period))
	patient.exchange(1, 1)
	due.exchange(1, 0)
	listed := b.sessions()

	b.kill()
	due.exchange(0, 2)
	time.Sleep(period)
	b.takeOver(3)
	for i, s := range b.sessions() {
		equal(t, "whether a session has its time of establishment", s.Established.Sub(listed[i].Established).Abs() < time.Second, true)
	}
	// Timers that began anew with the agent would end after this one.
	reports := b.smf.reportsBefore(periodic(b.plan(), period/2))
	equal(t, "the reports that were not due", reports[patient.session], nil)
	equal(t, "the count of reports of inactivity", len(reports[silent.session]), 1)
	equal(t, "the Report Type", reports[silent.session][0].Number(ie.ReportType), reportUPIR)
	books := ledger{}
	for _, m := range reports[due.session] {
		books.enter(t, m)
		equal(t, "the trigger", usageIn(t, m)[0].Trigger, perio)
	}
	equal(t, "whether every UR-SEQN came", books.complete(), true)
	equal(t, "the periodic usage", books.total(), used(1, 0, 0, 1, 2).Usage)
	expectUsage(t, patient.release(), used(1, 0, termr, 1, 1))
}

func TestHopsHappenWhileNoAgentRunsAndAreReportedAfter(t *testing.T) {
	const enterprise = smfclient.DefaultEnterprise
	b := newBed(t)
	b.attachFast()
	u := b.plan()
	base := u.establish().teid
	for id := uint32(1); id <= 3; id++ {
		uplink := smfclient.Tunnel{Addr: n3Addr, TEID: base + id}
		u.update(enterprise.CreateCandidate(smfclient.Candidate{ID: uint16(id), Downlink: b.gnb.tunnel(base + id), Uplink: uplink}))
	}
	hop := func(id uint32) {
		t.Helper()
		u.teid, u.uplink.TEID = base+id, base+id
		u.passUp(u.up())
	}
	expectReport := func(id uint16) {
		t.Helper()
		equal(t, "the Hop Reports", enterprise.Read(b.smf.report().Message).Reports, []smfclient.HopReport{{Sequence: uint32(id), Candidate: id}})
	}
	hop(1)
	expectReport(1)
	b.gnb.next(gtpu.EndMarker, base)
	u.exchange(1, 1)

	b.kill()
	hop(2)
	u.exchange(1, 1)
	b.takeOver(2)
	expectReport(2)
	hop(3)
	expectReport(3)
	for got := b.gnb.receive(); got.TEID != base+2; got = b.gnb.receive() {
		equal(t, "what precedes the End Marker", got.Type, gtpu.EndMarker)
	}
	u.exchange(1, 1)
}

func TestDownlinkForAnIdleUEIsHeldWhileNoAgentRuns(t *testing.T) {
	b := newBed(t)
	paged, unpaged, marker := b.attachIdle(), b.attachIdle(), b.attachFast()
	b.n6.send(paged.down())
	paged.report(reportDLDR)
	paged.awaitBuffered(1)

	b.kill()
	held := several(3, unpaged.down)
	b.n6.send(held...)
	marker.exchange(0, 1)
	b.takeOver(3)
	unpaged.report(reportDLDR)
	unpaged.wake(held...)
	// What the dead agent held is lost, and takes no room.
	b.awaitMetric("hopon_buffered_bytes", 0)
	paged.awaitBuffered(0)
	paged.wake()
	paged.setDownlink(idle)
	b.n6.send(paged.down())
	paged.report(reportDLDR)
}

// Once the agent has answered and the answers were lost, and once it has not read the requests.
func TestRequestsInFlightAtAKillAreAppliedOnceAndAnsweredAlike(t *testing.T) {
	b := newBed(t)
	var (
		mu          sync.Mutex
		losing      bool
		lost, given = map[uint8][]byte{}, map[uint8][]byte{}
		asked       = map[uint8]bool{}
	)
	locked := func(f func()) { mu.Lock(); defer mu.Unlock(); f() }
	fromUPF := []uint8{message.MsgTypeSessionEstablishmentResponse, message.MsgTypeSessionModificationResponse,
		message.MsgTypeSessionDeletionResponse, message.MsgTypeSessionReportRequest}
	b.meddle(func(m *message.Generic) int {
		mu.Lock()
		defer mu.Unlock()
		octets, _ := m.Marshal() // It was just parsed.
		switch {
		case m.Type >= message.MsgTypeSessionEstablishmentRequest && !slices.Contains(fromUPF, m.Type):
			asked[m.Type] = true
		case losing && slices.Contains(fromUPF, m.Type):
			lost[m.Type] = octets
			return 0
		case lost[m.Type] != nil:
			given[m.Type] = octets
		}
		return 1
	})
	count := func(f func() int) func() int { return func() (n int) { locked(func() { n = f() }); return n } }

	var live []*ue
	inFlight := func(untilKill func(send func())) {
		t.Helper()
		created := b.plan()
		changed, deleted := b.plan().measure(1).establish(createURR(1, 0)), b.plan().measure(1).establish(createURR(1, 0))
		changed.exchange(2, 1)
		deleted.exchange(1, 2)
		changed.addFlow(10, otherFilter)
		changed.teid++
		changed.downlinkFAR().Tunnel.TEID++
		var (
			group       sync.WaitGroup
			errs        [3]error
			usage, last smfclient.Message
		)
		untilKill(func() {
			locked(func() { clear(asked) })
			group.Go(func() { errs[0] = created.tryToEstablish(created.Create()) })
			group.Go(func() {
				usage, errs[1] = changed.session.Modify(t.Context(), changed.PDRs[2].Create(), changed.downlinkFAR().Update(false), query(1))
			})
			group.Go(func() { last, errs[2] = deleted.session.Delete(t.Context()) })
			await(t, "the count of requests", count(func() int { return len(asked) }), 3)
		})
		live = append(live, created, changed)
		b.run(bedFlags()...)
		group.Wait()
		equal(t, "how the requests ended", errs, [3]error{})
		expectUsage(t, usage, used(1, 0, immer, 2, 1))
		expectUsage(t, last, used(1, 0, termr, 1, 2))
		b.expectListed(live...)
		created.exchange(1, 1)
		changed.exchange(1, 1)
		await(t, "the count of messages sent again", count(func() int { return len(given) - len(lost) }), 0)
		var first, again map[uint8][]byte
		locked(func() { first, again = maps.Clone(lost), maps.Clone(given); clear(given); clear(lost) })
		equal(t, "the messages sent again", again, first)
		expectUsage(t, changed.update(query(1)), used(1, 1, immer, 1, 1))
	}

	reporting := b.plan().measure(1).establish(createURR(1, volth, ie.NewVolumeThreshold(totalVolume, packetSize, 0, 0)))
	live = append(live, reporting)
	inFlight(func(send func()) {
		locked(func() { losing = true })
		send()
		reporting.exchange(1, 0)
		await(t, "the count of lost messages", count(func() int { return len(lost) }), len(fromUPF))
		b.kill()
		locked(func() { losing = false })
	})
	reporting.expectUsage(used(1, 0, volth, 1, 0))
	inFlight(func(send func()) { b.whileStopped(func() { send(); b.kill() }) })
	b.expectNoReport()
}
