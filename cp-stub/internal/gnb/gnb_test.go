package gnb

import (
	"context"
	"net"
	"net/netip"
	"testing"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/topology"
	"hopon/cp-stub/internal/trace"
	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
)

// The test is the source gNB, the UE, the AMF and the UPF, so that it can make the new path's
// packets overtake the old path's, which a real run does only by chance.
func TestTargetDeliversTheOldPathFirstAndOnlyTheSessionsQFI(t *testing.T) {
	c := clock.New(1)
	b, ctx := bus.New(t.Context(), c, trace.New(c, func(trace.Entry) {}), 0)
	defer b.Close()
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	labtest.Check(t, err)
	defer func() { labtest.Check(t, conn.Close()) }()
	New(b.Node("target"), topology.GNB{}, &topology.Topology{}, NewEndpoint(conn, nil))
	send := func(to msg.Tunnel, kind gtpu.Type, qfi uint8, text string) {
		m := gtpu.Message{Type: kind, TEID: to.TEID, Extensions: []gtpu.Extension{gtpu.Container(false, qfi)}, Payload: []byte(text)}
		_, err := conn.WriteToUDPAddrPort(m.Append(nil), netip.MustParseAddrPort(conn.LocalAddr().String()))
		labtest.Check(t, err)
	}

	const qfi = 9
	heard := make(chan string, 10)
	ack, err := bus.Call(ctx, b.Node("source"), "target", msg.HandoverRequest{
		UE: "ue", AMF: "amf", Resources: []msg.Resource{{Session: msg.SessionID{UE: "ue", Number: 1}, QFI: qfi}},
		Downlink: func(_ uint8, packet []byte) { heard <- string(packet) },
	})
	labtest.Check(t, err)
	send(ack.Forwarding[1], gtpu.GPDU, qfi, "first")
	bus.Handle(b.Node("amf"), func(_ context.Context, _ string, m msg.PathSwitchRequest) (msg.PathSwitchRequestAcknowledge, error) {
		send(m.Downlinks[1], gtpu.GPDU, qfi+1, "stray")
		send(m.Downlinks[1], gtpu.GPDU, qfi, "third")
		send(ack.Forwarding[1], gtpu.GPDU, qfi, "second")
		send(ack.Forwarding[1], gtpu.EndMarker, qfi, "")
		send(m.Downlinks[1], gtpu.GPDU, qfi, "fourth")
		return msg.PathSwitchRequestAcknowledge{}, nil
	})
	bus.Listen(b.Node("source"), func(context.Context, string, msg.UEContextRelease) error { return nil })
	labtest.Check(t, bus.Tell(ctx, b.Node("ue"), "target", msg.RRCReconfigurationComplete{}))

	for _, want := range []string{"first", "second", "third", "fourth"} {
		select {
		case got := <-heard:
			if got != want {
				t.Fatalf("the UE got %q, want %q", got, want)
			}
		case <-time.After(labtest.Patience):
			t.Fatalf("the UE never got %q", want)
		}
	}
}
