package lab

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// OpenTUN makes a TUN device that is up, and that goes when the file is closed.
// It takes packets from any source, whichever interface has the best route back.
func (h *Host) OpenTUN(name string) (tun *os.File, err error) {
	err = h.Do(func() error {
		request, err := unix.NewIfreq(name)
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
		tun = os.NewFile(uintptr(fd), name)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("make a TUN device (is the tun module loaded, and /dev/net/tun present?): %w", err)
	}
	err = errors.Join(h.SetUp(name, true), h.Sysctl("net.ipv4.conf.all.rp_filter", "0"), h.Sysctl("net.ipv4.conf."+name+".rp_filter", "0"))
	if err != nil {
		return nil, errors.Join(err, tun.Close())
	}
	return tun, nil
}
