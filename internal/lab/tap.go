package lab

import (
	"encoding/binary"
	"errors"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	snapLength = 1 << 17 // more than GRO merges
	// maxDrain is more frames than a socket's buffer holds, so a drain ends even under a flood.
	maxDrain = 1 << 16
	// pollMillis is how soon a tap notices that it has been stopped.
	pollMillis    = 20
	timestampSize = 16 // seconds and nanoseconds, of 64 bits each
)

// A Tap hands frames to a function, one at a time. The function must not keep them.
type Tap struct {
	mu      sync.Mutex
	fd      int
	frame   []byte
	control []byte
	handle  func(at time.Time, frame []byte)
	missed  int
	stopped bool
	done    chan struct{}
}

// Tap sees each frame that enters the switch, until Stop or the lab's Close.
func (s *Segment) Tap(handle func(frame []byte)) (*Tap, error) {
	return s.TimedTap(func(_ time.Time, frame []byte) { handle(frame) })
}

// TimedTap is Tap, with the time at which the kernel received each frame.
func (s *Segment) TimedTap(handle func(at time.Time, frame []byte)) (*Tap, error) {
	const everyInterface = 0
	return s.host.tap(everyInterface, false, handle)
}

func (h *Host) tap(ifindex int, outgoing bool, handle func(time.Time, []byte)) (*Tap, error) {
	t := &Tap{frame: make([]byte, snapLength), control: make([]byte, unix.CmsgSpace(timestampSize)), handle: handle, done: make(chan struct{})}
	err := h.Do(func() (err error) {
		if t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err != nil {
			return err
		}
		if !outgoing {
			err = unix.SetsockoptInt(t.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
		}
		all := &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL}), Ifindex: ifindex}
		if err = errors.Join(err, growReceiveBuffer(t.fd), unix.SetsockoptInt(t.fd, unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1), unix.Bind(t.fd, all)); err != nil {
			return errors.Join(err, unix.Close(t.fd))
		}
		return nil
	})
	if err != nil {
		return nil, h.wrap("open a packet socket", err)
	}
	go func() {
		defer close(t.done)
		for t.drain(false) {
			_, _ = unix.Poll([]unix.PollFd{{Fd: int32(t.fd), Events: unix.POLLIN}}, pollMillis) // An interruption only drains early.
		}
		_ = unix.Close(t.fd) // Nothing was written to it.
	}()
	h.lab.OnClose(func() error { t.Stop(); return nil })
	return t, nil
}

// Sync returns once every frame that passed before the call has been handled.
func (t *Tap) Sync() { t.drain(false) }

// Missed returns how many frames have found the tap's buffer full.
func (t *Tap) Missed() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.stopped {
		if stats, err := unix.GetsockoptTpacketStats(t.fd, unix.SOL_PACKET, unix.PACKET_STATISTICS); err == nil {
			t.missed += int(stats.Drops) // reading resets them
		}
	}
	return t.missed
}

// Stop is Sync, after which no more frames are handled.
func (t *Tap) Stop() {
	t.drain(true)
	<-t.done
}

func (t *Tap) drain(stop bool) (running bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 0; i < maxDrain && !t.stopped; i++ {
		n, _, _, _, err := unix.Recvmsg(t.fd, t.frame, t.control, 0)
		if err == nil {
			stamp := t.control[unix.CmsgLen(0):] // the only control message asked for
			t.handle(time.Unix(int64(binary.NativeEndian.Uint64(stamp)), int64(binary.NativeEndian.Uint64(stamp[8:]))), t.frame[:n])
		} else if !errors.Is(err, unix.ENETDOWN) { // reported once, ahead of frames still queued
			break
		}
	}
	t.stopped = t.stopped || stop
	return !t.stopped
}
