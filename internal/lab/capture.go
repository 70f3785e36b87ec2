package lab

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const (
	snapLength   = 1 << 17 // more than GRO merges
	captureLimit = 1 << 30 // octets in a file
)

// A Capture writes an interface's packets to a pcap file.
type Capture struct {
	stopping atomic.Bool
	wait     func() error
}

// Capture records both directions of an Ethernet interface, until Stop or the lab's Close.
// XDP runs before packet sockets, so capture at the far end of a UPF's link.
func (h *Host) Capture(iface, path string) (*Capture, error) {
	fd, err := h.packetSocket(iface)
	if err != nil {
		return nil, err
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	c, done := &Capture{}, make(chan error, 1)
	c.wait = sync.OnceValue(func() error { return h.wrap("capture "+iface, <-done) })
	go func() {
		out := bufio.NewWriter(file)
		done <- errors.Join(c.record(fd, out), out.Flush(), file.Close(), unix.Close(fd))
	}()
	h.lab.OnClose(c.Stop)
	return c, nil
}

// Stop completes the file, which then holds every packet that passed before the call.
func (c *Capture) Stop() error {
	c.stopping.Store(true)
	return c.wait()
}

func (h *Host) packetSocket(iface string) (fd int, err error) {
	err = h.onLink(iface, "open a packet socket", func(link netlink.Link) error {
		return h.Do(func() error {
			if fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0); err != nil {
				return err
			}
			all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
			patience := unix.NsecToTimeval(int64(20 * time.Millisecond)) // how soon Stop is noticed
			err := errors.Join(growReceiveBuffer(fd), unix.SetsockoptTimeval(fd, unix.SOL_SOCKET, unix.SO_RCVTIMEO, &patience),
				unix.Bind(fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: link.Attrs().Index}))
			if err != nil {
				return errors.Join(err, unix.Close(fd))
			}
			return nil
		})
	})
	return fd, err
}

func (c *Capture) record(fd int, out io.Writer) error {
	w := pcapgo.NewWriter(out)
	if err := w.WriteFileHeader(snapLength, layers.LinkTypeEthernet); err != nil {
		return err
	}
	frame := make([]byte, snapLength)
	for size := 0; size < captureLimit; {
		flags := 0
		if c.stopping.Load() {
			flags = unix.MSG_DONTWAIT
		}
		n, _, err := unix.Recvfrom(fd, frame, flags)
		switch {
		case err == nil:
			size += n
			if err := w.WritePacket(gopacket.CaptureInfo{Timestamp: time.Now(), CaptureLength: n, Length: n}, frame[:n]); err != nil {
				return err
			}
		case errors.Is(err, unix.EAGAIN) && flags != 0:
			return nil
		case !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EINTR) && !errors.Is(err, unix.ENETDOWN):
			return err
		}
	}
	return fmt.Errorf("the file reached its limit of %d MiB: capture less traffic", captureLimit>>20)
}
