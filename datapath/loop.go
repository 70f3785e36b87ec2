package datapath

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// loopBatch stays well below the 256 frames that a veth queues for XDP.
	loopBatch   = 64
	loopTimeout = time.Second
)

// A loop sends on the default instance's veth, where frames meet the XDP program again, so
// the rules have one implementation.
type loop struct {
	socket int
	mu     sync.Mutex // one sender at a time, so that it can count its own frames
}

func (d *Datapath) openLoop() (err error) {
	d.loop.socket, err = d.openPacketSocket(d.instances.all[0].veth.outer.Attrs().Index)
	return err
}

// forLoop addresses a frame to the program. The instance matters to downlink.
func forLoop(frame []byte, instance uint8, flags bpfLoopFlag) []byte {
	copy(frame, []byte{2, 0, 0, 0, 0, 0})
	frame[bpfLoopOctetLOOP_INSTANCE_AT], frame[bpfLoopOctetLOOP_FLAGS_AT] = instance, byte(flags|bpfLoopFlagLOOP_FROM_AGENT)
	return frame
}

// reenter sends up to loopBatch frames through the program, and waits until it has run
// on them all: after that, no packet on the fast path can overtake them.
func (d *Datapath) reenter(frames ...[]byte) {
	d.loop.mu.Lock()
	defer d.loop.mu.Unlock()
	done, deadline := atomic.LoadUint64(&d.slowPath.Injected), time.Now().Add(loopTimeout)
	for _, frame := range frames {
		if _, err := unix.Write(d.loop.socket, frame); err != nil {
			d.failedToSend(err)
			continue
		}
		done++
	}
	// Nearly always the program has run within the system call.
	for atomic.LoadUint64(&d.slowPath.Injected) < done && time.Now().Before(deadline) {
		time.Sleep(20 * time.Microsecond)
	}
}
