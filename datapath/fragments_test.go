package datapath

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// fragmentsOf cuts a packet at some offsets of what follows its IP header.
func fragmentsOf(p ipPacket, id uint32, cuts ...int) (pieces [][]byte) {
	whole, size := p.bytes(), ipv6Size
	if addr(p.src).Is4() {
		size = int(whole[0]&15) * 4
	}
	bounds := slices.Concat([]int{0}, cuts, []int{len(whole) - size})
	for i, from := range bounds[:len(bounds)-1] {
		header, data, more := slices.Clone(whole[:size]), whole[size+from:size+bounds[i+1]], way(i < len(cuts))
		if addr(p.src).Is4() {
			binary.BigEndian.PutUint16(header[2:], uint16(size+len(data)))
			binary.BigEndian.PutUint32(header[4:], id<<16|uint32(more<<13|from/8))
			clear(header[10:12])
			binary.BigEndian.PutUint16(header[10:], ^uint16(onesSum(header)))
		} else {
			header = binary.BigEndian.AppendUint16(append(header, header[6], 0), uint16(from|more))
			header = binary.BigEndian.AppendUint32(header, id)
			header[6] = protoFragment
			binary.BigEndian.PutUint16(header[4:], uint16(8+len(data)))
		}
		pieces = append(pieces, append(header, data...))
	}
	return pieces
}

const deniedPort = 23

// denying drops what has deniedPort at the remote end, each way.
func denying(s *session.Session) {
	for _, p := range s.PDRs[:2] {
		p.ID, p.Precedence, p.FAR = p.ID+2, 10, 3
		p.Filters = []session.Filter{{Remote: session.Endpoint{Ports: []session.PortRange{{Low: deniedPort, High: deniedPort}}}}}
		s.PDRs = append(s.PDRs, p)
	}
	s.FARs = append(s.FARs, session.FAR{ID: 3, Action: session.Drop})
}

func denied(p ipPacket) ipPacket {
	p.sport, p.dport = deniedPort, deniedPort
	return p
}

// A fragmentWay is one of those by which a session's packets arrive.
type fragmentWay struct {
	link   string
	teid   uint32
	packet ipPacket
}

var fragmentWays = []fragmentWay{{"n3", upTEID, up4}, {"n3", upTEID, up6}, {"n6", 0, down4}, {"n6", 0, down6}}

func (w fragmentWay) String() string { return fmt.Sprint(w.packet.src, " on ", w.link) }

func (w fragmentWay) frames(p ipPacket, id uint32, cuts ...int) (frames [][]byte) {
	for _, piece := range fragmentsOf(p, id, cuts...) {
		if w.link == "n6" {
			frames = append(frames, arriving(piece))
		} else {
			frames = append(frames, fromGNB(gpdu(w.teid, piece, gtpu.Container(true, 9))))
		}
	}
	return frames
}

// waits reports whether a frame went to the agent, with no drop.
func (r *rig) waits(link string, frame []byte) bool {
	slow := func(c *bpfCpu) *uint64 { return &c.Slow }
	before := r.total(slow)
	return !r.passes(link, frame) && r.total(slow) == before+1
}

func (r *rig) awaitDrops(want map[string]uint64) {
	r.t.Helper()
	labtest.Eventually(r.t, fmt.Sprint("the drops ", want), func() bool { return maps.Equal(r.drops(), want) })
}

