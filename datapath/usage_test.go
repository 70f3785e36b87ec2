package datapath

import (
	"sync/atomic"
	"testing"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/session"
)

func thousands(n int) session.Count {
	return session.Count{Packets: uint64(n), Bytes: 1000 * uint64(n)}
}

func (r *rig) wantUsage(got session.Usage, up, down int) {
	r.t.Helper()
	if got.Uplink != thousands(up) || got.Downlink != thousands(down) {
		r.t.Errorf("URR %d has %v up and %v down, want %d and %d packets of 1000 octets", got.URR, got.Uplink, got.Downlink, up, down)
	}
}

// gotUsageEvent reports whether a usage event has been raised since the limits were last set.
func (r *rig) gotUsageEvent() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return atomic.LoadUint32(&r.sessions[r.find(1).slot].UsageEvent) != 0
}

func withLimits(l session.Limits) func(*session.Session) {
	return func(s *session.Session) { s.URR(1).Limits = l }
}

// One URR stays while a second is replaced again and again, and the tunnel changes with it.
func TestUsageIsExactAcrossChangesUnderLoad(t *testing.T) {
	const changes = 300
	r := newRig(t, func(c *Config) { c.SessionMemory = 1 << 14 })
	version := func(n uint32) *session.Session {
		return plain(withMBR(400_000_000), func(s *session.Session) {
			s.URRs = append(s.URRs, session.URR{ID: 2 + n})
			s.PDR(1).URRs, s.PDR(2).URRs = []uint32{1, 2 + n}, []uint32{1, 2 + n}
			s.FAR(2).Tunnel, s.QER(1).QFI = remote(n, []string{gnb4, gnb2}[n%2]), uint8(n%63+1)
		})
	}
	r.apply(version(0))
	finals := make(chan []session.Usage, changes)
	var sent atomic.Int64
	var changed atomic.Bool
	go func() {
		defer changed.Store(true)
		for n := range uint32(changes) {
			for before := sent.Load(); sent.Load() < before+10; {
				time.Sleep(100 * time.Microsecond)
			}
			if err := r.Apply(session.Change{Session: version(n + 1), Step: session.Step{Final: func(u []session.Usage) { finals <- u }}}); err != nil {
				t.Error(err)
				finals <- []session.Usage{{}}
			}
		}
	}()
	onCPUs(t, func(int) {
		for !changed.Load() {
			upPassed, o := r.passes("n3", up1000), r.runOn("n6", down1000)
			sent.Add(1)
			g := datagramOf(o.frame)
			m, err := gtpu.Parse(g.payload)
			qfi, _ := m.QFI()
			if !upPassed || err != nil || uint32(qfi) != m.TEID%63+1 || g.to.Addr() != addr([]string{gnb4, gnb2}[m.TEID%2]) {
				t.Errorf("a packet was lost, or saw a mix of rules: TEID %d with QFI %d to %v (%v)", m.TEID, qfi, g.to, err)
			}
		}
	})
	n, traffic, last := int(sent.Load()), r.Traffic(1), r.remove(1)
	r.wantUsage(last[0], n, n)
	sum := last[1]
	for range changes {
		u := (<-finals)[0]
		sum.Uplink, sum.Downlink = sum.Uplink.Add(u.Uplink), sum.Downlink.Add(u.Downlink)
	}
	r.wantUsage(sum, n, n)
	r.wantUsage(session.Usage{Uplink: traffic.Uplink, Downlink: traffic.Downlink}, n, n)
}

