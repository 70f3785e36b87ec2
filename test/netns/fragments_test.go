package netns_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/smfclient"
)

// inFragments cuts a datagram so that no piece exceeds an MTU.
func (p packet) inFragments(mtu int) (pieces []packet) {
	size, room, id := 20, (mtu-20)&^7, serial.Add(1)
	if p.is6() {
		size, room = 40, (mtu-48)&^7
	}
	for at := 0; size+at < len(p); at += room {
		header, data, more := slices.Clone(p[:size]), p[size+at:min(size+at+room, len(p))], 0
		if size+at+room < len(p) {
			more = 1
		}
		if !p.is6() {
			binary.BigEndian.PutUint16(header[2:], uint16(size+len(data)))
			binary.BigEndian.PutUint16(header[6:], uint16(more<<13|at/8))
			pieces = append(pieces, append(header, data...).withTTL(p[8]))
			continue
		}
		header = binary.BigEndian.AppendUint16(append(header, header[6], 0), uint16(at|more))
		header = binary.BigEndian.AppendUint32(header, id)
		header[6] = byte(layers.IPProtocolIPv6Fragment)
		binary.BigEndian.PutUint16(header[4:], uint16(8+len(data)))
		pieces = append(pieces, append(header, data...))
	}
	return pieces
}

// expectInAnyOrder checks that the next packets are those, one router later.
func expectInAnyOrder(t *testing.T, next func() packet, sent []packet) {
	t.Helper()
	for left := slices.Clone(sent); len(left) > 0; {
		got := next()
		i := slices.IndexFunc(left, func(p packet) bool { return bytes.Equal(got, p.routed()) })
		if i < 0 {
			t.Fatalf("got %v, want one of %v", got, left)
		}
		left = slices.Delete(left, i, i+1)
	}
}

// planOnlyOtherPort returns a session whose plain rules drop, so that a fragment passes only by the filter on its datagram's port.
func (b *bed) planOnlyOtherPort() *ue {
	const dropping = 3
	u := b.plan()
	u.addFlow(10, otherFilter)
	u.PDRs[0].FAR, u.PDRs[1].FAR = dropping, dropping
	u.FARs = append(u.FARs, smfclient.FAR{ID: dropping, Action: smfclient.Drop})
	return u
}

// At MTU 1500 the gNB fragments the outer packets of the full pieces. Those take the slow path, and the last piece overtakes them.
func TestFragmentsFollowAPortFilterInEachMode(t *testing.T) {
	for _, mode := range []string{"--xdp-mode=native", "--xdp-mode=fallback", "--spread-cpus=0"} {
		t.Run(mode, func(t *testing.T) {
			b := newBed(t, mode)
			u, want := b.planOnlyOtherPort().establish(), drops{}
			atGNB := func() packet { return u.gnb.next(gtpu.GPDU, u.teid).Payload }
			for _, plain := range []flow{flowOf(u.v4).sized(3100), flowOf(u.v6).sized(3100)} {
				for _, arrange := range []func([]packet){func([]packet) {}, slices.Reverse[[]packet]} {
					cut := func(p packet) []packet {
						pieces := p.inFragments(1500)
						arrange(pieces)
						return pieces
					}
					filtered := plain.to(plain.server.Addr(), otherPort)
					up, down := cut(filtered.up()), cut(filtered.down())
					u.send(slices.Concat(cut(plain.up()), up)...)
					b.n6.send(slices.Concat(cut(plain.down()), down)...)
					expectInAnyOrder(t, b.n6.receive, up)
					expectInAnyOrder(t, atGNB, down)
					want["far_drop"] += 6
					b.expectDrops(want)
				}
			}
		})
	}
}

func TestBufferedFragmentsFollowTheirPortFilter(t *testing.T) {
	b := newBed(t)
	u := b.planOnlyOtherPort()
	u.downlinkFAR().Action = smfclient.Buffer
	u.establish()
	inOrder := flowOf(u.v4).to(server, otherPort).sized(3000).down().inFragments(1280)
	reversed := flowOf(u.v6).to(server6, otherPort).sized(3000).down().inFragments(1280)
	slices.Reverse(reversed)
	held := slices.Concat(inOrder, reversed)
	b.n6.send(held...)
	u.awaitBuffered(len(held))
	u.setDownlink(smfclient.Forward)
	expectInAnyOrder(t, func() packet { return u.gnb.next(gtpu.GPDU, u.teid).Payload }, held)
	b.expectDrops(nil)
}
