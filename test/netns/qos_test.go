package netns_test

import (
	"slices"
	"testing"
	"time"

	"github.com/wmnsk/go-pfcp/ie"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

const (
	// burst is how far a flow may run ahead of its MBR.
	burst = 250 * time.Millisecond
	// freshBurst is the least that it may: what it has after a long silence.
	freshBurst = burst / 2
	// prepaid is how much of a rate each of a PDR's two counters may hold, paid for and unused.
	prepaid   = 10 * time.Millisecond
	floodSize = 1000
)

// A way is one direction of a session, for tests that hold for both.
type way struct {
	name   string
	packet func(flow) packet
	send   func(...packet)
	take   func() packet // the next to arrive
}

func (u *ue) ways() []way {
	return []way{
		{"uplink", flow.up, u.send, u.bed.n6.receive},
		{"downlink", flow.down, u.bed.n6.send, func() packet { return u.gnb.next(gtpu.GPDU, u.teid).Payload }},
	}
}

// An overload is what came of offering a session far more than its rate.
type overload struct {
	sent, passed map[flow]int // packets
	// elapsed spans every packet. saturated is how long the sender's own clock proves that
	// the bucket was never full, so that the UPF could not have been short of traffic.
	elapsed, saturated time.Duration
}

// overload sends a volley every 10 ms: that many packets of each flow.
func (u *ue) overload(w way, volley map[flow]int) overload {
	u.t.Helper()
	const volleys = 60
	o := overload{sent: map[flow]int{}, passed: map[flow]int{}}
	flows, packets := map[string]flow{}, []packet(nil)
	for f, n := range volley {
		p := w.packet(f)
		flows[string(p.routed())], packets = f, append(packets, slices.Repeat([]packet{p}, n)...)
	}
	pace := time.NewTicker(10 * time.Millisecond)
	defer pace.Stop()
	before, start := u.traffic(), time.Now()
	var firstEnd, lastBegin time.Time // of the volleys that lost packets
	var mayHaveFilled time.Duration
	for range volleys {
		begin, after, forwarded := time.Now(), before, 0
		w.send(packets...)
		await(u.t, "the count of packets forwarded or dropped", func() int {
			after = u.traffic()
			forwarded = int(after.Uplink.Packets + after.Downlink.Packets - before.Uplink.Packets - before.Downlink.Packets)
			return forwarded + int(after.Dropped.Packets-before.Dropped.Packets)
		}, len(packets))
		o.elapsed = time.Since(start)
		switch {
		case forwarded == len(packets):
		case firstEnd.IsZero():
			firstEnd, lastBegin = time.Now(), begin
		default:
			mayHaveFilled += max(0, time.Since(lastBegin)-freshBurst)
			o.saturated, lastBegin = begin.Sub(firstEnd)-mayHaveFilled, begin
		}
		for range forwarded {
			o.passed[flows[string(w.take())]]++
		}
		for f, n := range volley {
			o.sent[f] += n
		}
		before = after
		<-pace.C
	}
	return o
}

// expectRate checks what the flows passed together, by bounds that hold however the machine schedules.
func (o overload) expectRate(t *testing.T, w way, kbps int, flows ...flow) {
	t.Helper()
	passed, sent := 0, 0
	for _, f := range flows {
		passed, sent = passed+o.passed[f]*f.size, sent+o.sent[f]*f.size
	}
	octets := func(d time.Duration) int { return int(d.Seconds() * float64(kbps) * 1000 / 8) }
	least := min(sent, octets(max(0, o.saturated)+freshBurst-time.Duration(2*len(flows))*prepaid))
	most := octets(o.elapsed+burst) + floodSize
	t.Logf("%s at %d kbit/s: %d octets passed, of %d to %d", w.name, kbps, passed, least, most)
	if passed < least || passed > most {
		t.Fail()
	}
}

func (o overload) expectUntouched(t *testing.T, w way, f flow) {
	t.Helper()
	equal(t, w.name+" packets of the flow within its rate", o.passed[f], o.sent[f])
}

func (u *ue) twoFlows() (first, second flow) {
	return u.sized(floodSize), u.to(server, otherPort).sized(floodSize)
}

func TestGatesCloseEachWay(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	u.QERs[0].UplinkClosed = true
	u.update()
	u.send(several(2, u.up)...)
	b.expectDrops(drops{"gate_closed": 2})
	u.exchange(0, 1)

	u.QERs[0].UplinkClosed, u.QERs[0].DownlinkClosed = false, true
	u.update()
	b.n6.send(several(3, u.down)...)
	b.expectDrops(drops{"gate_closed": 5})
	u.exchange(1, 0)

	u.QERs[0].DownlinkClosed = false
	u.update()
	u.exchange(1, 1)
}

// In other UPFs the session's rate limit holds for uplink and has no effect on downlink.
func TestMBRHoldsEachWayAndSparesOtherSessions(t *testing.T) {
	b := newBed(t)
	u, other := b.plan(), b.attach()
	u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = 1000, 4000
	f, _ := u.establish().twoFlows()
	other.flow = other.sized(floodSize)
	lost := 0
	for i, w := range u.ways() {
		o := u.overload(w, map[flow]int{f: window})
		o.expectRate(t, w, []int{1000, 4000}[i], f)
		other.exchange(window, window)
		lost += o.sent[f] - o.passed[f]
	}
	b.expectDrops(drops{"rate_limit": lost})
}

// A PDR has two QERs. Other UPFs read only the first, and block everything if it has no MBR.
func TestEveryQEROfAPDRAppliesInAnyOrder(t *testing.T) {
	t.Parallel()
	for name, order := range map[string][]uint32{"the lowest MBR last": {1, 2, 3}, "the lowest MBR first": {3, 2, 1}} {
		t.Run(name, func(t *testing.T) {
			u := newBed(t).plan()
			u.QERs = append(u.QERs, smfclient.QER{ID: 2, UplinkKbps: 8000, DownlinkKbps: 8000}, smfclient.QER{ID: 3, UplinkKbps: 2000, DownlinkKbps: 2000})
			u.PDRs[0].QERs, u.PDRs[1].QERs = order, order
			f, _ := u.establish().twoFlows()
			for _, w := range u.ways() {
				u.overload(w, map[flow]int{f: window}).expectRate(t, w, 2000, f)
			}
		})
	}
}

func TestSessionAMBRIsSharedByItsFlows(t *testing.T) {
	u := newBed(t).plan()
	u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = 2000, 2000
	u.addFlow(10, otherFilter)
	first, second := u.establish().twoFlows()
	for _, w := range u.ways() {
		u.overload(w, map[flow]int{first: window / 2, second: window / 2}).expectRate(t, w, 2000, first, second)
	}
}

func TestPacketThatOneQERDropsUsesNoOthersAllowance(t *testing.T) {
	u := newBed(t).plan()
	u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = 2000, 2000
	u.QERs = append(u.QERs, smfclient.QER{ID: 2, UplinkKbps: 256, DownlinkKbps: 256})
	u.addFlow(10, otherFilter, 1, 2)
	modest, flood := u.establish().twoFlows()
	for _, w := range u.ways() {
		o := u.overload(w, map[flow]int{modest: 1, flood: window})
		o.expectRate(t, w, 256, flood)
		o.expectUntouched(t, w, modest)
	}
}

func TestGBRPassesWhenTheSharedQERIsExhausted(t *testing.T) {
	u := newBed(t).plan()
	u.QERs[0].UplinkKbps, u.QERs[0].DownlinkKbps = 500, 500
	u.addFlow(10, otherFilter, 1, 2)
	guarantee := ie.NewCreateQER(ie.NewQERID(2), ie.NewGateStatus(0, 0), ie.NewMBR(4000, 4000), ie.NewGBR(2000, 2000), ie.NewQFI(2))
	flood, voice := u.establish(guarantee).twoFlows()
	for _, w := range u.ways() {
		o := u.overload(w, map[flow]int{voice: 1, flood: window})
		o.expectUntouched(t, w, voice)
		if most := int((o.elapsed+burst).Seconds()*500*1000/8)/floodSize + 1; o.passed[flood] > most {
			t.Errorf("%d %s packets without a guarantee passed, want at most %d", o.passed[flood], w.name, most)
		}
	}
}

func TestPacketRateLimitsEachWay(t *testing.T) {
	b := newBed(t)
	const bothWays, perHour = 0x03, 2
	u, marker := b.plan(), b.attach()
	u.establishAs(insert(u.Create(), []uint16{ie.CreateQER}, ie.NewPacketRate(bothWays, perHour, 3, perHour, 5)))
	u.exchange(3, 5)
	u.send(several(2, u.up)...)
	b.n6.send(several(4, u.down)...)
	marker.exchange(1, 1)
	b.expectDrops(drops{"rate_limit": 6})
}

func TestRQIAndPPIReachTheGNB(t *testing.T) {
	b := newBed(t)
	const rqi, ppp, ppi = 0x40, 0x80, 5 // TS 38.415 figure 5.5.2.1-1
	u := b.attach()
	for _, step := range []struct {
		change    *ie.IE
		container []byte
	}{
		{ie.NewRQI(1), []byte{0, rqi | defaultQFI}},
		{ie.NewPagingPolicyIndicator(ppi), []byte{0, ppp | rqi | defaultQFI, ppi << 5, 0, 0, 0}},
		{ie.NewRQI(0), []byte{0, ppp | defaultQFI, ppi << 5, 0, 0, 0}},
	} {
		u.update(ie.NewUpdateQER(ie.NewQERID(1), step.change))
		p := u.down()
		b.n6.send(p)
		b.gnb.expect(u.teid, p.routed(), gtpu.Extension{Type: gtpu.ExtContainer, Content: step.container})
	}
}
