package datapath

import (
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/packets"
	"hopon/internal/session"
)

// cacheUse returns how many cache entries are claimed, and the packets that those have counted.
func (r *rig) cacheUse() (claimed int, packets uint64) {
	for i := range r.cacheEntries {
		if atomic.LoadUint32(&r.cacheEntries[i].CounterSet) != 0 {
			claimed, packets = claimed+1, packets+atomic.LoadUint64(&r.cacheEntries[i].Shard.Packets)
		}
	}
	return claimed, packets
}

// forgetRefusals has the next packet try to fill its cache entry, whatever became of the last try.
func (r *rig) forgetRefusals() {
	for i := range r.cacheEntries {
		r.cacheEntries[i].Refused = 0
	}
}

// warmCache runs a frame until the cache takes it, and returns how often.
func (r *rig) warmCache(link string, frame []byte) (sent int) {
	r.t.Helper()
	labtest.Eventually(r.t, "a cache entry on "+link, func() bool {
		for range 3 {
			_, before := r.cacheUse()
			r.wantFate(link, frame, "")
			sent++
			if _, after := r.cacheUse(); after > before {
				return true
			}
		}
		return false
	})
	return sent
}

func TestACacheEntryEndsWithTheRulesThatItCopied(t *testing.T) {
	r := newRig(t)
	onCPU(t, 0, func() {
		for name, c := range map[string]struct {
			edit     func(*session.Session)
			up, down string
		}{
			"gates":            {func(s *session.Session) { s.QER(1).Uplink.Closed, s.QER(1).Downlink.Closed = true, true }, "gate_closed", "gate_closed"},
			"FARs":             {func(s *session.Session) { s.FAR(1).Action, s.FAR(2).Action = session.Drop, session.Drop }, "far_drop", "far_drop"},
			"TEID":             {func(s *session.Session) { s.PDR(1).Local.TEID++ }, "unknown_teid", ""},
			"address":          {func(s *session.Session) { s.PDR(1).UE.V4, s.PDR(2).UE.V4 = addr("10.45.0.1"), addr("10.45.0.1") }, "wrong_ue_address", "no_session"},
			"quota":            {withLimits(session.Limits{Quota: session.Volume{Total: 1}}), "quota", "quota"},
			"new counter sets": {func(s *session.Session) { s.PDR(1).URRs, s.PDR(2).URRs, s.FAR(1).Action = nil, nil, session.Drop }, "far_drop", ""},
			"deletion":         {nil, "unknown_teid", "no_session"},
		} {
			t.Log(name)
			r.apply(plain())
			r.warmCache("n3", up1000)
			r.warmCache("n6", down1000)
			if c.edit == nil {
				r.Remove(1, session.Step{})
			} else {
				r.apply(plain(c.edit))
			}
			r.wantFate("n3", up1000, c.up)
			r.wantFate("n6", down1000, c.down)
			r.remove(1)
			r.remove(0)
			if claimed, _ := r.cacheUse(); claimed != 0 {
				t.Fatalf("%d cache entries have outlived their session", claimed)
			}
		}
	})
}

func TestACacheEntryTakesOnlyWhatTheRulesWould(t *testing.T) {
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.PDR(1).QFIs = 1 << 9 }))
	onCPU(t, 0, func() {
		r.warmCache("n3", up1000)
		r.warmCache("n3", up(up6))
		r.warmCache("n6", down1000)
		r.warmCache("n6", down(down6))
		_, before := r.cacheUse()
		r.wantFate("n3", up(sized("10.45.0.10", far4, 100)), "wrong_ue_address")
		r.wantFate("n3", up(sized("fd45:0:0:a::1", far6, 100)), "wrong_ue_address")
		r.wantFate("n3", up(sized(ue4, "10.6.0.1", 100)), "local_destination")
		// These have the same places.
		r.wantFate("n3", fromGNB(gpdu(upTEID+1<<20, up4.bytes(), gtpu.Container(true, 9))), "unknown_teid")
		r.wantFate("n6", down(sized(far4, "10.45.128.9", 100)), "no_session")
		r.wantFate("n6", down(sized(far6, "fd45:0:1:9::1", 100)), "no_session")
		r.wantFate("n3", fromGNB(gpdu(upTEID, up4.bytes(), gtpu.Container(true, 8))), "")
		if _, after := r.cacheUse(); after != before || r.total(func(c *bpfCpu) *uint64 { return &c.ForeignQfi }) != 1 {
			t.Errorf("%d more packets took a cache entry, or the foreign QFI was not counted", after-before)
		}
	})
}

