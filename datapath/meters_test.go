package datapath

import (
	"fmt"
	"math"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"hopon/internal/session"
)

var up1000, down1000 = up(sized(ue4, far4, 1000)), down(sized(far4, ue4, 1000))

func ticks(d time.Duration) uint64 { return uint64(d) << bpfLimitTICK_SHIFT }

func (r *rig) bucket(qer uint32, word int, uplink bool) *uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, b := range r.find(1).buckets {
		if b.qer == qer {
			return &r.cells[b.cell].Words[word+way(uplink)]
		}
	}
	r.t.Fatalf("QER %d has no bucket", qer)
	return nil
}

// owe puts a bucket into debt, for longer than any test takes if need be.
func owe(bucket *uint64, d time.Duration) {
	var now unix.Timespec
	must(unix.ClockGettime(unix.CLOCK_MONOTONIC, &now))
	atomic.StoreUint64(bucket, ticks(time.Duration(now.Nano())+d))
}

// refill has the effect on a bucket that time would.
func refill(bucket *uint64, d time.Duration) { atomic.AddUint64(bucket, -ticks(d)) }

// stretchBursts lets a test watch a bucket that neither fills up nor runs dry meanwhile.
func (r *rig) stretchBursts(to time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, entry := range r.find(1).lookupEntries {
		_, cell := r.lookupEntry(entry)
		defaultPDR := view[bpfCompiledPdr](r.tables, cell)
		refs := viewRun[bpfRuleRef](r.tables, defaultPDR.Refs, int(defaultPDR.RefCount))
		for i := range refs {
			refs[i].Span = ticks(to)
		}
	}
}

func withMBR(kbps uint64) func(*session.Session) {
	return func(s *session.Session) { s.QER(1).Uplink.MBR, s.QER(1).Downlink.MBR = kbps, kbps }
}

func TestAPacketCostsItsTimeAtEveryRate(t *testing.T) {
	r := newRig(t)
	for _, kbps := range []uint64{1, 64, 8000, 1_000_001, 4_294_968, 100_000_000, 400_000_000} {
		for _, size := range []int{64, 1400} {
			r.apply(plain(withMBR(kbps)))
			r.stretchBursts(time.Hour)
			bucket := r.bucket(1, wordMBR, true)
			owe(bucket, 48*time.Minute)
			before := atomic.LoadUint64(bucket)
			passed := r.count(50, "n3", up(sized(ue4, far4, size)))
			got, want := float64(atomic.LoadUint64(bucket)-before), float64(ticks(time.Second))*50*8*float64(size)/(1000*float64(kbps))
			if passed != 50 || math.Abs(got/want-1) > 0.003 {
				t.Errorf("at %d kbit/s, %d packets of %d octets cost %.4f of their time", kbps, passed, size, got/want)
			}
		}
	}
}

// Time is simulated, and what really passes meanwhile can only add to the allowance.
func TestTwoCPUsShareOneRate(t *testing.T) {
	r := newRig(t)
	for _, kbps := range []uint64{64, 2000, 20_000} {
		t.Run(fmt.Sprint(kbps), func(t *testing.T) {
			const steps, step = 100, 100 * time.Millisecond
			r.apply(plain(withMBR(kbps)))
			bucket, start := r.bucket(1, wordMBR, false), time.Now()
			var passed atomic.Int64
			for i := range steps + 1 {
				if i > 0 {
					refill(bucket, step)
				}
				onCPUs(t, func(int) {
					for r.passes("n6", down1000) {
						passed.Add(1)
					}
				})
			}
			packetsIn := func(d time.Duration) float64 { return d.Seconds() * float64(kbps) / 8 }
			least, most := 0.99*packetsIn(steps*step), packetsIn(steps*step+burst+time.Since(start))+2
			if got := float64(passed.Load()); got < least || got > most {
				t.Errorf("%.0f packets passed, want %.0f to %.0f", got, least, most)
			}
		})
	}
}

