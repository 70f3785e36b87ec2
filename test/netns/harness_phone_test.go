package netns_test

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"
	"time"

	"hopon/internal/gtpu"
	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// radio is the name of a UE's TUN device.
const radio = "ue"

// plugInto bridges a TUN device to the session's tunnel. It takes the gNB's socket for good.
func (u *ue) plugInto(h *lab.Host, mtu int) {
	t := u.t
	t.Helper()
	tun, err := h.OpenTUN(radio)
	check(t, err)
	u.bed.lab.OnClose(tun.Close)
	link, err := h.Netlink.LinkByName(radio)
	check(t, err)
	check(t, h.Netlink.LinkSetTxQLen(link, 10000)) // so that the UPF is the bottleneck
	check(t, h.SetMTU(radio, mtu))
	check(t, h.AddAddr(radio, netip.PrefixFrom(u.v4, 32), netip.PrefixFrom(u.v6, 128)))
	check(t, u.gnb.conn.SetReadDeadline(time.Time{}))

	// What the bridge cannot pass on is lost, as on a radio link.
	go func() {
		p, datagram := make([]byte, mtu), make([]byte, 0, 2*mtu)
		m := gtpu.Message{Type: gtpu.GPDU, TEID: u.uplink.TEID, Extensions: []gtpu.Extension{gtpu.Container(true, defaultQFI)}}
		for n, err := tun.Read(p); err == nil; n, err = tun.Read(p) {
			m.Payload = p[:n]
			if _, to := packet(m.Payload).ends(); !to.IsMulticast() {
				_, _ = u.gnb.conn.WriteToUDPAddrPort(m.Append(datagram), gtpuAt(u.uplink.Addr))
			}
		}
	}()
	go func() {
		datagram := make([]byte, 1<<16)
		for n, err := u.gnb.conn.Read(datagram); err == nil; n, err = u.gnb.conn.Read(datagram) {
			if m, err := gtpu.Parse(datagram[:n]); err == nil && m.TEID == u.teid {
				_, _ = tun.Write(m.Payload)
			}
		}
	}()
}

// A phone is a host whose only link is a session.
type phone struct {
	*lab.Host
	t    testing.TB
	port int
}

func (u *ue) phone(mtu int) *phone {
	u.t.Helper()
	p := &phone{Host: labtest.Host(u.t, u.bed.lab, "phone"), t: u.t, port: 5200}
	u.plugInto(p.Host, mtu)
	for _, everything := range []string{"0.0.0.0/0", "::/0"} {
		check(u.t, p.AddRoute(lab.Route{To: prefix(everything), Dev: radio}))
	}
	return p
}

// hostServers has a host answer for the servers' addresses.
func hostServers(t testing.TB, h *lab.Host) {
	t.Helper()
	check(t, h.AddAddr("lo", netip.PrefixFrom(server, 32), netip.PrefixFrom(server6, 128)))
}

// routeToUEs gives a host its way back.
func routeToUEs(t testing.TB, h *lab.Host, via, via6 netip.Addr) {
	t.Helper()
	check(t, h.AddRoute(lab.Route{To: pool, Via: via}))
	check(t, h.AddRoute(lab.Route{To: pool6, Via: via6}))
}

// serve puts kernels in place of the bed's packet socket on N6.
func (b *bed) serve() {
	b.t.Helper()
	hostServers(b.t, b.dn)
	routeToUEs(b.t, b.dn, n6Addr, n6Addr6)
	check(b.t, b.n6.file.Close())
}

// iperf moves a megabyte each way with each of a host's addresses. No checksum may be wrong.
// It returns where the server saw the phone, for each address.
func (p *phone) iperf(at *lab.Host, servers ...netip.Addr) (seen []netip.Addr) {
	t := p.t
	t.Helper()
	labtest.Need(t, "iperf3")
	const size = 1 << 20
	for _, to := range servers {
		var log string
		for _, direction := range [][]string{nil, {"--reverse"}} {
			p.port++
			port := fmt.Sprint("--port=", p.port)
			listener, err := at.Start("iperf3", "--server", "--one-off", "--forceflush", port)
			check(t, err)
			labtest.Eventually(t, "iperf3 to listen", func() bool { return strings.Contains(listener.Output(), "listening") })
			// The sender stops counting at its socket, so that is kept small.
			client, err := p.Start("iperf3", append(direction, "--json", "--client", to.String(), port, "--window=64K", "--length=32K", fmt.Sprint("--bytes=", size))...)
			check(t, err)
			labtest.Eventually(t, fmt.Sprint("iperf3 to finish with ", to, direction), func() bool { return hasEnded(client) })
			var result struct {
				End struct {
					Received struct{ Bytes int } `json:"sum_received"`
				}
			}
			if err := json.Unmarshal([]byte(client.Output()), &result); err != nil || result.End.Received.Bytes < size/2 {
				t.Fatalf("iperf3 with %v %v delivered %d of %d octets:\n%s", to, direction, result.End.Received.Bytes, size, client.Output())
			}
			log = listener.Output()
		}
		seen = append(seen, addr(regexp.MustCompile(`Accepted connection from (\S+),`).FindStringSubmatch(log)[1]))
	}
	for _, h := range []*lab.Host{p.Host, at} {
		equal(t, "the TCP checksum errors of "+h.Name, strings.Fields(output(t, h, "nstat", "-asz", "TcpInCsumErrors"))[2], "0")
	}
	return seen
}

func (p *phone) ping(to netip.Addr) {
	p.t.Helper()
	output(p.t, p.Host, "ping", "-c", "1", "-w", "30", "-s", "3000", to.String())
}

// awaitPing waits until a phone reaches the server, however many pings are lost first.
func (p *phone) awaitPing() {
	p.t.Helper()
	output(p.t, p.Host, "ping", "-c", "1", "-i", "0.05", "-w", "30", server.String())
}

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
