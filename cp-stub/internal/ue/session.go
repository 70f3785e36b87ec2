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

	"hopon/internal/lab"
)

// queueLength bounds the uplink packets that wait for the radio.
const queueLength = 8192

// A Session is a PDU session, as the TUN device pduN. The lowest N has the best default route.
type Session struct {
	Number    uint8
	Addresses []netip.Addr

	host   *lab.Host
	device string
	tun    *os.File
}

func openSession(host *lab.Host, number uint8, addresses []netip.Addr, mtu int) (*Session, error) {
	s := &Session{Number: number, Addresses: addresses, host: host, device: fmt.Sprintf("pdu%d", number)}
	if err := host.Do(s.openDevice); err != nil {
		return nil, fmt.Errorf("make a TUN device (is the tun module loaded, and /dev/net/tun present?): %w", err)
	}
	if err := s.configure(mtu); err != nil {
		return nil, errors.Join(err, s.tun.Close())
	}
	return s, nil
}

func (s *Session) openDevice() error {
	request, err := unix.NewIfreq(s.device)
	if err != nil {
		return err
	}
	request.SetUint16(unix.IFF_TUN | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return errors.Join(err, unix.Close(fd))
	}
	s.tun = os.NewFile(uintptr(fd), s.device)
	return nil
}

func (s *Session) configure(mtu int) error {
	err := errors.Join(
		s.host.Netlink.LinkSetTxQLen(&netlink.Tuntap{LinkAttrs: netlink.LinkAttrs{Name: s.device}}, queueLength),
		s.host.SetMTU(s.device, mtu), s.host.SetUp(s.device, true),
		// A reply may come in on a session that has not the best route back.
		s.host.Sysctl("net.ipv4.conf.all.rp_filter", "0"), s.host.Sysctl("net.ipv4.conf."+s.device+".rp_filter", "0"))
	for _, addr := range s.Addresses {
		err = errors.Join(err, s.host.AddAddr(s.device, owned(addr)),
			s.host.AddRoute(lab.Route{To: netip.PrefixFrom(addr, 0), Dev: s.device, Metric: int(s.Number)}))
	}
	return err
}

// owned returns the address with the length of what a UE owns around it.
func owned(addr netip.Addr) netip.Prefix { return netip.PrefixFrom(addr, min(addr.BitLen(), 64)) }

// read returns the next packet from one of the session's addresses.
// So the kernel's link-local chatter neither wakes an idle UE nor counts as usage.
func (s *Session) read(buffer []byte) (packet []byte, open bool) {
	for {
		n, err := s.tun.Read(buffer)
		if err != nil {
			return nil, false
		}
		source := netip.AddrFrom4([4]byte(buffer[12:]))
		if buffer[0]>>4 == 6 {
			source = netip.AddrFrom16([16]byte(buffer[8:]))
		}
		for _, addr := range s.Addresses {
			if owned(addr).Contains(source) {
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
