package datapath

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
	"hopon/internal/overflow"
)

// socketBuffer also holds what waits for an unresolved neighbour.
const socketBuffer = 8 << 20

// tunnelSockets has the GTP-U socket of each local address.
type tunnelSockets struct {
	mu     sync.RWMutex
	conns  map[netip.Addr]*net.UDPConn
	drops  []*overflow.Counter
	unread []*net.UDPConn
	opened chan struct{}
}

func (s *tunnelSockets) at(a netip.Addr) *net.UDPConn {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.conns[a]
}

// takeUnread returns the sockets that need a reader.
func (s *tunnelSockets) takeUnread() (unread []*net.UDPConn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	unread, s.unread = s.unread, nil
	return unread
}

// takeLosses returns what the kernel has dropped at these sockets since the last call.
func (s *tunnelSockets) takeLosses() (packets uint64) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, c := range s.drops {
		packets += uint64(c.Take())
	}
	return packets
}

func (s *tunnelSockets) closeIf(unwanted func(netip.Addr) bool) (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for a, conn := range s.conns {
		if unwanted(a) {
			err = errors.Join(err, conn.Close())
			delete(s.conns, a)
			s.drops = slices.DeleteFunc(s.drops, func(c *overflow.Counter) bool { return c.Conn == conn })
		}
	}
	return err
}

func (s *tunnelSockets) close() error { return s.closeIf(func(netip.Addr) bool { return true }) }

func (d *Datapath) listen(a netip.Addr) error {
	s := &d.sockets
	if s.at(a) != nil {
		return nil
	}
	return d.host.Do(func() error {
		conn, err := listenGTPU(a)
		if err == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.conns[a], s.unread = conn, append(s.unread, conn)
			s.drops = append(s.drops, &overflow.Counter{Conn: conn})
			nudge(s.opened)
		}
		return err
	})
}

// openSockets adds the N4 address to the side of the CP function, since an SMF may have no route
// to N3. It comes before the N3 addresses, which still serve for the other family. XDP takes nothing there.
func (d *Datapath) openSockets(s *reconciliation, all *ports) {
	for _, a := range all.tunnelAddresses() {
		if err := d.listen(a); err != nil {
			s.fail(fmt.Errorf("listen for GTP-U on %v: %w: is another UPF or a gNB using that address?", a, err))
		}
	}
	a := d.cfg.N4.Unmap()
	if !a.IsGlobalUnicast() && !a.IsLoopback() {
		return
	}
	if err := d.listen(a); err != nil {
		s.complain("cannot listen for GTP-U on the N4 address, so SMFs must reach N3 to send router advertisements: %v", err)
		return
	}
	all.sides[sideCP].own = append([]endpoint{{Addr: a}}, all.sides[sideCP].own...)
	if d.cfg.N4Advertise.IsValid() {
		all.sides[sideCP].advertised = []netip.Addr{d.cfg.N4Advertise}
	}
}

func (d *Datapath) closeSockets(all *ports) {
	unused := func(a netip.Addr) bool { return !all.sides[sideCP].owns(a) && !all.sides[sideN9].owns(a) }
	d.warnOf(d.sockets.closeIf(unused), "cannot close a GTP-U socket")
}

func listenGTPU(a netip.Addr) (*net.UDPConn, error) {
	domain, options := unix.AF_INET6, [][3]int{
		{unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1},
		{unix.IPPROTO_IPV6, unix.IPV6_FREEBIND, 1}, // the address may be tentative, or still to come
	}
	if a.Is4() {
		domain, options = unix.AF_INET, [][3]int{
			{unix.IPPROTO_IP, unix.IP_PKTINFO, 1},
			{unix.IPPROTO_IP, unix.IP_FREEBIND, 1},
			{unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT},
		}
	}
	fd, err := unix.Socket(domain, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "GTP-U")
	defer func() { _ = file.Close() }() // the connection has a copy
	enlarge(fd)
	for _, o := range options {
		err = errors.Join(err, unix.SetsockoptInt(fd, o[0], o[1], o[2]))
	}
	if err = errors.Join(err, unix.Bind(fd, sockaddr(netip.AddrPortFrom(a, gtpu.Port), 0))); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// enlarge is best effort: with the default buffers, bursts are dropped sooner.
func enlarge(fd int) {
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
	_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
}

func sockaddr(to netip.AddrPort, link int) unix.Sockaddr {
	if to.Addr().Is4() {
		return &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
	}
	return &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port()), ZoneId: uint32(link)}
}

// send never waits. The kernel finds the neighbour, and fragments if it must.
func (s *tunnelSockets) send(g datagram) error {
	conn := s.at(g.from.Addr())
	if conn == nil {
		return fmt.Errorf("no GTP-U socket at %v", g.from.Addr())
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	control := make([]byte, unix.CmsgSpace(4))
	header := (*unix.Cmsghdr)(unsafe.Pointer(&control[0]))
	header.Level, header.Type = unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	if g.from.Addr().Is4() {
		header.Level, header.Type = unix.IPPROTO_IP, unix.IP_TOS
	}
	header.SetLen(unix.CmsgLen(4))
	binary.NativeEndian.PutUint32(control[unix.CmsgLen(0):], uint32(g.tos))
	closed := raw.Control(func(fd uintptr) {
		err = unix.Sendmsg(int(fd), g.payload, control, sockaddr(g.to, 0), unix.MSG_DONTWAIT)
	})
	if err = errors.Join(closed, err); err != nil {
		return fmt.Errorf("to GTP-U peer %v: %w", g.to.Addr(), err)
	}
	return nil
}

// arrivalLink returns the interface that a datagram's control messages name, or zero.
func arrivalLink(control []byte) int {
	messages, _ := syscall.ParseSocketControlMessage(control)
	for _, m := range messages {
		switch {
		case m.Header.Level == unix.IPPROTO_IP && m.Header.Type == unix.IP_PKTINFO:
			return int(binary.NativeEndian.Uint32(m.Data))
		case m.Header.Level == unix.IPPROTO_IPV6 && m.Header.Type == unix.IPV6_PKTINFO:
			return int(binary.NativeEndian.Uint32(m.Data[16:]))
		}
	}
	return 0
}

// openPacketSocket returns a socket that sends frames, on a link unless that is zero, without waiting, and receives none.
func (d *Datapath) openPacketSocket(link int) (int, error) {
	fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return 0, fmt.Errorf("open a packet socket, which needs root: %w", err)
	}
	d.onClose(func() error { return unix.Close(fd) })
	enlarge(fd)
	return fd, unix.Bind(fd, &unix.SockaddrLinklayer{Ifindex: link})
}
