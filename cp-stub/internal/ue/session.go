package ue

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/cp-stub/internal/packet"
	"hopon/cp-stub/internal/topology"
	"hopon/internal/lab"
)

// queueLength bounds the uplink packets that wait for the radio.
const queueLength = 8192

// A Session is a PDU session, as the TUN device pduN. The lowest N has the best default route.
type Session struct {
	Number    uint8
	Addresses []netip.Addr

	kind   topology.Session
	host   *lab.Host
	device string
	tun    *os.File
}

func openSession(host *lab.Host, number uint8, addresses []netip.Addr, mtu int) (*Session, error) {
	s := &Session{Number: number, Addresses: addresses, host: host, device: fmt.Sprintf("pdu%d", number)}
	if host == nil {
		return s, nil
	}
	var err error
	if s.tun, err = host.OpenTUN(s.device); err != nil {
		return nil, err
	}
	if err := s.configure(mtu); err != nil {
		return nil, errors.Join(err, s.tun.Close())
	}
	return s, nil
}

func (s *Session) configure(mtu int) error {
	err := errors.Join(
		s.host.Netlink.LinkSetTxQLen(&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: s.device}}, queueLength),
		s.host.SetMTU(s.device, mtu))
	for _, addr := range s.Addresses {
		err = errors.Join(err, s.host.AddAddr(s.device, packet.Owned(addr)),
			s.host.AddRoute(lab.Route{To: netip.PrefixFrom(addr, 0), Dev: s.device, Metric: int(s.Number)}))
	}
	return err
}

// read returns the next packet from one of the session's addresses.
// So the kernel's link-local chatter neither wakes an idle UE nor counts as usage.
func (s *Session) read(buffer []byte) (data []byte, open bool) {
	for {
		n, err := s.tun.Read(buffer)
		if err != nil {
			return nil, false
		}
		source := packet.Parse(buffer[:n]).From.Addr()
		for _, addr := range s.Addresses {
			if packet.Owned(addr).Contains(source) {
				return buffer[:n], true
			}
		}
	}
}

// bind keeps a socket on this session, whichever has the best route.
func (s *Session) bind(_, _ string, socket syscall.RawConn) error {
	var refused error
	err := socket.Control(func(fd uintptr) { refused = unix.BindToDevice(int(fd), s.device) })
	return errors.Join(err, refused)
}

// Dial connects over the session, as net.Dial does, to an address in digits.
func (s *Session) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = s.host.Do(func() error {
		conn, err = (&net.Dialer{Control: s.bind}).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// ListenUDP opens a UDP socket on one of the session's addresses.
func (s *Session) ListenUDP(addr netip.Addr) (*net.UDPConn, error) {
	conn, err := s.host.ListenUDP(netip.AddrPortFrom(addr, 0))
	if err != nil {
		return nil, err
	}
	socket, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	return conn, s.bind("", "", socket)
}
