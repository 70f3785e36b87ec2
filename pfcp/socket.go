package pfcp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"

	"hopon/pfcp/internal/udp"
)

const (
	// socketBuffer lets the kernel hold a burst of some 10,000 requests. The other way, what
	// waits for a dead SMF's link address cannot fill it, and so crowd out the others.
	socketBuffer = 16 << 20
	// maxReads is how many times the socket is read between two batches: more than it can fill during one.
	maxReads = 64
)

// A socket is a udp.Socket, or one in memory.
type socket interface {
	Wait() error
	Read(each func(udp.Datagram)) (more bool, err error)
	Write([]udp.Datagram) (sent int, err error)
	Close() error
}

func bind(addr netip.AddrPort) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, fmt.Errorf("N4: %w: stop the UPF or SMF that has it, or give --n4 another address", err)
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return nil, fmt.Errorf("N4: %w: use an address of this host for --n4, as `ip address` lists them", err)
	case err != nil:
		return nil, fmt.Errorf("N4: %w", err)
	}
	// Beyond the host's maximum it takes CAP_NET_ADMIN. N4 works with less, so failure is no error.
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, socketBuffer)
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, socketBuffer)
		})
	}
	return conn, nil
}

// read moves what has come into the inbox.
func (a *Agent) read() (err error) {
	queue := a.queue
	for round, more := 0, true; more && round < maxReads && err == nil; round++ {
		more, err = a.socket.Read(queue)
	}
	return err
}

func (a *Agent) queue(d udp.Datagram) {
	if !a.inbox.offer(datagram{d.Peer, d.Payload}) {
		a.metrics.discarded.WithLabelValues(discardedForOverload).Inc()
		a.faults.Warn().Stringer("peer", d.Peer).Msg("Discarded a datagram on N4, as too many wait; slow that sender down")
	}
}
