package netns_test

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// TestMain has tshark check the frames of all tests. This one makes sure that every type of message is among them.
func TestEveryMessageThatTheUPFSendsIsDissected(t *testing.T) {
	b := wireBed(t)
	n3, n4 := b.recordLink(b.ran, "n3"), b.recordLink(b.cp, "n4")
	b.newSMF(otherSMFAddr)
	b.start("--associate", otherSMFAddr.String(), "--heartbeat-interval", "200ms", "--echo-interval", "200ms")
	b.awaitMetric("hopon_associations", 2)
	ctx, upf := t.Context(), pfcpAt(n4Addr)

	// Echo Requests come at any time, so this gNB waits for types and not for the next message.
	awaitGTPU := func(kind gtpu.Type) {
		t.Helper()
		labtest.Eventually(t, "GTP-U message "+strconv.Itoa(int(kind)), func() bool { return b.gnb.receive().Type == kind })
	}
	u := b.plan().measure(1).establish(createURR(1, volth, ie.NewVolumeThreshold(totalVolume, packetSize, 0, 0)))
	b.n6.send(u.down())
	awaitGTPU(gtpu.GPDU)
	b.smf.report() // the usage and the path's failure, in either order
	b.smf.report()
	u.downlinkFAR().Tunnel.TEID++
	u.update(query(1))
	awaitGTPU(gtpu.EndMarker)
	b.gnb.signal(n3Addr, gtpu.NewEchoRequest(1))
	awaitGTPU(gtpu.EchoResponse)
	b.gnb.send(u.uplink, u.up(), gtpu.Extension{Type: 0xfe, Content: []byte{0, 0}})
	awaitGTPU(gtpu.ExtensionsKnown)
	u.release()
	u.send(u.up())
	awaitGTPU(gtpu.ErrorIndication)

	stranger, err := b.cp.ListenUDP(netip.AddrPortFrom(smfAddr, 0))
	check(t, err)
	const version2 = 2 << 5
	_, err = stranger.WriteToUDPAddrPort([]byte{version2, message.MsgTypeHeartbeatRequest, 0, 4, 0, 0, 1, 0}, upf)
	check(t, err)
	_, err = b.smf.Heartbeat(ctx, upf)
	check(t, err)
	_, err = b.smf.Request(ctx, upf, message.MsgTypeAssociationUpdateRequest, 0, b.smf.NodeID())
	check(t, err)
	_, err = b.smf.Request(ctx, upf, message.MsgTypeSessionSetDeletionRequest, 0, b.smf.NodeID(), ie.NewFQCSID(smfAddr.String(), 1))
	check(t, err)
	_, err = b.smf.Request(ctx, upf, message.MsgTypePFDManagementRequest, 0, ie.NewApplicationIDsPFDs(ie.NewApplicationID("video")))
	refused(t, err, ie.CauseServiceNotSupported)
	check(t, b.smf.association.Release(ctx))

	var sent recording
	sent.add(t.Name(), slices.Concat(n3(), n4()))
	rows, err := sent.dissect("pfcp || gtp", "pfcp.msg_type", "gtp.message")
	check(t, err)
	pfcpTypes, gtpuTypes := map[int64]bool{}, map[int64]bool{}
	for _, row := range rows {
		for i, types := range []map[int64]bool{pfcpTypes, gtpuTypes} {
			if kind, err := strconv.ParseInt(row[i], 0, 0); err == nil {
				types[kind] = true
			}
		}
	}
	// TS 29.244 table 7.3-1 and TS 29.281 table 6.1-1.
	equal(t, "the PFCP message types", slices.Sorted(maps.Keys(pfcpTypes)), []int64{1, 2, 4, 5, 6, 8, 10, 11, 12, 15, 51, 53, 55, 56})
	equal(t, "the GTP-U message types", slices.Sorted(maps.Keys(gtpuTypes)), []int64{1, 2, 26, 31, 254, 255})
}

func TestTsharkFindsFaultyFrames(t *testing.T) {
	t.Parallel()
	labtest.Need(t, "tshark")
	const ipChecksum, udpChecksum, payload = ethernetSize + 10, ethernetSize + 26, ethernetSize + 28
	frame := func(port uint16, payload []byte) []byte {
		ip, udp := ipHeader(n3Addr, gnbAddr, layers.IPProtocolUDP), &layers.UDP{SrcPort: layers.UDPPort(port), DstPort: layers.UDPPort(port)}
		check(t, udp.SetNetworkLayerForChecksum(ip))
		return append(binary.BigEndian.AppendUint16(make([]byte, 12), uint16(layers.EthernetTypeIPv4)), serialise(ip, udp, gopacket.Payload(payload))...)
	}
	flipped := func(frame []byte, at int) []byte { frame[at] ^= 1; return frame }
	gpdu := func(p packet) []byte {
		return frame(gtpu.Port, gtpu.Message{Type: gtpu.GPDU, TEID: 1, Payload: p}.Append(nil))
	}
	f := flowOf(addr("10.45.0.1"))

	var r recording
	r.add("sound", [][]byte{gpdu(f.down())})
	faulty := map[string][]byte{
		"outer IP checksum":  flipped(gpdu(f.down()), ipChecksum),
		"outer UDP checksum": flipped(gpdu(f.down()), udpChecksum),
		"inner IP checksum":  gpdu(flipped(f.down(), ipChecksum-ethernetSize)),
		"inner UDP checksum": gpdu(flipped(f.down(), payload-ethernetSize)),
		"short IE":           frame(smfclient.Port, []byte{0x20, message.MsgTypeHeartbeatRequest, 0, 10, 0, 0, 1, 0, 0, byte(ie.RecoveryTimeStamp), 0, 4, 1, 2}),
	}
	for name, frame := range faulty {
		r.add(name, [][]byte{frame})
	}
	faults, err := r.faults()
	check(t, err)
	for i := range faults {
		faults[i], _, _ = strings.Cut(faults[i], ":")
	}
	slices.Sort(faults)
	equal(t, "the faulty frames", faults, slices.Sorted(maps.Keys(faulty)))
}
