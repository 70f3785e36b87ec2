package datapath

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"
	"unsafe"

	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"hopon/internal/packets"
)

const captureRecordSize = int(unsafe.Sizeof(observeCaptureRecord{}))

// The program has room for what a filter may ask.
const _, _ = observeCaptureLimitMAX_SOUGHT - packets.MaxSought, bpfLimitMAX_FRAME - packets.MaxSnapLength

// Capture hands a sink the packets that a filter takes, until one of its limits or the context's end.
// A slow sink makes it miss packets, and never slows them.
func (d *Datapath) Capture(ctx context.Context, f packets.Filter, sink packets.Sink) (summary packets.Summary, err error) {
	t := &d.observers.tap
	if err := d.openTap(soughtBy(f)); err != nil {
		return summary, err
	}
	defer t.release()
	ring, err := ringbuf.NewReader(t.maps.Records)
	if err != nil {
		return summary, errors.Join(err, d.closeTap())
	}
	d.log.Info().Msg("a capture has begun")
	ctx, stop := context.WithTimeout(ctx, f.Duration)
	closed := make(chan error, 1)
	// The tap closes on time even if the sink has stalled.
	context.AfterFunc(ctx, func() { closed <- errors.Join(d.closeTap(), ring.Flush()) })

	reader := captureReader{d: d, boot: bootTime(), names: map[arrival]string{}}
	var record ringbuf.Record
	var failure error
	// The ring is read to its end in any case, so that the next capture finds it empty.
	for err = sink.Flush(); ; {
		wanted := err == nil && summary.Captured < f.Count
		if !wanted {
			stop()
		}
		failure = ring.ReadInto(&record)
		if failure != nil {
			break
		}
		if wanted {
			s := reader.read(record.RawSample)
			summary.Captured, summary.Missed = summary.Captured+1, max(summary.Missed, s.Missed)
			if err = sink.Take(&s); err == nil && record.Remaining == 0 {
				err = sink.Flush()
			}
		}
	}
	stop()
	if errors.Is(failure, ringbuf.ErrFlushed) {
		failure = nil
	}
	var last observeCaptureFilter
	err = errors.Join(err, failure, <-closed, ring.Close(), t.maps.Sought.Get(&last))
	if summary.Captured < f.Count { // or else what came later was not asked for
		summary.Missed = last.Missed
	}
	d.log.Info().Err(err).Uint64("captured", summary.Captured).Uint64("missed", summary.Missed).Msg("the capture has ended")
	return summary, err
}

func soughtBy(f packets.Filter) *observeCaptureFilter {
	s := &observeCaptureFilter{UeCount: uint32(len(f.UEs)), SnapLength: uint64(f.SnapLength)}
	s.TeidCount = uint32(copy(s.Teids[:], f.TEIDs))
	for i, p := range f.UEs {
		mask := net.CIDRMask(128-p.Addr().BitLen()+p.Bits(), 128)
		s.Ues[i].Address = wireWords(netip.AddrFrom16(p.Addr().As16()))
		s.Ues[i].Mask = [2]uint64{binary.LittleEndian.Uint64(mask), binary.LittleEndian.Uint64(mask[8:])}
	}
	return s
}

// bootTime is the time of day at which the clock of bpf_ktime_get_ns was zero.
func bootTime() time.Time {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // every kernel has this clock
	return time.Now().Add(-time.Duration(now.Nano()))
}

// An arrival is the interface whose driver ran the program, and the VLAN ID there.
type arrival struct{ link, vlan int }

type captureReader struct {
	d     *Datapath
	boot  time.Time
	names map[arrival]string
}

func (r *captureReader) read(record []byte) packets.CaptureRecord {
	raw, frames := (*observeCaptureRecord)(unsafe.Pointer(&record[0])), record[captureRecordSize:]
	before, after := frames[:raw.Kept[0]], frames[raw.Kept[0]:]
	vlan, _ := untag(before)
	at := arrival{int(raw.Link), vlan}
	if r.names[at] == "" {
		r.names[at] = r.d.nameOf(at)
	}
	s := packets.CaptureRecord{Time: r.boot.Add(time.Duration(raw.Time)), Verdict: r.d.judge(&raw.Outcome, after), Origin: r.d.originOf(at.link, before), Missed: raw.Missed}
	s.Before = packets.Copy{Interface: r.names[at], Length: int(raw.Lengths[0]), Data: before}
	s.After = packets.Copy{Interface: s.Verdict.Interface, Length: int(raw.Lengths[1]), Data: after}
	if s.Verdict.Fate == packets.SlowPath {
		s.After.Interface = "agent"
	}
	return s
}

// nameOf returns the port that a frame came by, or else the interface.
func (d *Datapath) nameOf(at arrival) string {
	for _, in := range d.instances.all {
		if in.veth.inner.Attrs().Index == at.link {
			return in.veth.outer.Attrs().Name
		}
	}
	link, err := d.host.LinkByIndex(at.link)
	if err != nil {
		return fmt.Sprint("interface ", at.link)
	}
	for _, p := range d.ports.Load().all {
		// A bond's members run its program.
		if p.egress != 0 && p.tag == at.vlan && (p.egress == at.link || p.egress == link.Attrs().MasterIndex) {
			return p.name()
		}
	}
	return link.Attrs().Name
}

// originOf says who has put a frame on one of the UPF's own veths.
func (d *Datapath) originOf(link int, frame []byte) string {
	for _, in := range d.instances.all {
		switch {
		case in.veth.inner.Attrs().Index != link || len(frame) < ethernetSize:
		case frame[bpfLoopOctetLOOP_ROUTED_AT] != 0:
			return "the host's routing"
		case frame[bpfLoopOctetLOOP_FLAGS_AT]&byte(bpfLoopFlagLOOP_BUFFERED) != 0:
			return "the buffer"
		case frame[bpfLoopOctetLOOP_FLAGS_AT] != 0:
			return "the agent"
		default:
			return "another session"
		}
	}
	return ""
}
