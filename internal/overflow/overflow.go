// Package overflow counts the datagrams that the kernel has dropped at a full socket.
package overflow

import (
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A Counter follows one socket. Any goroutine may use it.
type Counter struct {
	Conn syscall.Conn

	mu   sync.Mutex
	seen uint32
}

// Take returns the drops since it was last called. A socket that is closed has none.
func (c *Counter) Take() (drops uint32) {
	c.mu.Lock()
	defer c.mu.Unlock()
	raw, err := c.Conn.SyscallConn()
	if err != nil {
		return 0
	}
	_ = raw.Control(func(fd uintptr) {
		var info [unix.SK_MEMINFO_VARS]uint32
		size := uint32(unsafe.Sizeof(info))
		_, _, failure := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_MEMINFO, uintptr(unsafe.Pointer(&info)), uintptr(unsafe.Pointer(&size)), 0)
		if failure == 0 {
			drops, c.seen = info[unix.SK_MEMINFO_DROPS]-c.seen, info[unix.SK_MEMINFO_DROPS]
		}
	})
	return drops
}