func TestAQuotaHoldsToThePacketAcrossCacheEntriesAndCPUs(t *testing.T) {
	const quota = 1500
	r := newRig(t)
	r.apply(plain(withLimits(session.Limits{Quota: session.Volume{Total: quota * 1000}})))
	var up, down int
	onCPU(t, 0, func() { up, down = r.warmCache("n3", up1000), r.warmCache("n6", down1000) })
	for round := range quota / 20 {
		onCPU(t, round, func() { up, down = up+r.count(10, "n3", up1000), down+r.count(13, "n6", down1000) })
	}
	usage := r.remove(1)[0]
	r.wantUsage(usage, up, down)
	if up+down != quota {
		t.Errorf("%d packets passed a quota of %d", up+down, quota)
	}
}

func TestACacheEntryTellsTheTimeOfItsLastPacket(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	onCPU(t, 0, func() {
		r.warmCache("n6", down1000)
		first := r.Traffic(1).Last
		labtest.Eventually(t, "the clock to move on", func() bool { return time.Since(first) > 5*r.clock.tick })
		r.warmCache("n6", down1000)
		if !r.Traffic(1).Last.After(first) {
			t.Errorf("the last packet is still that of %v", first)
		}
	})
}

func TestAHopInvalidatesTheCacheWithoutTheAgent(t *testing.T) {
	r := newRig(t, holdDown(time.Hour))
	r.apply(plain(armed(1, 3)))
	r.stop()
	onCPU(t, 0, func() {
		for _, id := range []int{0, 1, 3} {
			r.wantFate("n3", on(id, up4), "")
			r.wantAt(ue4, id)
			r.wantAt(ue6, id)
			r.warmCache("n3", on(id, up4))
			r.warmCache("n6", down1000)
			r.warmCache("n6", down(down6))
			r.wantAt(ue4, id)
		}
		r.wantFate("n3", from(gnb4, 1, up4), "hop_refused")
	})
}

func TestARestartKeepsTheCountsOfCacheEntriesAndFreesStaleOnes(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	var sent int
	onCPU(t, 0, func() {
		sent = r.warmCache("n3", up1000)
		r.stop()
		sent += r.count(200, "n3", up1000) // enough to renew the credit several times
		// As if the agent had died between journalling a counter set's end and freeing its cache entry.
		r.cacheEntries[1] = bpfCacheEntry{CounterSet: uint32(len(r.cells) - counterSetCells), Shard: bpfCounterShard{Packets: 7}}
		// And before invalidating one whose lookup entry it had changed.
		cacheEntries := append([]bpfCacheEntry(nil), r.cacheEntries...)
		r.apply(plain(func(s *session.Session) { s.FAR(1).Action = session.Drop }))
		copy(r.cacheEntries, cacheEntries)
	})
	r.restart()
	onCPU(t, 0, func() { r.wantFate("n3", up1000, "far_drop") })
	if claimed, packets := r.cacheUse(); claimed != 1 || packets < 190 {
		t.Errorf("%d cache entries have counted %d packets", claimed, packets)
	}
	r.wantUsage(r.remove(1)[0], sent, 0)
}

func TestATraceLeavesTheCacheValid(t *testing.T) {
	r := newRig(t)
	r.apply(plain(armed(1)))
	r.stop()
	onCPU(t, 0, func() { r.warmCache("n6", down1000) })
	before := slices.Clone(r.cacheEntries)
	trace, err := r.Trace(r.probe(packets.Description{Source: ue4, Destination: far4, TEID: "0x12"}))
	if err != nil || !trace.Passes[0].Verdict.Hop || !slices.Equal(before, r.cacheEntries) {
		t.Errorf("the trace made no hop, or changed a cache entry: %v, %+v", err, trace)
	}
}

