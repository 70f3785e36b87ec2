package datapath

import (
	"context"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync/atomic"

	"github.com/cilium/ebpf/ringbuf"

	"hopon/internal/session"
)

// Events implements session.Datapath.
func (d *Datapath) Events() <-chan session.Event { return d.events }

// raise queues an event with its session, which has at most one for each PDR and tunnel,
// and the latest hops.
func (d *Datapath) raise(s *installed, event session.Event) {
	if !slices.Contains(s.events, event) {
		s.events = append(s.events, event)
		d.ring(s)
	}
}

// ring does from the agent what wake_agent does from XDP.
func (d *Datapath) ring(s *installed) {
	atomic.OrUint64(&d.eventBits[s.slot/64], 1<<(s.slot%64))
	_ = d.doorbell.Flush() // fails only once the datapath is closed
}

// deliverEvents turns the bits of the event bitmap into events.
func (d *Datapath) deliverEvents(ctx context.Context) error {
	var record ringbuf.Record
	for ctx.Err() == nil {
		err := d.doorbell.ReadInto(&record)
		if err != nil && !errors.Is(err, ringbuf.ErrFlushed) {
			return fmt.Errorf("read events: %w", err)
		}
		if err == nil && record.Remaining > 0 {
			continue
		}
		for i := range d.eventBits {
			if atomic.LoadUint64(&d.eventBits[i]) == 0 {
				continue
			}
			for word := atomic.SwapUint64(&d.eventBits[i], 0); word != 0; word &= word - 1 {
				for _, event := range d.takeEvents(i*64 + bits.TrailingZeros64(word)) {
					d.deliver(ctx, event)
				}
			}
		}
	}
	return nil
}

func (d *Datapath) takeEvents(slot int) []session.Event {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.at(uint32(slot))
	if s == nil || s.gone {
		return nil
	}
	if d.collectHops(s) && s.buffer != nil {
		d.renewDeadlines(s)
		d.release(s, d.prepareRelease(s, s.rules))
	}
	events := s.events
	s.events = nil
	if atomic.LoadUint32(&d.sessions[slot].UsageEvent) != 0 {
		events = append(events, session.UsageEvent{SEID: s.rules.SEID})
	}
	return events
}

func (d *Datapath) deliver(ctx context.Context, event session.Event) {
	select {
	case d.events <- event:
	case <-ctx.Done():
	}
}
