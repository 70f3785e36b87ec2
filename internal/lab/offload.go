package lab

import (
	"fmt"
	"unsafe"

	"golang.org/x/sys/unix"
)

// An Offload is a device feature, named by the ethtool command that sets it.
type Offload uint32

// The offloads that matter beside XDP.
const (
	GRO        Offload = unix.ETHTOOL_SGRO
	TxChecksum Offload = unix.ETHTOOL_STXCSUM // segmentation offloads go off with it
)

// SetOffload turns an interface's offload on or off.
func (h *Host) SetOffload(iface string, offload Offload, on bool) error {
	type ethtoolValue struct{ command, data uint32 }
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *ethtoolValue
		_     [16]byte // the rest of struct ifreq's union
	}{value: &ethtoolValue{command: uint32(offload)}}
	copy(request.name[:unix.IFNAMSIZ-1], iface)
	if on {
		request.value.data = 1
	}
	return h.wrap(fmt.Sprintf("%s: ethtool command %#x", iface, uint32(offload)), h.Do(func() error {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			return err
		}
		defer func() { _ = unix.Close(fd) }()
		if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(fd), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
			return errno
		}
		return nil
	}))
}
