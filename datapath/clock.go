package datapath

import (
	"fmt"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

// A clock converts to and from the low half of jiffies, the only time that XDP reads cheaply.
type clock struct {
	tick    time.Duration
	start   time.Time
	jiffies uint32 // at start
}

// jiffy returns the length of a jiffy, which is the resolution of the coarse clock.
func jiffy() (time.Duration, error) {
	var resolution unix.Timespec
	if err := unix.ClockGetres(unix.CLOCK_MONOTONIC_COARSE, &resolution); err != nil {
		return 0, fmt.Errorf("read the kernel's tick rate: %w", err)
	}
	return time.Duration(resolution.Nano()), nil
}

// newClock keeps the quickest of a few readings, since one may be preempted.
func newClock(tick time.Duration, reader *ebpf.Program) (clock, error) {
	c, quickest := clock{tick: tick}, time.Hour
	for range 5 {
		before := time.Now()
		jiffies, err := reader.Run(&ebpf.RunOptions{Data: make([]byte, 64)})
		if err != nil {
			return c, fmt.Errorf("read the kernel's tick count: %w", err)
		}
		if took := time.Since(before); took < quickest {
			c.start, c.jiffies, quickest = before, jiffies, took
		}
	}
	return c, nil
}

func (c clock) after(d time.Duration) uint32 {
	return c.jiffies + uint32((time.Since(c.start)+d)/c.tick)
}

// time returns the latest moment in the past with that count, and the zero time for zero.
func (c clock) time(jiffies uint32) time.Time {
	if jiffies == 0 {
		return time.Time{}
	}
	horizon := (time.Since(c.start) + time.Second) / c.tick
	age := c.jiffies + uint32(horizon) - jiffies
	return c.start.Add((horizon - time.Duration(age)) * c.tick)
}
