package lab

import (
	"bufio"
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const captureLimit = 1 << 30 // octets in a file

// A Capture writes an interface's packets to a pcap file.
type Capture struct {
	stop func() error
}

// Capture records both directions of an Ethernet interface, until Stop or the lab's Close.
// XDP runs before packet sockets, so capture at the far end of a UPF's link.
func (h *Host) Capture(iface, path string) (*Capture, error) {
	link, err := h.Netlink.LinkByName(iface)
	if err != nil {
		return nil, h.wrap("capture "+iface, err)
	}
	file, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	out := bufio.NewWriter(file)
	w, size := pcapgo.NewWriter(out), 0
	failure := w.WriteFileHeader(snapLength, layers.LinkTypeEthernet)
	tap, err := h.tap(link.Attrs().Index, true, func(at time.Time, frame []byte) {
		size += len(frame)
		if failure == nil && size > captureLimit {
			failure = fmt.Errorf("the file reached its limit of %d MiB: capture less traffic", captureLimit>>20)
		}
		if failure == nil {
			failure = w.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame)
		}
	})
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	c := &Capture{sync.OnceValue(func() error {
		tap.Stop()
		return h.wrap("capture "+iface, errors.Join(failure, out.Flush(), file.Close()))
	})}
	h.lab.OnClose(c.Stop)
	return c, nil
}

// Stop completes the file, which then holds every packet that passed before the call.
func (c *Capture) Stop() error { return c.stop() }
