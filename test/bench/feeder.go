package main

import (
	"errors"
	"fmt"
	"runtime"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"
)

const (
	xdpDrop, xdpRedirect = 1, 4
	// samples is how many packets are run one by one, to see the verdict of each.
	samples = 100
)

// A feeder runs a stream through a UPF's program, by BPF_PROG_TEST_RUN.
type feeder struct {
	*bpfObjects
	bed     *testbed
	upf     *ebpf.Program
	frame   []byte
	ingress int
	cpu     int
}

func (b *testbed) newFeeder(s stream, cpu int) (f *feeder, err error) {
	f = &feeder{bed: b, frame: b.frame(s), ingress: attrs(b.host, s.in).Index, cpu: cpu}
	if f.upf, err = b.attached(s.in); err != nil {
		return nil, err
	}
	// A program can only call one that was loaded in the same way.
	for _, flags := range []uint32{unix.BPF_F_XDP_HAS_FRAGS, 0} {
		for _, attach := range []ebpf.AttachType{ebpf.AttachXDP, ebpf.AttachNone} {
			f.bpfObjects, err = b.load(s, f.frame, attrs(b.host, s.out).Index, func(p *ebpf.ProgramSpec) { p.Flags, p.AttachType = flags, attach })
			if err != nil {
				return nil, err
			}
			if err = f.Target.Put(uint32(0), f.upf); err == nil {
				return f, f.checkForwards()
			}
		}
	}
	return nil, fmt.Errorf("cannot call the program of %s: %w", b.name, err)
}

func (f *feeder) checkForwards() (err error) {
	for i := 0; i < samples && err == nil; i++ {
		_, err = f.run(1, xdpRedirect)
	}
	return err
}

// stagger sends each session another part of a shard's credit, so that every round has its share of renewals.
func (f *feeder) stagger(s stream) (err error) {
	const credit, steps = 1 << 16, 8
	_, err = f.run(2*len(s.sessions), xdpRedirect)
	for step := 1; step <= steps && err == nil; step++ {
		some := max(len(s.sessions)*step/steps, 1)
		if err = errors.Join(f.VisitCount.Set(uint32(some)), f.NextVisit.Set(uint32(0))); err == nil {
			_, err = f.run(some*(credit/s.size/steps), xdpRedirect)
		}
	}
	return err
}

// cost returns the nanoseconds that a program takes for a packet, less the feeder's own.
func (f *feeder) cost(program *ebpf.Program, packets int) (float64, error) {
	whole, err := f.time(program, packets, xdpRedirect)
	if err != nil {
		return 0, err
	}
	feeding, err := f.time(f.Nothing, packets, xdpDrop)
	return whole - feeding, err
}

func (f *feeder) time(program *ebpf.Program, packets int, want uint32) (float64, error) {
	if err := f.Target.Put(uint32(0), program); err != nil {
		return 0, err
	}
	return f.run(packets, want)
}

func (f *feeder) run(packets int, want uint32) (nanoseconds float64, err error) {
	err = onCPU(f.cpu, func() error {
		return f.bed.host.Do(func() error {
			start := threadTime()
			verdict, err := f.Feed.Run(&ebpf.RunOptions{
				Data: f.frame, Repeat: uint32(packets), Context: [6]uint32{1: uint32(len(f.frame)), 3: uint32(f.ingress)},
			})
			nanoseconds = float64(threadTime()-start) / float64(packets)
			if err == nil && verdict != want {
				return fmt.Errorf("%s gave the verdict %d, not %d", f.bed.name, verdict, want)
			}
			return err
		})
	})
	return nanoseconds, err
}

// allowedCPUs begins with the last, which has the fewest interrupts.
func allowedCPUs() (all []int) {
	var allowed unix.CPUSet
	_ = unix.SchedGetaffinity(0, &allowed) // it cannot fail for this thread
	for cpu := 0; len(all) < allowed.Count(); cpu++ {
		if allowed.IsSet(cpu) {
			all = append([]int{cpu}, all...)
		}
	}
	return all
}

// onCPU runs f on one CPU, as a port's queue is served, and without signals: one would start
// a test run again, and Go's runtime sends them to preempt.
func onCPU(cpu int, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var allowed, one unix.CPUSet
	var all, before unix.Sigset_t
	one.Set(cpu)
	all.Val[0] = ^all.Val[0]
	if err := errors.Join(unix.SchedGetaffinity(0, &allowed), unix.SchedSetaffinity(0, &one), unix.PthreadSigmask(unix.SIG_BLOCK, &all, &before)); err != nil {
		return err
	}
	return errors.Join(f(), unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil), unix.SchedSetaffinity(0, &allowed))
}

// threadTime leaves out the time that other processes had the CPU.
func threadTime() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // every Linux has this clock
	return now.Nano()
}
