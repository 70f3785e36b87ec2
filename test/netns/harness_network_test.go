package netns_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/lab"
	"hopon/internal/lab/labtest"
)

// A network is everything behind a router on N6. It is a packet socket, so that it can
// speak for any address and sees each octet of a packet.
type network struct {
	t      testing.TB
	file   *os.File
	raw    syscall.RawConn
	upf    unix.SockaddrLinklayer
	own    map[netip.Addr]bool // the router's addresses, whose packets are its kernel's
	buffer []byte
}

func networkOrder(n uint16) uint16 {
	return binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, n))
}

// newNetwork needs the link to have the same name at both ends.
func newNetwork(t testing.TB, router, upf *lab.Host, iface string) *network {
	t.Helper()
	link, err := router.Netlink.LinkByName(iface)
	check(t, err)
	n := &network{t: t, own: map[netip.Addr]bool{}, buffer: make([]byte, 1<<16)}
	n.upf = unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Halen: 6}
	copy(n.upf.Addr[:], macOf(t, upf, iface))
	addrs, err := router.Netlink.AddrList(link, netlink.FAMILY_ALL)
	check(t, err)
	for _, a := range addrs {
		n.own[addr(a.IP.String())] = true
	}
	check(t, router.Do(func() error {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
		if err != nil {
			return err
		}
		n.file = os.NewFile(uintptr(fd), iface)
		t.Cleanup(func() { _ = n.file.Close() })
		return errors.Join(
			unix.SetsockoptInt(fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1),
			unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, 16<<20),
			unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link.Attrs().Index, Protocol: networkOrder(unix.ETH_P_ALL)}))
	}))
	n.raw, err = n.file.SyscallConn()
	check(t, err)
	return n
}

// offer may be called from any goroutine. It fails with ENOBUFS if the link's queue is full.
func (n *network) offer(p packet) (err error) {
	to := n.upf
	to.Protocol = networkOrder(unix.ETH_P_IP)
	if p.is6() {
		to.Protocol = networkOrder(unix.ETH_P_IPV6)
	}
	closed := n.raw.Control(func(fd uintptr) { err = unix.Sendto(int(fd), p, 0, &to) })
	return errors.Join(closed, err)
}

func (n *network) send(packets ...packet) {
	n.t.Helper()
	for _, p := range packets {
		check(n.t, n.offer(p))
	}
}

// receive returns the next IP packet that the router would pass on.
func (n *network) receive() packet {
	n.t.Helper()
	check(n.t, n.file.SetReadDeadline(time.Now().Add(labtest.Patience)))
	for {
		size, err := n.file.Read(n.buffer)
		check(n.t, err)
		p := packet(n.buffer[:size])
		if p[0]>>4 != 4 && !p.is6() {
			continue
		}
		if _, to := p.ends(); to.IsGlobalUnicast() && !n.own[to] {
			return bytes.Clone(p)
		}
	}
}

// expect checks that the next packets are those, one router later.
func (n *network) expect(sent ...packet) {
	n.t.Helper()
	for _, p := range sent {
		samePacket(n.t, "N6", n.receive(), p.routed())
	}
}
