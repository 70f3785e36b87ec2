package netns_test

import (
	"bytes"
	"net"
	"net/netip"
	"testing"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// An endpoint is a GTP-U socket: a gNB's, another UPF's or an SMF's.
type endpoint struct {
	t      testing.TB
	addr   netip.Addr
	conn   *net.UDPConn
	buffer []byte
}

// An arrival is a GTP-U message and its sender.
type arrival struct {
	gtpu.Message
	from netip.AddrPort
}

func newEndpoint(t testing.TB, h *lab.Host, at netip.Addr) *endpoint {
	t.Helper()
	conn, err := h.ListenUDP(gtpuAt(at))
	check(t, err)
	return &endpoint{t, at, conn, make([]byte, 1<<16)}
}

func (e *endpoint) tunnel(teid uint32) smfclient.Tunnel {
	return smfclient.Tunnel{Addr: e.addr, TEID: teid}
}

func (e *endpoint) write(to netip.Addr, datagram []byte) {
	e.t.Helper()
	_, err := e.conn.WriteToUDPAddrPort(datagram, gtpuAt(to))
	check(e.t, err)
}

func (e *endpoint) signal(to netip.Addr, m gtpu.Message) {
	e.t.Helper()
	e.write(to, m.Append(nil))
}

func (e *endpoint) send(into smfclient.Tunnel, p packet, extensions ...gtpu.Extension) {
	e.t.Helper()
	e.signal(into.Addr, gtpu.Message{Type: gtpu.GPDU, TEID: into.TEID, Extensions: extensions, Payload: p})
}

func (e *endpoint) receive() arrival {
	e.t.Helper()
	check(e.t, e.conn.SetReadDeadline(time.Now().Add(labtest.Patience)))
	n, from, err := e.conn.ReadFromUDPAddrPort(e.buffer)
	check(e.t, err)
	m, err := gtpu.Parse(bytes.Clone(e.buffer[:n]))
	check(e.t, err)
	return arrival{m, from}
}

// next returns the next message, which must have that type and TEID.
func (e *endpoint) next(kind gtpu.Type, teid uint32) arrival {
	e.t.Helper()
	got := e.receive()
	if got.Type != kind || got.TEID != teid {
		e.t.Fatalf("%v got message %d with TEID %#x and payload %x, want message %d with TEID %#x", e.addr, got.Type, got.TEID, got.Payload, kind, teid)
	}
	return got
}

// expect checks that the next message is a G-PDU with exactly that packet and those extension headers.
func (e *endpoint) expect(teid uint32, want packet, extensions ...gtpu.Extension) arrival {
	e.t.Helper()
	got := e.next(gtpu.GPDU, teid)
	samePacket(e.t, e.addr.String(), got.Payload, want)
	equal(e.t, "extension headers", got.Extensions, extensions)
	return got
}
