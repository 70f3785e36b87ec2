package datapath

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

func (r *rig) waitLocked(what string, holds func() bool) {
	r.t.Helper()
	labtest.Eventually(r.t, what, func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return holds()
	})
}

func (r *rig) awaitEviction() {
	r.t.Helper()
	r.waitLocked("every session to be evicted", func() bool { return len(r.loaded)+len(r.loadedInSlot)+len(r.evictionQueue) == 0 })
}

func TestASessionIsLoadedAsItWasEvicted(t *testing.T) {
	r := newRig(t, holdDown(0))
	r.apply(plain())
	r.mu.Lock()
	s := r.find(1)
	s.references++
	r.mu.Unlock()

	// The change closes counter sets that have counted, since their URR comes to count before QoS.
	r.count(3, "n3", up1000)
	r.Usage(1)
	r.count(3, "n6", down1000)
	r.apply(plain(rich, withLimits(session.Limits{Quota: session.Volume{Total: 1 << 30}}), func(s *session.Session) { s.URR(1).BeforeQoS = true }))
	r.SetLimits(1, 1, session.Limits{EventAt: session.Volume{Uplink: 1 << 20}, StopAt: 1 << 31})
	r.runOn("n3", on(1, up4))
	r.wantHop(session.Hop{SEID: 1, Sequence: 1, Candidate: 1, HasPrevious: true})
	r.waitLocked("its grace periods to end", func() bool { return s.references == 1 })

	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropReference(s)
	r.evictSome(evictionBatch)
	if !r.evicted.Has(1) {
		t.Fatalf("it stays loaded: %+v", s)
	}
	everyField := cmp.Exporter(func(reflect.Type) bool { return true })
	if diff := cmp.Diff(s, r.loadSession(1).installed, everyField, cmpopts.EquateEmpty(), cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Errorf("(-before +after):\n%s", diff)
	}
}

func TestWhateverLoadsASessionLetsItBeEvictedAgain(t *testing.T) {
	r := newRig(t, holdDown(0))
	wantEvent := func(want session.Event) {
		t.Helper()
		if got := r.nextEvent(); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	}
	r.apply(plain(armed(1), withLimits(session.Limits{EventAt: session.Volume{Downlink: 1}})))
	r.awaitEviction()

	r.runOn("n3", on(1, up4))
	wantEvent(session.Hop{SEID: 1, Sequence: 1, Candidate: 1, HasPrevious: true})
	r.awaitEviction()

	r.tunnelIsUnknown(remoteTunnel{addr(nodeOf(1)), dlTEID + 1})
	wantEvent(session.ErrorIndication{SEID: 1, Remote: offer(1)[0].Remote})
	r.awaitEviction()

	if r.Observe(1) == nil || r.OwnerOfTEID(upTEID) != 1 {
		t.Error("a reader misses the session")
	}
	r.awaitEviction()

	r.runOn("n6", down1000)
	wantEvent(session.UsageEvent{SEID: 1})
	r.SetLimits(1, 1, session.Limits{})
	r.awaitEviction()

	r.apply(plain(func(s *session.Session) { s.FAR(2).Action, s.FAR(2).NotifyCP = session.Buffer, true }))
	r.awaitEviction()
	r.runOn("n6", down1000)
	wantEvent(session.DataBuffered{SEID: 1, PDR: 2})
	r.apply(plain())
	r.awaitEviction()
	if got := r.Usage(1)[0].Downlink.Packets; got != 2 {
		t.Errorf("%d of 2 packets were counted", got)
	}
}