// twoFlows adds downlink PDR 3 for port 53, with QER 2 besides the shared QER 1.
func twoFlows(order ...uint32) func(*session.Session) {
	return func(s *session.Session) {
		flow := *s.PDR(2)
		flow.ID, flow.Precedence, flow.QERs = 3, 1, order
		flow.Filters = []session.Filter{{Remote: session.Endpoint{Ports: []session.PortRange{{Low: 53, High: 53}}}}}
		s.PDRs = append(s.PDRs, flow)
		s.QERs = append(s.QERs, session.QER{ID: 2, Downlink: session.Enforcement{MBR: 1}})
		withMBR(1)(s)
	}
}

var downFlow = down(sized(far4, ue4, 1000).with(func(p *ipPacket) { p.sport = 53 }))

func (r *rig) wantFate(link string, frame []byte, want string) {
	r.t.Helper()
	if o, got := r.fate(link, frame); got != want || (o.verdict == xdpRedirect) != (want == "") {
		r.t.Errorf("verdict %d and drop %q, want drop %q", o.verdict, got, want)
	}
}

func TestEveryQERAppliesAndADropCostsNoneOfThem(t *testing.T) {
	r := newRig(t)
	for _, order := range [][]uint32{{1, 2}, {2, 1}} {
		for _, dry := range order {
			r.apply(plain(twoFlows(order...)))
			empty, full := r.bucket(dry, wordMBR, false), r.bucket(3-dry, wordMBR, false)
			owe(empty, time.Hour)
			r.wantFate("n6", downFlow, "rate_limit")
			if got := atomic.LoadUint64(full); got != 0 {
				t.Errorf("QER %d dropped the packet, yet the other was charged", dry)
			}
			r.wantFate("n6", down1000, map[uint32]string{1: "rate_limit", 2: ""}[dry])
			r.wantFate("n3", up1000, "")
			r.remove(1)
		}
	}
}

func TestGuaranteedTrafficPassesAnExhaustedSharedQER(t *testing.T) {
	r := newRig(t)
	r.apply(plain(twoFlows(1, 2), func(s *session.Session) { s.QER(2).Downlink = session.Enforcement{MBR: 100_000, GBR: 1} }))
	owe(r.bucket(1, wordMBR, false), time.Hour)
	r.wantFate("n6", down1000, "rate_limit")
	r.wantFate("n6", downFlow, "")
	owe(r.bucket(2, wordGBR, false), time.Hour)
	r.wantFate("n6", downFlow, "rate_limit")
	owe(r.bucket(1, wordMBR, false), 0)
	r.wantFate("n6", downFlow, "")
}

func TestANewRateAppliesAtOnce(t *testing.T) {
	r := newRig(t)
	r.apply(plain(withMBR(1_000_000)))
	onCPUs(t, func(int) { r.passes("n3", up1000) })
	r.apply(plain(withMBR(1)))
	owe(r.bucket(1, wordMBR, true), time.Hour)
	onCPUs(t, func(int) {
		if r.passes("n3", up1000) {
			t.Error("credit from the old rate was still good")
		}
	})
	r.apply(plain(withMBR(1)))
	r.wantFate("n3", up1000, "rate_limit")
	r.apply(plain(withMBR(2)))
	r.wantFate("n3", up1000, "")
}

func TestPacketRate(t *testing.T) {
	r := newRig(t)
	r.apply(plain(func(s *session.Session) { s.QER(1).Uplink = session.Enforcement{Packets: 7, Period: time.Hour} }))
	for range 2 {
		if up, down := r.count(20, "n3", up1000), r.count(20, "n6", down1000); up != 7 || down != 20 {
			t.Errorf("%d passed up and %d down, want 7 and 20", up, down)
		}
		atomic.AddUint64(r.bucket(1, wordPackets, true), -uint64(time.Hour/r.clock.tick)<<bpfLimitWINDOW_SHIFT)
	}
}
