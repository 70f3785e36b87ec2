package netns_test

import (
	"slices"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"hopon/internal/lab"
)

// With GRO on at N6, other UPFs put a merged frame into one G-PDU, and downlink TCP crawls.
// In native mode XDP runs before GRO, so only these two modes meet such frames.
func TestMergedFramesLeaveAsValidGPDUs(t *testing.T) {
	for _, mode := range []string{"--xdp-mode=fallback", "--n6-mode=kernel"} {
		t.Run(mode, func(t *testing.T) {
			const mtu = 1500
			b := wireBed(t)
			shell(t, b.host, forwarding+"; dev=n6; "+withGRO)
			shell(t, b.dn, "dev=n6; "+defaultOffloads)
			arrived, left := b.record(lab.Port{Host: b.dn, Name: "n6"}, lab.Port{Host: b.host, Name: "n6"}), b.recordLink(b.ran, "n3")
			b.start(mode)
			atUE, atServer := b.attach().connect()
			transfer(t, atServer, atUE)

			if !slices.ContainsFunc(arrived(), func(frame []byte) bool { return len(frame) > ethernetSize+mtu }) {
				t.Fatal("no merged frame reached N6")
			}
			full := 0
			for _, frame := range left() {
				outer := gopacket.NewPacket(frame, layers.LayerTypeEthernet, gopacket.Default)
				gpdu, ok := outer.Layer(layers.LayerTypeGTPv1U).(*layers.GTPv1U)
				if !ok {
					continue
				}
				inner := gopacket.NewPacket(gpdu.Payload, layers.LayerTypeIPv4, gopacket.Default)
				ip, udp, user := outer.NetworkLayer().(*layers.IPv4), outer.TransportLayer().(*layers.UDP), inner.NetworkLayer().(*layers.IPv4)
				const ipHeader, udpHeader, gtpHeader, container = 20, 8, 8, 8
				size := len(frame) - ethernetSize
				equal(t, "the lengths in the headers, from the outside in",
					[]int{int(ip.Length), int(udp.Length), int(gpdu.MessageLength), int(user.Length)},
					[]int{size, size - ipHeader, size - ipHeader - udpHeader - gtpHeader, size - ipHeader - udpHeader - gtpHeader - container})
				check(t, inner.TransportLayer().(*layers.TCP).SetNetworkLayerForChecksum(user))
				if err, wrong := inner.VerifyChecksums(); err != nil || len(wrong) > 0 || size > mtu {
					t.Fatalf("a G-PDU of %d octets has the wrong checksums %+v (%v): %x", size, wrong, err, frame)
				}
				if user.Length > mtu/2 {
					full++
				}
			}
			if full < maxRecorded/2 {
				t.Errorf("only %d full segments were checked", full)
			}
			b.expectDrops(nil)
		})
	}
}
