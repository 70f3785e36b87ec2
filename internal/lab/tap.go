package lab

import (
	"encoding/binary"
	"errors"
	"sync"

	"golang.org/x/sys/unix"
)

const (
	snapLength = 1 << 17 // more than GRO merges
	// maxDrain is more frames than a socket's buffer holds, so a drain ends even under a flood.
	maxDrain = 1 << 16
	// pollMillis is how soon a tap notices that it has been stopped.
	pollMillis = 20
)

// A Tap hands frames to a function, one at a time. The function must not keep them.
type Tap struct {
	mu      sync.Mutex
	fd      int
	frame   []byte
	handle  func(frame []byte)
	stopped bool
	done    chan struct{}
}

// Tap sees each frame that enters the switch, until Stop or the lab's Close.
func (s *Segment) Tap(handle func(frame []byte)) (*Tap, error) {
	const everyInterface = 0
	return s.host.tap(everyInterface, false, handle)
}

func (h *Host) tap(ifindex int, outgoing bool, handle func([]byte)) (*Tap, error) {
	t := &Tap{frame: make([]byte, snapLength), handle: handle, done: make(chan struct{})}
	err := h.Do(func() (err error) {
		if t.fd, err = unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0); err != nil {
			return err
		}
		if !outgoing {
			err = unix.SetsockoptInt(t.fd, unix.SOL_PACKET, unix.PACKET_IGNORE_OUTGOING, 1)
		}
		all := &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL}), Ifindex: ifindex}
		if err = errors.Join(err, growReceiveBuffer(t.fd), unix.Bind(t.fd, all)); err != nil {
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

// Stop is Sync, after which no more frames are handled.
func (t *Tap) Stop() {
	t.drain(true)
	<-t.done
}

func (t *Tap) drain(stop bool) (running bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i := 0; i < maxDrain && !t.stopped; i++ {
		n, err := unix.Read(t.fd, t.frame)
		if err == nil {
			t.handle(t.frame[:n])
		} else if !errors.Is(err, unix.ENETDOWN) { // reported once, ahead of frames still queued
			break
		}
	}
	t.stopped = t.stopped || stop
	return !t.stopped
}
