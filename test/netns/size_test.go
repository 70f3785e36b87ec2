package netns_test

import (
	"encoding/binary"
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/api"
	"hopon/internal/gtpu"
)

func (p packet) dontFragment() packet {
	p = slices.Clone(p)
	p[6] |= 0x40
	return p.withTTL(p[8])
}

// expectCounted checks that each packet so far was counted once, for its session and in all.
func (u *ue) expectCounted(up, down []packet) {
	u.t.Helper()
	count := func(packets []packet) api.Count {
		return api.Count{Packets: uint64(len(packets)), Bytes: uint64(len(slices.Concat(packets...)))}
	}
	await(u.t, "the session's traffic", func() [2]api.Count { t := u.traffic(); return [2]api.Count{t.Uplink, t.Downlink} }, [2]api.Count{count(up), count(down)})
	u.bed.awaitMetric(`hopon_forwarded_packets_total{direction="uplink"}`, len(up))
	u.bed.awaitMetric(`hopon_forwarded_packets_total{direction="downlink"}`, len(down))
}

// With MTU 1500 everywhere, the gNB fragments the outer packet of uplink, and downlink no longer fits N3.
func TestFullSizePacketsPassAndAreCountedOnce(t *testing.T) {
	for _, mode := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--n6-mode=kernel"} {
		t.Run(mode, func(t *testing.T) {
			b := wireBed(t)
			shell(t, b.host, forwarding)
			b.start(mode)
			u := b.attach()
			var up, down []packet
			for _, f := range []flow{flowOf(u.v4).sized(1500), flowOf(u.v6).sized(1500), flowOf(u.v4).sized(1457)} {
				up, down = append(up, f.up()), append(down, f.down())
			}
			down[0] = down[0].dontFragment()
			u.passUp(up...)
			u.passDown(down...)

			// Uplink above the MTU of N6 is fragmented if it may be.
			large := u.sized(4000).up()
			u.send(large)
			samePacket(t, "N6", reassemble(t, b.n6, 1500), large.routed()[20:])
			u.expectCounted(append(up, large), down)

			for _, p := range []packet{u.sized(1501).up().dontFragment(), flowOf(u.v6).sized(1501).up()} {
				u.send(p)
				answer := packet(b.gnb.next(gtpu.GPDU, u.teid).Payload)
				kind, icmp := []byte{layers.ICMPv4TypeDestinationUnreachable, layers.ICMPv4CodeFragmentationNeeded}, answer[20:]
				if answer.is6() {
					kind, icmp = []byte{layers.ICMPv6TypePacketTooBig, 0}, answer[40:]
				}
				equal(t, "the ICMP error and its MTU", []any{[]byte(icmp[:2]), binary.BigEndian.Uint16(icmp[6:])}, []any{kind, uint16(1500)})
			}
			b.expectDrops(drops{"too_big": 2})
		})
	}
}

// reassemble returns the payload of the next datagram, whose fragments must fit the MTU.
func reassemble(t *testing.T, n *network, mtu int) packet {
	t.Helper()
	for pieces := ip4defrag.NewIPv4Defragmenter(); ; {
		p, ip := n.receive(), new(layers.IPv4)
		check(t, ip.DecodeFromBytes(p, gopacket.NilDecodeFeedback))
		if len(p) > mtu || !slices.Equal(p, p.withTTL(63)) {
			t.Fatalf("this fragment is too large, or has a wrong TTL or checksum: %v", p)
		}
		whole, err := pieces.DefragIPv4(ip)
		check(t, err)
		if whole != nil {
			return whole.Payload
		}
	}
}

func TestInnerFragmentsPassEachWay(t *testing.T) {
	for _, mode := range []string{"native", "fallback"} {
		t.Run(mode, func(t *testing.T) {
			b := newBed(t, "--xdp-mode", mode)
			b.serve()
			p := b.attach().phone(1500)
			p.ping(server)
			p.ping(server6)
			b.expectDrops(nil)
		})
	}
}

func TestJumboFramesKeepToTheFastPath(t *testing.T) {
	for _, mode := range []string{"native", "fallback"} {
		t.Run(mode, func(t *testing.T) {
			b := newBed(t, "--xdp-mode", mode)
			u := b.attach()
			b.onEachEnd("ip link set $dev mtu 9000", "ip link set $dev mtu 9000")
			// Once the UPF has seen the change.
			await(t, "the MSS", func() uint16 { return u.mssUp(u.flow, jumbo) }, jumbo-44-40)
			b.expectFastPath(func() {
				for _, f := range []flow{flowOf(u.v4), flowOf(u.v6)} {
					u.flow = f.sized(jumbo - 44)
					u.exchange(3, 3)
				}
			})
			b.expectDrops(nil)
		})
	}
}

func (u *ue) mssUp(f flow, mss uint16) uint16 {
	u.send(syn(f, true, mss))
	return mssOf(u.bed.n6.receive())
}

func TestTheMSSFollowsTheSmallestMTU(t *testing.T) {
	b := newBed(t)
	u := b.attach()
	equal(t, "the MSS for IPv4 and IPv6", []uint16{u.mssUp(u.flow, 1460), u.mssUp(flowOf(u.v6), 1440)}, []uint16{1416, 1396})
	for _, step := range []struct {
		change string
		want   uint16
	}{
		{"ip link set n3 mtu 1400", 1316},
		{"ip route add 10.3.0.2 dev n3 mtu 1300", 1216},
		{"ip route del 10.3.0.2; ip link set n3 mtu 9000; ip link set n6 mtu 1492", 1452},
	} {
		shell(t, b.host, step.change)
		await(t, "the MSS after "+step.change, func() uint16 { return u.mssUp(u.flow, 1460) }, step.want)
	}
}
