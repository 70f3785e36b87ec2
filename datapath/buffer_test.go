package datapath

import (
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

func idle(s *session.Session) { s.FAR(2).Action, s.FAR(2).NotifyCP = session.Buffer, true }

func (r *rig) awaitBuffered(n int) {
	r.t.Helper()
	labtest.Eventually(r.t, "packets to be buffered", func() bool { return r.Traffic(1).Buffered == n })
}

func TestBufferedPacketsAreNotMetered(t *testing.T) {
	r := newRig(t)
	node := r.node(gnb4)
	r.apply(plain(withMBR(1), idle))
	r.count(50, "n6", down1000)
	r.awaitBuffered(50)
	r.apply(plain(withMBR(1)))
	for range 50 {
		r.next(node)
	}
	r.wantUsage(r.remove(1)[0], 0, 50)
}

func TestAUEIsPagedThoughTheBuffersAreFull(t *testing.T) {
	r := newRig(t, func(c *Config) { c.BufferBytes = maxFrame })
	for seid := uint64(1); seid <= 20; seid++ {
		s := r.numbered(seid)
		idle(s)
		r.apply(s)
		r.count(3, "n6", down(sized(far4, s.Allocated.V4.String(), 1400)))
		if got := r.nextEvent(); got != (session.DataBuffered{SEID: seid, PDR: 2}) {
			t.Fatalf("got %+v for session %d", got, seid)
		}
		r.stock()
	}
	if buffered := r.Traffic(20).Buffered; buffered != 0 {
		t.Errorf("the buffers still had room for %d packets", buffered)
	}
}

func TestARelayedEndMarkerFollowsWhatIsBuffered(t *testing.T) {
	const n9TEID, packets = 0, 200 // a TEID of zero must not make buffered packets look like markers
	r := newRig(t)
	node := r.node(gnb4)
	relay := func(s *session.Session) { s.PDR(2).Local = local(n9TEID) }
	marker := fromGNB(gtpu.Message{Type: gtpu.EndMarker, TEID: n9TEID}.Append(nil))
	for _, whileIdle := range []int{0, 3} {
		r.apply(plain(relay, idle))
		r.count(packets, "n3", fromGNB(gpdu(n9TEID, down4.bytes())))
		r.awaitBuffered(packets)
		r.count(whileIdle, "n3", marker)
		r.stock()
		r.apply(plain(relay))
		r.count(1-min(whileIdle, 1), "n3", marker)
		for i := range packets {
			if m := r.next(node); m.Type != gtpu.GPDU {
				t.Fatalf("message %d has type %d", i, m.Type)
			}
		}
		r.wantEndMarker(node, 0)
	}
}
