// Package udp is a socket that is read and written in batches. It is kept out
// of Go's poller, which wakes a thread for every datagram even if nobody waits.
package udp

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batch   = 16
	maxSize = 1 << 16
)

// A Datagram is from a peer, or to one.
type Datagram struct {
	Peer    netip.AddrPort
	Payload []byte
}

// A Socket may be used by several goroutines, if each method is by one at a time.
type Socket struct {
	file    *os.File
	raw     syscall.RawConn
	in, out messages
	buffers [batch][maxSize]byte
}

// messages are the arguments of one system call.
type messages struct {
	headers [batch]header
	vectors [batch]unix.Iovec
	names   [batch]unix.RawSockaddrInet6 // or the shorter one of IPv4
	zone    zone
}

// header is struct mmsghdr.
type header struct {
	unix.Msghdr
	length uint32
}

// Take makes a Socket of a connection, and closes that.
func Take(conn *net.UDPConn) (*Socket, error) {
	s := new(Socket)
	raw, err := conn.SyscallConn()
	if err == nil {
		err = control(raw, func(fd int) error {
			own, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
			if err == nil {
				err = unix.SetNonblock(own, false) // or NewFile would give it to the poller
				s.file = os.NewFile(uintptr(own), "udp")
			}
			return err
		})
	}
	if err = errors.Join(err, conn.Close()); err == nil {
		s.raw, err = s.file.SyscallConn()
	}
	if err != nil && s.file != nil {
		err = errors.Join(err, s.file.Close())
	}
	return s, err
}

func control(raw syscall.RawConn, use func(fd int) error) (err error) {
	if failure := raw.Control(func(fd uintptr) { err = use(int(fd)) }); failure != nil {
		return failure
	}
	return err
}

// SyscallConn implements syscall.Conn.
func (s *Socket) SyscallConn() (syscall.RawConn, error) { return s.raw, nil }

// Close ends a Wait too. The address is free once that has returned.
func (s *Socket) Close() error {
	_ = control(s.raw, func(fd int) error { return unix.Shutdown(fd, unix.SHUT_RD) }) // It says ENOTCONN, and works.
	return s.file.Close()
}

// Wait returns when there may be something to read.
func (s *Socket) Wait() error {
	err := control(s.raw, func(fd int) error {
		_, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1)
		return err
	})
	if errors.Is(err, unix.EINTR) {
		return nil
	}
	return err
}

// Read hands over some of the datagrams that have come, each valid during its call, and reports whether there may be more.
func (s *Socket) Read(each func(Datagram)) (more bool, err error) {
	for i := range batch {
		s.in.describe(i, s.buffers[i][:], unix.SizeofSockaddrInet6)
	}
	n, err := s.call(unix.SYS_RECVMMSG, &s.in, batch)
	if errors.Is(err, unix.EAGAIN) {
		return false, nil
	}
	for i := range n {
		each(Datagram{s.in.addrOf(i), s.buffers[i][:s.in.headers[i].length]})
	}
	return n == batch, err
}

// Write sends the first few datagrams and returns how many, or why the very first cannot be sent. It never waits for room.
func (s *Socket) Write(all []Datagram) (sent int, _ error) {
	all = all[:min(len(all), batch)]
	for i, d := range all {
		s.out.describe(i, d.Payload, s.out.setName(i, d.Peer))
	}
	return s.call(unix.SYS_SENDMMSG, &s.out, len(all))
}

func (m *messages) describe(i int, payload []byte, nameSize uint32) {
	m.vectors[i].Base = unsafe.SliceData(payload)
	m.vectors[i].SetLen(len(payload))
	m.headers[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&m.names[i])), Namelen: nameSize, Iov: &m.vectors[i], Iovlen: 1}
}

// call does not tell the scheduler, which would hand this CPU's work to another thread: it cannot block.
func (s *Socket) call(number uintptr, m *messages, count int) (done int, _ error) {
	err := control(s.raw, func(fd int) error {
		n, _, errno := unix.RawSyscall6(number, uintptr(fd), uintptr(unsafe.Pointer(&m.headers)), uintptr(count), unix.MSG_DONTWAIT, 0, 0)
		if errno != 0 {
			return errno
		}
		done = int(n)
		return nil
	})
	return done, err
}