// The one downlink packet leaves credit behind, which must not hide what follows it.
func TestUsageEventComesWithThePacketThatReachesIt(t *testing.T) {
	r := newRig(t)
	for name, c := range map[string]struct {
		eventAt  session.Volume
		up, down int
	}{
		"total":    {session.Volume{Total: 900_000}, 895, 4},
		"small":    {session.Volume{Total: 4001}, 2, 2},
		"downlink": {session.Volume{Downlink: 700_000, Uplink: 10_001}, 10, 699},
	} {
		r.apply(plain(withLimits(session.Limits{EventAt: c.eventAt})))
		r.count(1, "n6", down1000)
		r.count(c.up, "n3", up1000)
		r.count(c.down-1, "n6", down1000)
		if r.gotUsageEvent() {
			t.Errorf("%s: the usage event came a packet early", name)
		}
		r.count(1, "n6", down1000)
		if !r.gotUsageEvent() {
			t.Fatalf("%s: no usage event", name)
		}
		if got := r.nextEvent(); got != (session.UsageEvent{SEID: 1}) {
			t.Errorf("%s: got %#v", name, got)
		}
		r.remove(1)
	}
}

func TestUsageEventsOutlastAFullRingAndAnUnreadChannel(t *testing.T) {
	const sessions = 6000 // more than the ring and the channel hold together
	r := newRig(t, func(c *Config) { c.MaxSessions = sessions })
	waiting := map[session.Event]bool{}
	for seid := uint64(1); seid <= sessions; seid++ {
		s := r.numbered(seid)
		s.URR(1).Limits.EventAt.Total = 1
		r.apply(s)
		r.passes("n6", down(sized(far4, s.Allocated.V4.String(), 60)))
		waiting[session.UsageEvent{SEID: seid}] = true
	}
	for len(waiting) > 0 {
		delete(waiting, r.nextEvent())
	}
}

func TestQuotaStopsWithinAPacketPerCPUAndResumes(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withLimits(session.Limits{Quota: session.Volume{Total: 2_000_000}})))
	for _, quota := range []uint64{2_000_000, 2_010_000, 5_000_000} {
		r.SetLimits(1, 1, session.Limits{Quota: session.Volume{Total: quota}})
		onCPUs(t, func(int) {
			for r.passes("n3", up1000) && r.passes("n6", down1000) {
				continue
			}
		})
		u := r.Usage(1)[0]
		if used := u.Uplink.Bytes + u.Downlink.Bytes; used < quota || used > quota+1000 {
			t.Errorf("%d octets passed a quota of %d", used, quota)
		}
		r.wantFate("n3", up1000, "quota")
		r.wantFate("n6", down1000, "quota")
	}
	// A change that repeats the first limits leaves the latest grant in force.
	r.SetLimits(1, 1, session.Limits{Quota: session.Volume{Total: 9_000_000}})
	r.apply(plain(withLimits(session.Limits{Quota: session.Volume{Total: 2_000_000}})))
	r.wantFate("n3", up1000, "")
	r.SetLimits(1, 1, session.Limits{Exhausted: true})
	r.wantFate("n3", up1000, "quota")
}

func TestQuotaHoldsWhenItsPDRsAreReplaced(t *testing.T) {
	r, limits := newRig(t), withLimits(session.Limits{Quota: session.Volume{Total: 10_000}})
	r.apply(plain(limits))
	passed := r.count(4, "n3", up1000)
	r.apply(plain(limits, func(s *session.Session) { s.PDR(1).ID = 7 }))
	passed += r.count(20, "n3", up1000)
	if passed != 10 {
		t.Errorf("%d packets passed a quota of 10", passed)
	}
}

func TestFARForQuotaAction(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withLimits(session.Limits{Quota: session.Volume{Uplink: 3000}}), func(s *session.Session) {
		s.FARs = append(s.FARs, session.FAR{ID: 3, Action: session.Forward, Destination: session.Core, Tunnel: remote(0x77, gnb2)})
		s.URR(1).QuotaFAR, s.URR(1).HasQuotaFAR = 3, true
		s.URRs, s.PDR(1).URRs = append(s.URRs, session.URR{ID: 2}), []uint32{1, 2}
	}))
	for i := range 8 {
		o := r.runOn("n3", up1000)
		if diverted := len(o.frame) > 1000+ethernetSize; o.verdict != xdpRedirect || diverted != (i >= 3) {
			t.Errorf("packet %d: verdict %d, diverted %v", i, o.verdict, diverted)
		}
	}
	usage := r.remove(1)
	r.wantUsage(usage[0], 3, 0)
	r.wantUsage(usage[1], 8, 0)
}

