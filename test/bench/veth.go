package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// circulating frames fit a veth's ring of 256, so none is lost.
	circulating = 128
	patience    = time.Minute
)

// veth compares packets delivered. A sender with sockets would be slower than any UPF, so the
// far ends send each frame round again, in XDP.
func (p plan) veth(ctx context.Context) error {
	p.heading("Million packets a second through veth, on one CPU")
	for _, count := range slices.Compact([]int{1, min(slices.Max(p.sessions), 10_000)}) {
		err := withBeds(ctx, p.upfs(floor), count, func(beds []*testbed) error {
			err := establishAll(ctx, beds, count)
			for _, w := range ways {
				for _, size := range []int{64, 1400} {
					if err == nil {
						err = p.circulateAll(ctx, beds, w, size)
					}
				}
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (p plan) circulateAll(ctx context.Context, beds []*testbed, w way, size int) (err error) {
	var all []*series
	for _, bed := range beds {
		s := stream{w, size, bed.sessions}
		frame := bed.frame(s)
		ends, failure := bed.load(s, frame, attrs(bed.far, w.in).Index, asBuilt)
		if failure != nil {
			return failure
		}
		counter, failure := attach(bed.far, w.out, ends.Circulate)
		if failure != nil {
			return failure
		}
		defer func() { err = errors.Join(err, counter.Close()) }()
		if bed.command == nil {
			bare, failure := bed.load(stream{way: w}, frame, attrs(bed.host, w.out).Index, asBuilt)
			if failure != nil {
				return failure
			}
			upf, failure := attach(bed.host, w.in, bare.FloorOnly)
			if failure != nil {
				return failure
			}
			defer func() { err = errors.Join(err, upf.Close()) }()
		}
		all = append(all, &series{name: bed.name, measure: func() (float64, error) { return bed.circulate(ctx, ends, w, frame, p.packets) }})
	}
	return p.compare(ctx, fmt.Sprint(w.label(len(beds[0].sessions)), ", ", size, " B"), 2, all...)
}

// circulate returns the rate in millions, once every frame that it sent has arrived for the last time.
func (b *testbed) circulate(ctx context.Context, ends *bpfObjects, w way, frame []byte, packets int) (float64, error) {
	laps := bpfLaps{Wanted: uint64(packets)}
	if err := ends.Laps.Set(laps); err != nil {
		return 0, err
	}
	to := &unix.SockaddrLinklayer{Ifindex: attrs(b.far, w.in).Index}
	err := onCPU(allowedCPUs()[0], func() error {
		return b.far.Do(func() error {
			socket, err := unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_CLOEXEC, 0)
			if err != nil {
				return err
			}
			for i := 0; i < circulating && err == nil; i++ {
				err = unix.Sendto(socket, frame, 0, to)
			}
			return errors.Join(err, unix.Close(socket))
		})
	})
	for end := time.Now().Add(patience); err == nil && laps.Delivered < laps.Wanted+circulating-1; {
		time.Sleep(5 * time.Millisecond)
		if time.Now().After(end) {
			return 0, fmt.Errorf("only %d of %d packets arrived", laps.Delivered, laps.Wanted+circulating-1)
		}
		err = errors.Join(ends.Laps.Get(&laps), ctx.Err())
	}
	return float64(packets) * 1e3 / float64(laps.Ended-laps.Began), err
}