func TestFragmentsTakeTheRuleOfTheirFirstOnAnyCPU(t *testing.T) {
	const n9TEID = 0x22
	relaying := func(s *session.Session) {
		s.PDR(2).Local, s.FAR(1).Tunnel = local(n9TEID), remote(0x77, gnb2)
		s.PDR(1).UE, s.PDR(2).UE = session.UEAddress{}, session.UEAddress{}
	}
	r, id := newRig(t), uint32(0)
	for _, c := range []struct {
		rules *session.Session
		ways  []fragmentWay
	}{
		{plain(denying), fragmentWays},
		{plain(relaying, denying), []fragmentWay{{"n3", upTEID, up4}, {"n3", upTEID, up6}, {"n3", n9TEID, down4}, {"n3", n9TEID, down6}}},
	} {
		r.apply(c.rules)
		for _, w := range c.ways {
			// The two datagrams are interleaved, and differ only in their ports and Identification.
			id += 2
			allowed, forbidden := w.frames(w.packet, id, 16, 32), w.frames(denied(w.packet), id+1, 16, 32)
			for i := range allowed {
				onCPU(t, i, func() {
					r.wantFate(w.link, forbidden[i], "far_drop")
					r.wantFate(w.link, allowed[i], "")
				})
			}
			// An Identification comes round again.
			for _, frame := range w.frames(denied(w.packet), id, 16) {
				r.wantFate(w.link, frame, "far_drop")
			}
		}
	}
}

func TestAFirstFragmentMustHaveItsPorts(t *testing.T) {
	r := newRig(t)
	r.apply(plain(denying))
	for _, w := range fragmentWays {
		r.wantFate(w.link, w.frames(denied(w.packet), 1, 0)[0], "malformed")
		if addr(w.packet.src).Is6() {
			behindOptions := denied(w.packet).with(func(p *ipPacket) { p.options = true })
			r.wantFate(w.link, w.frames(behindOptions, 1, 8)[0], "malformed")
			r.wantFate(w.link, w.frames(behindOptions, 1, 16)[0], "far_drop")
			r.wantFate(w.link, w.frames(w.packet, 1)[0], "") // an atomic fragment
		}
	}
}

func TestAFragmentThatComesEarlyWaitsForItsFirst(t *testing.T) {
	r := newRig(t)
	r.forget("n3", gnb4)
	gnb := r.listen(r.ran, gnb4, gtpu.Port)
	r.apply(plain(denying))
	for _, w := range fragmentWays {
		frames := w.frames(denied(w.packet), 1, 16)
		if !r.waits(w.link, frames[1]) {
			t.Errorf("from %v, a fragment did not wait", w)
		}
		r.runOn(w.link, frames[0])
	}
	r.awaitDrops(map[string]uint64{"far_drop": 8})

	r.runOn("loop", forLoop(down(down4), 0, 0)) // so that the gNB is resolved
	r.receive(gnb)
	for _, p := range []ipPacket{down4, down6} {
		pieces := fragmentsOf(p, 2, 16)
		r.runOn("n6", arriving(pieces[1]))
		r.runOn("n6", arriving(pieces[0]))
		// What the test runs is sent only if it takes the slow path, as it may just after the gNB was resolved.
		want := fragmentsOf(p.routed(), 2, 16)
		got := r.receive(gnb)
		if bytes.HasSuffix(got, want[0]) {
			got = r.receive(gnb)
		}
		if !bytes.HasSuffix(got, want[1]) {
			t.Errorf("the gNB got %x, want %x in a tunnel", got, want[1])
		}
	}
}

func TestAFragmentWithNoFirstIsDroppedAndNotBilled(t *testing.T) {
	r := newRig(t)
	r.apply(plain(denying))
	r.wantFate("n6", fragmentWays[2].frames(down4, 1, 16)[0], "")
	// Nor does a first fragment serve a datagram that differs in an address or in its protocol.
	for _, p := range []ipPacket{sized("198.51.100.8", ue4, 100), down4.with(func(p *ipPacket) { p.protocol = protoTCP })} {
		r.runOn("n6", fragmentWays[2].frames(p, 1, 16)[1])
	}
	for _, w := range fragmentWays {
		r.runOn(w.link, w.frames(w.packet, 2, 16)[1])
	}
	r.awaitDrops(map[string]uint64{"no_first_fragment": 6})
	if u := r.remove(1)[0]; u.Uplink.Packets != 0 || u.Downlink.Packets != 1 {
		t.Errorf("the usage is %+v, want one first fragment", u)
	}
}

