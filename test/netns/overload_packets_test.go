package netns_test

import (
	"net/netip"
	"sync/atomic"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// flood offers packets a window at a time. After each, a session must forward, which also keeps the links from overflowing.
func (u *ue) flood(packets int, offer func(n int)) {
	u.t.Helper()
	for n := range packets {
		offer(n)
		if n%window == window-1 {
			u.exchange(1, 1)
		}
	}
}

// floodWithHeartbeats is flood, during which the agent must answer the SMF.
func (u *ue) floodWithHeartbeats(packets int, offer func(n int)) {
	u.t.Helper()
	u.bed.expectComposure(func() {
		u.flood(packets, func(n int) {
			offer(n)
			if n%(8*window) == window-1 {
				_, err := u.smf.Heartbeat(u.t.Context(), pfcpAt(n4Addr))
				check(u.t, err)
			}
		})
	})
}

// floodBed has a session on the fast path, and a stranger on N3.
func floodBed(t *testing.T, flags ...string) (b *bed, active *ue, stranger *endpoint) {
	t.Helper()
	b = wireBed(unrecorded(t))
	b.start(flags...)
	return b, b.attachFast(), newEndpoint(t, b.ran, otherGNBAddr)
}

func TestFloodsForNoSessionAreCountedAndKeepNothing(t *testing.T) {
	const packets = 100 * window
	b, active, stranger := floodBed(t)
	before, inner := b.tables(), active.up()
	active.floodWithHeartbeats(packets, func(n int) {
		stranger.send(smfclient.Tunnel{Addr: n3Addr, TEID: active.uplink.TEID + uint32(n+1)*0x10001}, inner)
		b.n6.send(flowOf(netip.AddrFrom4([4]byte{10, 45, byte(1 + n>>8), byte(n)})).down())
	})
	b.expectDrops(drops{"unknown_teid": packets, "no_session": packets})
	equal(t, "the use of the tables", b.tables(), before)
	equal(t, "the count of GTP-U peers", b.metrics()["hopon_gtpu_peers"], 1)
}

func TestFloodsOfFragmentsAreCountedOrLeftToTheKernel(t *testing.T) {
	const packets = 40 * window
	b, active, stranger := floodBed(t)
	large := active.sized(2000).up()
	active.floodWithHeartbeats(packets, func(int) {
		stranger.send(smfclient.Tunnel{Addr: n3Addr, TEID: ^active.uplink.TEID}, large)
	})
	b.expectDrops(drops{"unknown_teid": packets})

	// The rest of these never comes.
	link, first := newNetwork(t, b.ran, b.host, "n3"), datagram(gtpuAt(otherGNBAddr), gtpuAt(n3Addr), 1300)[20:]
	active.floodWithHeartbeats(packets, func(int) {
		ip := ipHeader(otherGNBAddr, n3Addr, layers.IPProtocolUDP).(*layers.IPv4)
		ip.Flags = layers.IPv4MoreFragments
		link.send(serialise(ip, gopacket.Payload(first)))
	})
	b.expectDrops(drops{"unknown_teid": packets})
}

func TestEachEchoOfAFloodIsAnsweredOrCounted(t *testing.T) {
	// The backlog is more than the agent's socket holds.
	const steady, backlog = 40 * window, 400 * window
	b, active, stranger := floodBed(t)
	var answers atomic.Int64
	go func() {
		for {
			if _, err := stranger.conn.Read(stranger.buffer); err != nil {
				return
			}
			answers.Add(1)
		}
	}()
	ask := func(n int) { stranger.signal(n3Addr, gtpu.NewEchoRequest(uint16(n))) }
	active.floodWithHeartbeats(steady, ask)
	await(t, "the count of answers", answers.Load, steady)

	b.expectComposure(func() {
		b.whileStopped(func() { active.flood(backlog, ask) })
		_, err := b.smf.Heartbeat(t.Context(), pfcpAt(n4Addr))
		check(t, err)
		await(t, "the count of requests answered or dropped", func() int { return int(answers.Load()) + b.drops().total() }, steady+backlog)
	})
	if b.drops().total() == 0 {
		t.Error("nothing was dropped, which proves nothing")
	}
}

func TestFloodToManyIdleUEsStaysWithinTheBuffersAndPagesEachOnce(t *testing.T) {
	const ues, packets, limit, size = 200, 100 * window, 4 << 20, 1400
	b, active, _ := floodBed(t, "--buffer-bytes", "4194304")
	var downlink []packet
	unpaged := map[*smfclient.Session]bool{}
	for range ues {
		u := b.attachIdle()
		downlink, unpaged[u.session] = append(downlink, u.sized(size).down()), true
	}
	active.floodWithHeartbeats(packets, func(n int) { b.n6.send(downlink[n%ues]) })
	for range ues {
		delete(unpaged, b.smf.report().Session)
	}
	equal(t, "the count of UEs that were not paged", len(unpaged), 0)
	held := func() int { return b.metrics()["hopon_buffered_bytes"] }
	await(t, "the count of packets held or dropped", func() int { return held()/(size+ethernetSize) + b.drops().total() }, packets)
	if octets := held(); octets > limit || octets < limit/2 {
		t.Errorf("the buffers hold %d octets, want most of %d", octets, limit)
	}
	b.expectNoReport()
}
