package netns_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
	"hopon/internal/smfclient"
)

// An echo is traffic in the background that may not lose a packet. Its sessions have a gNB of their own,
// and a server on the N6 router returns their packets, so it works behind NAT too.
type echo struct {
	bed    *bed
	ues    []*ue
	gnb    *endpoint
	server *net.UDPConn

	rounds   atomic.Uint64 // each is a packet each way for each session
	stopping atomic.Bool
	ended    chan struct{}
	err      error // set before ended closes
}

var echoServer = netip.AddrPortFrom(routerAddr, discardPort)

// startEcho establishes planned sessions, and has their traffic run until stop.
func (b *bed) startEcho(planned ...*ue) *echo {
	b.t.Helper()
	e := &echo{bed: b, ues: planned, gnb: newEndpoint(b.t, b.ran, otherGNBAddr), ended: make(chan struct{})}
	var err error
	e.server, err = b.dn.ListenUDP(echoServer)
	check(b.t, err)
	check(b.t, b.dn.AddRoute(lab.Route{To: pool, Via: n6Addr}))
	b.n6.ignore(routerAddr)
	var paths []echoPath
	for i, u := range planned {
		u.behind(e.gnb).establish()
		paths = append(paths, echoPath{flow{netip.AddrPortFrom(u.v4, uePort+uint16(i)), echoServer, packetSize}, u.uplink, u.teid})
	}
	var running sync.WaitGroup
	running.Go(func() {
		defer close(e.ended)
		for pace := time.Tick(time.Millisecond); e.err == nil && !e.stopping.Load(); <-pace {
			for _, path := range paths {
				if e.err == nil {
					e.err = e.roundTrip(path)
				}
			}
			e.rounds.Add(1)
		}
	})
	b.t.Cleanup(func() { e.stopping.Store(true); running.Wait() })
	b.expectFastPath(e.flows)
	return e
}

// An echoPath is what the traffic needs of a session, which the test is then free to change.
type echoPath struct {
	flow
	uplink smfclient.Tunnel
	teid   uint32
}

func (e *echo) roundTrip(path echoPath) error {
	const headers = 28
	sent, buffer, deadline := path.up(), e.gnb.buffer, time.Now().Add(labtest.Patience)
	_, _ = e.server.SetDeadline(deadline), e.gnb.conn.SetDeadline(deadline) // A closed socket fails below.
	lost := func(where string, err error) error {
		return fmt.Errorf("the packet of %v sent at %s was lost %s: %w", path.ue, deadline.Add(-labtest.Patience).Format(time.StampMilli), where, err)
	}
	up := gtpu.Message{Type: gtpu.GPDU, TEID: path.uplink.TEID, Extensions: []gtpu.Extension{gtpu.Container(true, defaultQFI)}, Payload: sent}
	if _, err := e.gnb.conn.WriteToUDPAddrPort(up.Append(nil), gtpuAt(path.uplink.Addr)); err != nil {
		return lost("at the gNB", err)
	}
	n, from, err := e.server.ReadFromUDPAddrPort(buffer)
	if err != nil {
		return lost("on the uplink", err)
	}
	if _, err := e.server.WriteToUDPAddrPort(buffer[:n], from); err != nil {
		return lost("at the server", err)
	}
	if n, err = e.gnb.conn.Read(buffer); err != nil {
		return lost("on the downlink", err)
	}
	if m, err := gtpu.Parse(buffer[:n]); err != nil || m.TEID != path.teid || len(m.Payload) != len(sent) || !bytes.Equal(m.Payload[headers:], sent[headers:]) {
		return fmt.Errorf("the gNB got %x, want the echo of %v on TEID %#x", buffer[:n], sent, path.teid)
	}
	return nil
}

// flows checks that nothing was lost so far, and that packets pass now.
func (e *echo) flows() {
	e.bed.t.Helper()
	for enough := e.rounds.Load() + 5; e.rounds.Load() < enough; {
		select {
		case <-e.ended:
			e.bed.t.Fatal(e.err)
		case <-time.After(time.Millisecond):
		}
	}
}

// stop returns how many packets each session has passed each way.
func (e *echo) stop() uint64 {
	e.bed.t.Helper()
	e.flows()
	e.stopping.Store(true)
	<-e.ended
	check(e.bed.t, e.err)
	return e.rounds.Load()
}

// startMeasuredEcho is startEcho with one session, for audit.
func (b *bed) startMeasuredEcho() *echo {
	b.t.Helper()
	u := b.plan().measure(1)
	u.URRs = []smfclient.URR{{ID: 1}}
	return b.startEcho(u)
}

// audit ends the traffic and its session, whose usage must be exact.
func (e *echo) audit() {
	e.bed.t.Helper()
	packets := e.stop()
	expectUsage(e.bed.t, e.ues[0].release(), used(1, 0, termr, packets, packets))
}

// ignore keeps packets for an IPv4 address from filling the socket while nobody reads it.
func (n *network) ignore(to netip.Addr) {
	n.t.Helper()
	const destinationAt, whole = 16, 1 << 16
	filter := []unix.SockFilter{
		{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, K: destinationAt},
		{Code: unix.BPF_JMP | unix.BPF_JEQ | unix.BPF_K, K: binary.BigEndian.Uint32(to.AsSlice()), Jf: 1},
		{Code: unix.BPF_RET | unix.BPF_K},
		{Code: unix.BPF_RET | unix.BPF_K, K: whole},
	}
	check(n.t, n.raw.Control(func(fd uintptr) {
		check(n.t, unix.SetsockoptSockFprog(int(fd), unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}))
	}))
}