func TestMeasurementBeforeQoSAndDroppedDownlink(t *testing.T) {
	r := newRig(t)
	rules := func(s *session.Session) {
		s.URRs, s.PDR(2).URRs = append(s.URRs, session.URR{ID: 2, BeforeQoS: true}), []uint32{1, 2}
		s.URR(1).Limits.EventAtDropped.Packets = 5
	}
	r.apply(plain(rules))
	r.count(2, "n6", down1000)
	r.apply(plain(rules, func(s *session.Session) { s.QER(1).Downlink.Closed = true }))
	r.count(5, "n6", down1000)
	r.nextEvent()
	usage := r.Usage(1)
	r.wantUsage(usage[0], 0, 2)
	r.wantUsage(usage[1], 0, 7)
	if usage[0].Dropped != thousands(5) {
		t.Errorf("dropped %v, want 5 packets", usage[0].Dropped)
	}
}

func TestFirstAndLastPacketTimes(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	if u := r.Usage(1)[0]; !u.First.IsZero() || !u.Last.IsZero() {
		t.Errorf("times %v and %v before any packet", u.First, u.Last)
	}
	for range 2 {
		// Jiffies are coarse, and lag further on a machine that is held up.
		before := time.Now().Add(-time.Second)
		r.count(3, "n3", up1000)
		u, after := r.Usage(1)[0], time.Now().Add(time.Second)
		if u.First.Before(before) || u.Last.Before(u.First) || u.Last.After(after) {
			t.Errorf("first %v and last %v are not within %v and %v", u.First, u.Last, before, after)
		}
		if again := r.Usage(1)[0]; !again.First.IsZero() || !again.Last.Equal(u.Last) {
			t.Errorf("with no new packet, first is %v and last %v", again.First, again.Last)
		}
	}
}

func TestWhatTheSlowPathDropsIsNotUsage(t *testing.T) {
	const room, extra = int(bpfLimitMAX_SLOW_PACKETS), 100
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.FAR(2).Tunnel = remote(dlTEID, "10.3.0.77") }))
	r.stop()
	r.count(room+extra, "n6", down1000)
	u := r.Usage(1)[0]
	r.wantUsage(u, 0, room)
	if u.Dropped != thousands(extra) {
		t.Errorf("dropped %v, want %d packets", u.Dropped, extra)
	}
}

func TestWhatTheAgentCannotSendIsNotUsage(t *testing.T) {
	r := newRig(t)
	check(t, r.upf.DeleteRoute(lab.Route{To: prefix("0.0.0.0/0"), Via: addr(dn4)}))
	r.apply(plain(func(s *session.Session) { s.FAR(2).Tunnel = remote(dlTEID, "172.20.0.1") }))
	r.count(10, "n6", down1000)
	r.wantUsage(r.remove(1)[0], 0, 0)
	if got := r.drops()["no_route"]; got != 10 {
		t.Errorf("%d packets had no route", got)
	}
}

func TestAPacketWithoutAQuotaRaisesItsUsageEvent(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withLimits(session.Limits{Exhausted: true})))
	r.wantFate("n3", up1000, "quota")
	if r.gotUsageEvent() {
		t.Error("a usage event that was not asked for")
	}
	r.SetLimits(1, 1, session.Limits{Exhausted: true, EventAtStopped: r.Usage(1)[0].Stopped + 1})
	r.wantFate("n6", down1000, "quota")
	if !r.gotUsageEvent() || r.Usage(1)[0].Stopped != 2 {
		t.Errorf("usage event %v, with %d packets stopped", r.gotUsageEvent(), r.Usage(1)[0].Stopped)
	}
}
