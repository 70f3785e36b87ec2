package netns_test

import (
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// After a path switch, other UPFs still send downlink to the old gNB.
func TestPathSwitchMovesTheDownlink(t *testing.T) {
	b := newBed(t)
	u, source, target := b.attach(), b.gnb, newEndpoint(t, b.ran, otherGNBAddr)
	stays := b.attach()
	u.exchange(1, 1)
	move := func(to *endpoint, teid uint32, endMarker bool) {
		t.Helper()
		u.gnb, u.teid, u.downlinkFAR().Tunnel = to, teid, to.tunnel(teid)
		_, err := u.session.Modify(t.Context(), u.downlinkFAR().Update(endMarker))
		check(t, err)
		u.exchange(1, 5)
	}
	move(target, 0x2000, false)
	// free5GC leaves SNDEM set on an update that changes nothing.
	move(target, 0x2000, true)
	move(source, 0x3000, true)
	equal(t, "the End Marker's sender", target.next(gtpu.EndMarker, 0x2000).from, gtpuAt(n3Addr))
	// End Markers leave in order, so by now a needless one would have reached a gNB.
	stays.exchange(1, 1)
}

func TestEndMarkerIsLastOnTheOldTunnelUnderAStream(t *testing.T) {
	b := newBed(t)
	const switches = 20
	u := b.attach()
	// All tunnels end at one socket, which keeps the order between them.
	first, current, ended := u.teid, u.teid, map[uint32]bool{}
	receive := func() (arrival, bool) {
		got := b.gnb.receive()
		if ended[got.TEID] {
			t.Fatalf("message %d came on tunnel %#x after its End Marker", got.Type, got.TEID)
		}
		ended[got.TEID] = got.Type == gtpu.EndMarker
		return got, got.Type == gtpu.GPDU
	}
	markers := 0
	alongside(t, func() {
		sent := several(window, u.down)
		b.n6.send(sent...)
		for len(sent) > 0 {
			got, isData := receive()
			if !isData {
				markers++
				continue
			}
			if got.TEID < current {
				t.Fatalf("the downlink went back from tunnel %#x to %#x", current, got.TEID)
			}
			samePacket(t, "the gNB", got.Payload, sent[0].routed())
			current, sent = got.TEID, sent[1:]
		}
	}, func(awaitRound func()) error {
		for n := range uint32(switches) {
			awaitRound()
			far := smfclient.FAR{ID: downlinkRule, Action: smfclient.Forward, Tunnel: b.gnb.tunnel(first + 1 + n)}
			if _, err := u.session.Modify(t.Context(), far.Update(true)); err != nil {
				return err
			}
		}
		return nil
	})
	for ; markers < switches; markers++ {
		receive()
	}
	equal(t, "the last tunnel", current, first+switches)
	for teid := first; teid <= current; teid++ {
		equal(t, "whether the tunnel had an End Marker", ended[teid], teid != current)
	}
	b.expectDrops(nil)
}
