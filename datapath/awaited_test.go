package datapath

import (
	"net/netip"
	"testing"
	"time"

	"hopon/datapath/internal/host"
)

func numberedHop(n int) host.NextHop {
	return host.NextHop{Link: 1, Addr: netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})}
}

func unresolvedPacket(session uint32, size int) awaitingPacket {
	return awaitingPacket{bpfPunt{Session: session, Unresolved: 1}, make([]byte, size)}
}

func TestUEsThatSweepWithoutEndLeaveRoomForAnother(t *testing.T) {
	const sweepers, another = 20, 99
	a, now, next := newAwaitedHops(), time.Now(), 0
	for round := range 100 {
		for range 100 {
			for session := range uint32(sweepers) {
				next++
				a.add(numberedHop(next), false, unresolvedPacket(session, 100), now)
			}
		}
		if a.total.hops > maxAwaited || a.total.solicited > maxSolicited {
			t.Fatalf("in round %d all sessions have %+v", round, a.total)
		}
		next++
		kept, solicit := a.add(numberedHop(next), false, unresolvedPacket(another, 100), now)
		if !kept || !solicit {
			t.Fatalf("in round %d another UE's packet is kept: %v, and its host solicited: %v, with %+v taken", round, kept, solicit, a.total)
		}
		a.take(numberedHop(next))
		now = now.Add(reviewInterval)
		a.review(now)
	}
	a.review(now.Add(resolveTime))
	if len(a.byHop)+len(a.shares) > 0 || a.total != (awaitedShare{}) {
		t.Errorf("in the end %d next hops and %d shares are left, with %+v", len(a.byHop), len(a.shares), a.total)
	}
}

func TestOneUEHasHalfOfTheRoomForAwaitedNeighbours(t *testing.T) {
	a, now := newAwaitedHops(), time.Now()
	for n := range maxAwaited {
		for range 4 {
			a.add(numberedHop(n), false, unresolvedPacket(1, 9000), now)
		}
	}
	if a.total.bytes > maxAwaitedBytes/2 || a.total.bytes < maxAwaitedBytes/2-9000 || a.total.solicited != maxSolicited/2 {
		t.Fatalf("one session has %+v", a.total)
	}
	// The last of its hosts is still to be solicited, but not for another UE.
	last := numberedHop(a.total.hops - 1)
	if kept, solicit := a.add(last, false, unresolvedPacket(2, 9000), now); !kept || !solicit {
		t.Errorf("another UE's packet is kept: %v, and its host solicited: %v", kept, solicit)
	}
	if kept, solicit := a.add(numberedHop(1<<20), true, unresolvedPacket(1, 9000), now); !kept || !solicit {
		t.Errorf("its packet for a gateway is kept: %v, and that solicited: %v", kept, solicit)
	}
}
