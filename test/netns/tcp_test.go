package netns_test

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// connect bridges a TUN device to the session's tunnel, and returns the ends of a TCP connection through it.
func (u *ue) connect() (atUE, atServer *net.TCPConn) {
	t, b := u.t, u.bed
	t.Helper()
	const tun = "ue"
	radio, err := b.ran.OpenTUN(tun)
	check(t, err)
	b.lab.OnClose(radio.Close)
	link, err := b.ran.Netlink.LinkByName(tun)
	check(t, err)
	check(t, b.ran.Netlink.LinkSetTxQLen(link, 10000)) // so that the UPF is the bottleneck
	check(t, b.ran.SetMTU(tun, 1400))
	check(t, b.ran.AddAddr(tun, netip.PrefixFrom(u.v4, 32)))
	check(t, b.ran.AddRoute(lab.Route{To: netip.PrefixFrom(server, 32), Dev: tun}))
	check(t, b.dn.AddAddr("lo", netip.PrefixFrom(server, 32)))
	check(t, b.dn.AddRoute(lab.Route{To: pool, Via: n6Addr}))
	check(t, b.n6.file.Close())

	// What the bridge cannot pass on is lost, as on a radio link.
	go func() {
		p, datagram := make([]byte, 2048), make([]byte, 0, 2048)
		m := gtpu.Message{Type: gtpu.GPDU, TEID: u.uplink.TEID, Extensions: []gtpu.Extension{gtpu.Container(true, defaultQFI)}}
		for n, err := radio.Read(p); err == nil; n, err = radio.Read(p) {
			m.Payload = p[:n]
			_, _ = u.gnb.conn.WriteToUDPAddrPort(m.Append(datagram), gtpuAt(u.uplink.Addr))
		}
	}()
	go func() {
		datagram := make([]byte, 2048)
		for n, err := u.gnb.conn.Read(datagram); err == nil; n, err = u.gnb.conn.Read(datagram) {
			if m, err := gtpu.Parse(datagram[:n]); err == nil && m.TEID == u.teid {
				_, _ = radio.Write(m.Payload)
			}
		}
	}()

	listener, err := b.dn.ListenTCP(u.server)
	check(t, err)
	atUE, err = b.ran.DialTCP(t.Context(), u.server)
	check(t, err)
	atServer, err = listener.AcceptTCP()
	check(t, err)
	b.lab.OnClose(atServer.Close)
	return atUE, atServer
}

// transfer checks that a megabyte arrives unchanged.
func transfer(t *testing.T, from, to *net.TCPConn) {
	t.Helper()
	sent, got := make([]byte, 1<<20), make([]byte, 1<<20)
	_, _ = rand.Read(sent)                  // It never fails.
	go func() { _, _ = from.Write(sent) }() // The reader misses what is not written.
	check(t, to.SetReadDeadline(time.Now().Add(labtest.Patience)))
	_, err := io.ReadFull(to, got)
	check(t, err)
	if !bytes.Equal(got, sent) {
		t.Fatal("the transfer arrived changed")
	}
}

func TestKernelTCPCrossesEachWay(t *testing.T) {
	atUE, atServer := newBed(t).attach().connect()
	transfer(t, atUE, atServer)
	transfer(t, atServer, atUE)
}
