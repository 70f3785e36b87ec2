package datapath

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"unsafe"

	"github.com/cilium/ebpf/ringbuf"

	"hopon/datapath/internal/icmp"
	"hopon/internal/gtpu"
)

const puntSize = int(unsafe.Sizeof(bpfPunt{}))

// readPunts is the slow path. It is one goroutine, so packets keep their order.
func (d *Datapath) readPunts(ctx context.Context) error {
	var record ringbuf.Record
	var drained chan struct{}
	backlog := 0 // octets of the ring to read before drained is closed
	for ctx.Err() == nil {
		if err := d.punts.ReadInto(&record); err == nil {
			d.handlePunt((*bpfPunt)(unsafe.Pointer(&record.RawSample[0])), record.RawSample[puntSize:])
			backlog -= 8 + (len(record.RawSample)+7)&^7
		} else if !errors.Is(err, ringbuf.ErrFlushed) {
			return fmt.Errorf("read the slow path: %w", err)
		}
		if drained == nil {
			select {
			case drained = <-d.drains:
				backlog = d.punts.AvailableBytes()
			default:
			}
		}
		if drained != nil && backlog <= 0 {
			close(drained)
			drained = nil
		}
	}
	return nil
}

// drainPunts waits until what is in the ring now has been handled. It fails only at the end.
func (d *Datapath) drainPunts(ctx context.Context) bool {
	drained := make(chan struct{})
	d.drains <- drained
	return d.punts.Flush() == nil && await(ctx, drained)
}

func (d *Datapath) handlePunt(punt *bpfPunt, frame []byte) {
	if isEarlyFragment(punt) {
		d.keepEarlyFragment(punt, frame)
		return
	}
	switch kind := bpfPuntKind(punt.Kind); kind {
	case bpfPuntKindPUNT_BUFFER, bpfPuntKindPUNT_BEHIND:
		d.bufferPacket(punt, frame)
	case bpfPuntKindPUNT_END_MARKER:
		d.queueEndMarker(punt)
	case bpfPuntKindPUNT_NO_ROOM:
		d.foundNoRoom(punt)
	case bpfPuntKindPUNT_TO_N6:
		decrease(&d.sessions[punt.Session].Slow, 1)
		d.sendToN6(punt, frame)
	case bpfPuntKindPUNT_TO_TUNNEL:
		decrease(&d.sessions[punt.Session].Slow, 1)
		d.finish(punt, d.sockets.send(datagramOf(frame)))
	case bpfPuntKindPUNT_UNKNOWN_TEID, bpfPuntKindPUNT_UNSUPPORTED_EXTENSION:
		d.answerTunnel(kind, datagramOf(frame))
	case bpfPuntKindPUNT_TTL_EXPIRED:
		d.answerSender(punt, icmp.TimeExceeded(d.routerAddress(punt, frame), frame), frame)
	case bpfPuntKindPUNT_TOO_BIG:
		d.answerSender(punt, icmp.TooBig(d.routerAddress(punt, frame), frame, punt.Mtu), frame)
	}
}

// finish counts a packet that the agent has sent, and lets those behind it go ahead.
func (d *Datapath) finish(punt *bpfPunt, err error) {
	if err != nil {
		if reason := d.failedToSend(err); punt.CounterSet != 0 {
			d.blame(punt.CounterSet, reason)
			d.refund(punt.CounterSet, punt.Length)
		}
	} else {
		d.countForwarded(punt)
	}
	if punt.Queue != uint16(bpfPuntQueueNO_QUEUE) {
		decrease(&d.queues[punt.Queue].Length, 1)
	}
}

// answerTunnel tells a GTP-U peer why its G-PDU was dropped (TS 29.281 clauses 5.2.1 and 7.3.1).
func (d *Datapath) answerTunnel(kind bpfPuntKind, got datagram) {
	answer := gtpu.NewSupportedExtensions()
	if kind == bpfPuntKindPUNT_UNKNOWN_TEID {
		answer = gtpu.NewErrorIndication(gtpu.TEIDOf(got.payload), d.ports.Load().publicAddress(got.to.Addr()), got.from.Port())
	}
	d.signal(got.to.Addr(), netip.AddrPortFrom(got.from.Addr(), gtpu.Port), answer)
}

// routerAddress is the source of an ICMP error about a packet.
func (d *Datapath) routerAddress(punt *bpfPunt, packet []byte) netip.Addr {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.routers[punt.Instance][family(icmp.Sender(packet))]
}

// answerSender sends an ICMP error. One for a UE is downlink like any other.
func (d *Datapath) answerSender(punt *bpfPunt, answer, dropped []byte) {
	switch {
	case answer == nil:
	case punt.Uplink != 0:
		d.reenter(forLoop(frameOf(answer), punt.Instance, 0))
	default:
		d.warnOf(d.sendRouted(punt, answer, icmp.Sender(dropped)), "cannot send an ICMP error")
	}
}
