package lab

import (
	"context"
	"errors"
	"io"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// receiveBuffer holds a burst while a busy machine keeps the reader off the CPU.
const receiveBuffer = 16 << 20

// ListenUDP opens a UDP socket inside the host. The lab closes it if the caller does not.
func (h *Host) ListenUDP(addr netip.AddrPort) (conn *net.UDPConn, err error) {
	err = h.Do(func() error {
		if conn, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr)); err != nil {
			return err
		}
		h.own(conn)
		raw, err := conn.SyscallConn()
		if err != nil {
			return err
		}
		var refused error
		err = raw.Control(func(fd uintptr) { refused = growReceiveBuffer(int(fd)) })
		return errors.Join(err, refused)
	})
	return conn, h.wrap("open a UDP socket", err)
}

// ListenTCP opens a TCP listener inside the host. The lab closes it if the caller does not.
func (h *Host) ListenTCP(addr netip.AddrPort) (listener *net.TCPListener, err error) {
	err = h.Do(func() error {
		if listener, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr)); err == nil {
			h.own(listener)
		}
		return err
	})
	return listener, h.wrap("open a TCP socket", err)
}

// DialTCP connects from inside the host. The lab closes the connection if the caller does not.
func (h *Host) DialTCP(ctx context.Context, to netip.AddrPort) (conn *net.TCPConn, err error) {
	err = h.Do(func() error {
		if conn, err = new(net.Dialer).DialTCP(ctx, "tcp", netip.AddrPort{}, to); err == nil {
			h.own(conn)
		}
		return err
	})
	return conn, h.wrap("connect", err)
}

// own closes a socket with the lab, since an open socket keeps its namespace alive.
func (h *Host) own(socket io.Closer) {
	h.lab.OnClose(func() error {
		if err := socket.Close(); !errors.Is(err, net.ErrClosed) {
			return err
		}
		return nil
	})
}

func growReceiveBuffer(fd int) error {
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBuffer)
}
