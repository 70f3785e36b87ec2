// Package udp is a socket for one busy goroutine, which reads and writes it in batches. It is kept out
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

// A Socket may have Wait and Close called beside its other methods.
type Socket struct {
	file    *os.File
	raw     syscall.RawConn
	buffers [batch][maxSize]byte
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
		s.describe(i, s.buffers[i][:], unix.SizeofSockaddrInet6)
	}
	n, err := s.call(unix.SYS_RECVMMSG, batch)
	if errors.Is(err, unix.EAGAIN) {
		return false, nil
	}
	for i := range n {
		each(Datagram{s.addrOf(&s.names[i]), s.buffers[i][:s.headers[i].length]})
	}
	return n == batch, err
}

// Write sends the first few datagrams and returns how many, or why the very first cannot be sent. It never waits for room.
func (s *Socket) Write(all []Datagram) (sent int, _ error) {
	all = all[:min(len(all), batch)]
	for i, d := range all {
		s.describe(i, d.Payload, s.setName(&s.names[i], d.Peer))
	}
	return s.call(unix.SYS_SENDMMSG, len(all))
}

func (s *Socket) describe(i int, payload []byte, nameSize uint32) {
	s.vectors[i].Base = unsafe.SliceData(payload)
	s.vectors[i].SetLen(len(payload))
	s.headers[i].Msghdr = unix.Msghdr{Name: (*byte)(unsafe.Pointer(&s.names[i])), Namelen: nameSize, Iov: &s.vectors[i], Iovlen: 1}
}

// call does not tell the scheduler, which would hand this CPU's work to another thread: it cannot block.
func (s *Socket) call(number uintptr, count int) (done int, _ error) {
	err := control(s.raw, func(fd int) error {
		n, _, errno := unix.RawSyscall6(number, uintptr(fd), uintptr(unsafe.Pointer(&s.headers)), uintptr(count), unix.MSG_DONTWAIT, 0, 0)
		if errno != 0 {
			return errno
		}
		done = int(n)
		return nil
	})
	return done, err
}
