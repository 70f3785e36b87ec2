package pfcp

import (
	"bytes"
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
	// inboxSize only has to keep the agent busy while the reader waits for a CPU.
	inboxSize = 256
)

// A socket is the part of net.UDPConn that the agent uses.
type socket interface {
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
	Close() error
}

type datagram struct {
	from    netip.AddrPort
	payload []byte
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

// read passes datagrams on until the socket fails or the agent has stopped.
func (a *Agent) read(inbox chan<- datagram) error {
	buffer := make([]byte, 1<<16)
	for {
		n, from, err := a.socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return fmt.Errorf("reading N4: %w", err)
		}
		select {
		case inbox <- datagram{unmap(from), bytes.Clone(buffer[:n])}:
		case <-a.stopped:
			return nil
		}
	}
}

// write sends a message. One that cannot be sent is as good as lost on the way.
func (a *Agent) write(msg []byte, to netip.AddrPort, again bool) {
	if _, err := a.socket.WriteToUDPAddrPort(msg, to); err != nil {
		a.faults.Warn().Err(err).Msg("Cannot send on N4; check the route to the SMF")
		return
	}
	a.metrics.sent.count(msg[1])
	if again {
		a.metrics.resent.Inc()
	}
}