func TestFragmentsThatMeetNoFilterNeedNoFirst(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	for _, w := range fragmentWays {
		r.wantFate(w.link, w.frames(w.packet, 1, 16)[1], "")
	}
}

// eachFirstFragment visits the times of the entries that are in use.
func (r *rig) eachFirstFragment(visit func(seen *uint32)) {
	for b := range r.firstFragments {
		for i := range r.firstFragments[b].Entries {
			if e := &r.firstFragments[b].Entries[i]; e.Check != 0 {
				visit(&e.Seen)
			}
		}
	}
}

func TestAFirstFragmentIsForgottenInTime(t *testing.T) {
	r := newRig(t)
	r.apply(plain(denying))
	frames := fragmentWays[0].frames(up4, 1, 16)
	r.wantFate("n3", frames[0], "")
	r.wantFate("n3", frames[1], "")
	r.eachFirstFragment(func(seen *uint32) {
		atomic.StoreUint32(seen, r.clock.after(0)-uint32(fragmentLifetime/r.clock.tick)-10)
	})
	r.runOn("n3", frames[1])
	r.awaitDrops(map[string]uint64{"no_first_fragment": 1})
}

func TestAFloodOfFragmentsDisplacesOnlyItsSessionsShare(t *testing.T) {
	const others, datagrams, share = 16, 4, int(bpfFragmentLimitFRAGMENT_SESSION_BUCKETS * bpfFragmentLimitFRAGMENT_WAYS)
	r := newRig(t)
	var laterFragments [][]byte
	var flooder fragmentWay
	for seid := range uint64(others + 1) {
		s := r.numbered(seid + 1)
		denying(s)
		r.apply(s)
		flooder = fragmentWay{"n3", s.PDR(1).Local.TEID, sized(s.Allocated.V4.String(), far4, 100)}
		for id := 0; id < datagrams && seid < others; id++ {
			frames := flooder.frames(flooder.packet, uint32(id), 16)
			r.wantFate("n3", frames[0], "")
			laterFragments = append(laterFragments, frames[1])
		}
	}
	check(t, r.upf.Do(func() error {
		for id := range uint32(10 * share) {
			r.runHere("n3", flooder.frames(sized(flooder.packet.src, fmt.Sprint("198.51.100.", id%200), 100), id, 16)[0])
		}
		return nil
	}))
	used, passed := 0, 0
	r.eachFirstFragment(func(*uint32) { used++ })
	for _, frame := range laterFragments {
		// However long the flood took, only displacement is to count.
		r.eachFirstFragment(func(seen *uint32) { atomic.StoreUint32(seen, r.clock.after(0)) })
		passed += r.count(1, "n3", frame)
	}
	// One in 256 of the others' datagrams shares a bucket with the flood.
	if used > share+others*datagrams || passed < others*datagrams-8 {
		t.Errorf("%d entries are in use, and %d of %d other datagrams have kept theirs", used, passed, others*datagrams)
	}
}

func TestEarlyFragmentsHaveLimitedRoom(t *testing.T) {
	e, now := newEarlyFragments(), time.Now()
	fill := func(slot uint32) (kept int) {
		for e.add(earlyFragment{frame: make([]byte, 60), slot: slot, datagram: uint64(slot), deadline: now.Add(time.Second)}) {
			kept++
		}
		return kept
	}
	for slot := range uint32(33) {
		if kept, want := fill(slot), 256*way(slot < 32); kept != want {
			t.Fatalf("session %d could keep %d fragments, want %d", slot, kept, want)
		}
	}
	if frames, left := e.take(now, func(datagram uint64) bool { return datagram == 7 }); len(frames) != 256 || left != 31*256 || fill(32) != 256 {
		t.Errorf("one session's first fragment freed %d, and left %d", len(frames), left)
	}
	if _, left := e.take(now.Add(time.Second), func(uint64) bool { return false }); left != 0 || e.bytes != 0 || len(e.bytesOf) != 0 {
		t.Errorf("at their deadline %d fragments and %d octets are left", left, e.bytes)
	}
}
