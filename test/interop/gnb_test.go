package interop_test

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"

	"hopon/internal/gtpu"
)

// A tunnel is one end of a GTP-U tunnel.
type tunnel struct {
	addr netip.Addr
	teid uint32
}

// A gnb is a gNB's N3: a socket that answers Echo Requests, and queues all else.
type gnb struct {
	bed      *bed
	id       uint32
	addr     netip.Addr
	socket   *net.UDPConn
	received chan gtpu.Message
	tunnels  uint32 // how many it has made
}

func newGNB(b *bed, a netip.Addr, id uint32) *gnb {
	socket, err := b.ran.ListenUDP(netip.AddrPortFrom(a, gtpu.Port))
	check(b.t, err)
	g := &gnb{bed: b, id: id, addr: a, socket: socket, received: make(chan gtpu.Message, queueLength)}
	go g.receive()
	return g
}

func (g *gnb) receive() {
	buffer := make([]byte, 1<<16)
	for {
		size, from, err := g.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		octets := bytes.Clone(buffer[:size])
		m, err := gtpu.Parse(octets)
		if err != nil {
			m = gtpu.Message{Payload: octets} // No scenario expects type 0, so it fails with the octets.
		}
		if m.Type == gtpu.EchoRequest {
			_, _ = g.socket.WriteToUDPAddrPort(gtpu.NewEchoResponse(m).Append(nil), from) // The UPF asks again.
		} else if len(g.received) < queueLength {
			g.received <- m
		}
	}
}

// newTunnel returns a downlink tunnel that no other in the lab equals.
func (g *gnb) newTunnel() tunnel {
	g.tunnels++
	return tunnel{g.addr, g.id<<16 | g.tunnels}
}

func (g *gnb) send(to netip.Addr, m gtpu.Message) {
	g.bed.t.Helper()
	_, err := g.socket.WriteToUDPAddrPort(m.Append(nil), netip.AddrPortFrom(to, gtpu.Port))
	check(g.bed.t, err)
}

// sendPDU sends a user's packet with a PDU Session Container for the uplink, or for forwarded downlink.
func (g *gnb) sendPDU(to tunnel, uplink bool, qfi uint8, p packet) {
	g.bed.t.Helper()
	g.send(to.addr, gtpu.Message{Type: gtpu.GPDU, TEID: to.teid, Extensions: []gtpu.Extension{gtpu.Container(uplink, qfi)}, Payload: p})
}

// next checks the type and tunnel of the next message to arrive, and returns it.
func (g *gnb) next(kind gtpu.Type, on tunnel) gtpu.Message {
	t := g.bed.t
	t.Helper()
	want := fmt.Sprintf("GTP-U of type %d with TEID %#x at %v", kind, on.teid, g.addr)
	m := next(t, want, g.received)
	if m.Type != kind || m.TEID != on.teid {
		t.Fatalf("got %s, want %s", describe(m), want)
	}
	return m
}

// expectPDU checks that the next message is that packet, with a downlink container that has the QFI.
func (g *gnb) expectPDU(on tunnel, qfi uint8, want packet) {
	t := g.bed.t
	t.Helper()
	m := g.next(gtpu.GPDU, on)
	samePacket(t, "the gNB", m.Payload, want)
	const downlinkPDUType = 0 // TS 38.415 clause 5.5.3.1
	if got, ok := m.QFI(); !ok || got != qfi || m.Extensions[0].Content[0]>>4 != downlinkPDUType {
		t.Fatalf("got %s, want a downlink container with QFI %d", describe(m), qfi)
	}
}

func (g *gnb) expectNoStrays() {
	g.bed.t.Helper()
	for len(g.received) > 0 {
		g.bed.t.Errorf("the gNB at %v got what nothing expected: %s", g.addr, describe(<-g.received))
	}
}

func describe(m gtpu.Message) string {
	return fmt.Sprintf("GTP-U of type %d with TEID %#x, extensions %x and payload %v", m.Type, m.TEID, m.Extensions, packet(m.Payload))
}
