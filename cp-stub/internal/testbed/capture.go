package testbed

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"hopon/internal/lab"
)

const (
	// maxCapture bounds a capture, which is kept in memory so that the switches' frames can be put in order.
	maxCapture = 256 << 20
	snapLength = 1 << 17
)

// A capture records every frame that enters the lab's switches.
type capture struct {
	taps []*lab.Tap

	mu     sync.Mutex
	frames []frame
	size   int
}

type frame struct {
	at   time.Time
	data []byte
}

func (c *capture) tap(segment *lab.Segment) error {
	tap, err := segment.TimedTap(func(at time.Time, data []byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.size += len(data)
		if c.size <= maxCapture {
			c.frames = append(c.frames, frame{at, bytes.Clone(data)})
		}
	})
	if err == nil {
		c.taps = append(c.taps, tap)
	}
	return err
}

func (c *capture) write(out io.Writer) error {
	for _, tap := range c.taps {
		tap.Stop()
	}
	slices.SortStableFunc(c.frames, func(a, b frame) int { return a.at.Compare(b.at) })
	buffered := bufio.NewWriter(out)
	w := pcapgo.NewWriterNanos(buffered)
	err := w.WriteFileHeader(snapLength, layers.LinkTypeEthernet)
	for _, f := range c.frames {
		if err == nil {
			err = w.WritePacket(gopacket.CaptureInfo{Timestamp: f.at, CaptureLength: len(f.data), Length: len(f.data)}, f.data)
		}
	}
	if err == nil && c.size > maxCapture {
		err = fmt.Errorf("the pcap has only the first %d MiB: send less traffic", maxCapture>>20)
	}
	return errors.Join(err, buffered.Flush())
}
