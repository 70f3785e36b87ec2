package netns_test

import (
	"bytes"
	"crypto/rand"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// connect bridges a TUN device to the session's tunnel, and returns the ends of a TCP connection through it.
func (u *ue) connect() (atUE, atServer *net.TCPConn) {
	t, b := u.t, u.bed
	t.Helper()
	u.plugInto(b.ran, 1400)
	check(t, b.ran.AddRoute(lab.Route{To: netip.PrefixFrom(server, 32), Dev: radio}))
	b.serve()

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