func TestAQuotaCoversTheCreditOfCacheEntries(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withLimits(session.Limits{Quota: session.Volume{Total: 1_000_000}})))
	onCPU(t, 0, func() {
		passed := r.warmCache("n3", up1000)
		passed += r.count(1000, "n6", down1000)
		if passed != 1000 || r.passes("n3", up1000) {
			t.Errorf("%d packets used up the quota, and the credit of the other way may have outlasted it", passed)
		}
	})
	r.remove(1)

	// Five shards take their credit first, and then use nearly all of it.
	r.apply(plain(withLimits(session.Limits{Quota: session.Volume{Total: 300_000}})))
	passed := 0
	for _, n := range []int{3, 60} {
		onCPU(t, 0, func() {
			passed += r.count(n, "n3", up1000) + r.count(n, "n6", down1000) + r.count(n, "n6", down(sized(far6, ue6, 1000)))
		})
		onCPU(t, 1, func() { passed += r.count(n, "n3", up1000) + r.count(n, "n6", down1000) })
	}
	if passed != 300 {
		t.Errorf("%d packets passed a quota of 300", passed)
	}
}

func TestAPacketThatCannotTakeACacheEntryPaysForNone(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withMBR(32)))
	onCPU(t, 0, func() {
		r.wantFate("n3", up(sized(ue4, far4, 60)), "")
		bucket := r.bucket(1, wordMBR, true)
		before := atomic.LoadUint64(bucket)
		r.wantFate("n3", up(sized("10.45.0.10", far4, 1400)), "wrong_ue_address")
		if atomic.LoadUint64(bucket) != before {
			t.Error("a dropped packet was charged to the rate")
		}
	})
}

func TestAFreedCacheEntryCarriesNothingOver(t *testing.T) {
	r := newRig(t)
	onCPU(t, 0, func() {
		for range 2 {
			r.apply(plain())
			sent := r.warmCache("n6", down1000) + r.count(100, "n6", down1000)
			r.wantUsage(r.remove(1)[0], 0, sent)
			r.wantFate("n6", down1000, "no_session")
		}
	})
}

func TestACacheEntryKeepsToSlicesDummiesAndQueues(t *testing.T) {
	r := newRig(t)
	r.apply(r.numbered(2))
	r.apply(plain(armed(1), func(s *session.Session) { s.Slice = session.Slice{Named: true, SST: 1} }))
	r.stop()
	onCPU(t, 0, func() {
		sent := r.warmCache("n3", up1000) + r.warmCache("n6", down1000)
		if got := r.forwardedIn(1, 0).Add(r.forwardedIn(1, 1)); got != thousands(sent) {
			t.Errorf("the slice has %+v of %d packets", got, sent)
		}
		if r.passes("n3", up(ipPacket{src: ue4, dst: far4, protocol: layers.IPProtocolNoNextHeader})) {
			t.Error("a dummy packet was forwarded")
		}
		busy, s := bpfQueue{Length: 1, Deadline: r.clock.after(time.Hour)}, r.find(1)
		for name, queue := range map[string]*bpfQueue{"peer": &r.queues[s.hop.own.peer.number], "session": &r.sessions[s.slot].Released[0]} {
			r.warmCache("n6", down1000)
			*queue = busy
			if name == "session" {
				r.invalidateCache(s) // as whatever fills that queue does
			}
			if r.passes("n6", down1000) {
				t.Errorf("a packet overtook those that wait for its %s", name)
			}
			*queue = bpfQueue{}
		}
	})
}

func TestAMemberFollowsItsServiceAtOnce(t *testing.T) {
	const service = 9
	r := newRig(t)
	offering := func(ids ...int) *session.Session {
		return &session.Session{SEID: service, HopOn: &session.HopOn{Service: session.SharedTunnels, Candidates: offer(ids...)}}
	}
	r.apply(offering(1, 3))
	r.apply(plain(func(s *session.Session) { s.HopOn = &session.HopOn{Own: s.FAR(2).Tunnel, Joined: service} }))
	onCPU(t, 0, func() {
		r.wantFate("n3", on(1, up4), "")
		for range 3 {
			r.wantAt(ue4, 1)
		}
		r.apply(offering(3))
		r.wantAt(ue4, 0)
	})
}

func TestACacheEntryIsOfOneNetworkInstance(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	onCPU(t, 0, func() {
		r.warmCache("n6", down1000)
		r.stop()
		for i := range r.cacheEntries {
			r.cacheEntries[i].Instance++ // as if the same address in another had filled it
		}
		_, before := r.cacheUse()
		r.wantFate("n6", down1000, "")
		if _, after := r.cacheUse(); after != before {
			t.Error("a packet took the cache entry of another instance")
		}
	})
}
