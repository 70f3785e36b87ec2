package pfcp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

const (
	// socketBuffer lets the kernel hold a burst of some 10,000 requests. The other way, what
	// waits for a dead SMF's link address cannot fill it, which would block the agent.
	socketBuffer = 16 << 20
)

// A socket is the part of net.UDPConn that the agent uses.
type socket interface {
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	Close() error
}

func bind(addr netip.AddrPort) (*net.UDPConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	switch {
	case errors.Is(err, unix.EADDRINUSE):
		return nil, fmt.Errorf("N4: %w: stop the UPF or SMF that has it, or use another address", err)
	case errors.Is(err, unix.EADDRNOTAVAIL):
		return nil, fmt.Errorf("N4: %w: use an address of this host, as `ip address` lists them", err)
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

// read passes datagrams on until the socket fails or is closed.
func (a *Agent) read(in *inbox) error {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := a.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return fmt.Errorf("reading N4: %w", err)
		}
		if !in.offer(datagram{unmap(from), buffer[:n]}) {
			a.metrics.discarded.WithLabelValues(discardedForOverload).Inc()
			a.faults.Warn().Stringer("peer", from).Msg("Discarded a datagram on N4, as too many wait; slow that sender down")
		}
	}
}

// An outgoing message waits until the journal has all that it tells of.
type outgoing struct {
	msg   []byte
	to    netip.AddrPort
	again bool
}

func (a *Agent) write(msg []byte, to netip.AddrPort, again bool) {
	a.unsent = append(a.unsent, outgoing{msg, to, again})
}

// transmit sends a message. One that cannot be sent is as good as lost on the way.
func (a *Agent) transmit(o outgoing) {
	if _, err := a.socket.WriteToUDPAddrPort(o.msg, o.to); err != nil {
		a.faults.Warn().Err(err).Msg("Cannot send on N4; check the route to the SMF")
		return
	}
	a.metrics.sent.count(o.msg[1])
	if o.again {
		a.metrics.resent.Inc()
	}
}
