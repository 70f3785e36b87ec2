package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"runtime"
	"slices"

	"github.com/cilium/ebpf"
	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"golang.org/x/sys/unix"

	"hopon/internal/gtpu"
)

const (
	xdpDrop, xdpRedirect = 1, 4
	uePort, serverPort   = 5000, 7000
	payloadSize          = 100
)

// A feeder runs one direction's packets through a program.
type feeder struct {
	bpfObjects
	bed     *testbed
	upf     *ebpf.Program
	frame   []byte
	ingress int
}

func udp(from, to netip.Addr, fromPort, toPort layers.UDPPort, payload []byte) []byte {
	out, options := gopacket.NewSerializeBuffer(), gopacket.SerializeOptions{FixLengths: true}
	// Neither can fail with these fields. The UDP checksum stays zero, so it suits every UE.
	_ = gopacket.SerializeLayers(out, options, &layers.UDP{SrcPort: fromPort, DstPort: toPort}, gopacket.Payload(payload))
	options.ComputeChecksums = true
	_ = (&layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: from.AsSlice(), DstIP: to.AsSlice()}).SerializeTo(out, options)
	return out.Bytes()
}

func (s session) packet(uplink bool) []byte {
	if uplink {
		return udp(s.ue, server, uePort, serverPort, make([]byte, payloadSize))
	}
	return udp(server, s.ue, serverPort, uePort, make([]byte, payloadSize))
}

func (b *testbed) newFeeder(sessions []session, uplink bool) (*feeder, error) {
	in, out, packet, way := "n6", "n3", sessions[0].packet(uplink), uint32(0)
	if uplink {
		m := gtpu.Message{Type: gtpu.GPDU, Extensions: []gtpu.Extension{gtpu.Container(true, qfi)}, Payload: packet}
		in, out, packet, way = out, in, udp(gnb, n3.Addr(), gtpu.Port, gtpu.Port, m.Append(nil)), 1
	}
	ingress, inErr := b.host.Netlink.LinkByName(in)
	egress, outErr := b.host.Netlink.LinkByName(out)
	spec, specErr := loadBpf()
	if err := errors.Join(inErr, outErr, specErr); err != nil {
		return nil, err
	}
	f := &feeder{bed: b, ingress: ingress.Attrs().Index}
	f.frame = slices.Concat(ingress.Attrs().HardwareAddr, []byte{2, 0, 0, 0, 0, 2, 8, 0}, packet)
	spec.Maps[bpfMapVisits].MaxEntries = uint32(len(sessions))
	err := errors.Join(
		spec.Variables[bpfVarUplink].Set(way),
		spec.Variables[bpfVarEgress].Set(uint32(egress.Attrs().Index)),
		spec.Variables[bpfVarFirstFrame].Set(f.frame[:spec.Variables[bpfVarFirstFrame].Size()]),
		spec.Variables[bpfVarFrameLength].Set(uint32(len(f.frame))),
		spec.Variables[bpfVarVisitCount].Set(uint32(len(sessions))))
	if err = errors.Join(err, spec.LoadAndAssign(&f.bpfObjects, nil)); err != nil {
		return nil, err
	}
	b.lab.OnClose(f.Close)
	if f.upf, err = ebpf.NewProgramFromID(ebpf.ProgramID(ingress.Attrs().Xdp.ProgId)); err != nil {
		return nil, fmt.Errorf("find the XDP program on %s: %w", in, err)
	}
	b.lab.OnClose(f.upf.Close)

	keys, visits := make([]uint32, len(sessions)), make([]bpfVisit, len(sessions))
	for i, n := range rand.New(rand.NewPCG(1, 1)).Perm(len(sessions)) {
		s, wire := sessions[n], binary.NativeEndian
		keys[i], visits[i] = uint32(i), bpfVisit{
			Teid: wire.Uint32(binary.BigEndian.AppendUint32(nil, s.teid)), Ue: wire.Uint32(s.ue.AsSlice()), Checksum: wire.Uint16(s.packet(uplink)[10:]),
		}
	}
	_, err = f.Visits.BatchUpdate(keys, visits, nil)
	return f, err
}

// pinThread keeps the calling goroutine on the last CPU that it may use.
func pinThread() (unpin func() error, err error) {
	runtime.LockOSThread()
	var allowed, one unix.CPUSet
	err = unix.SchedGetaffinity(0, &allowed)
	for cpu, left := 0, allowed.Count(); left > 0; cpu++ {
		if allowed.IsSet(cpu) {
			one.Zero()
			one.Set(cpu)
			left--
		}
	}
	return func() error {
		defer runtime.UnlockOSThread()
		return unix.SchedSetaffinity(0, &allowed)
	}, errors.Join(err, unix.SchedSetaffinity(0, &one))
}

// threadTime leaves out the time that other processes had the CPU.
func threadTime() int64 {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // every Linux has this clock
	return now.Nano()
}

// time returns the nanoseconds that the feeder and a program take for a packet.
func (f *feeder) time(program *ebpf.Program, packets int, want uint32) (nanoseconds float64, err error) {
	if err := f.Target.Put(uint32(0), program); err != nil {
		return 0, err
	}
	err = f.bed.host.Do(func() error {
		// A signal would start the run again, and Go's runtime sends them to preempt.
		all, before := unix.Sigset_t{}, unix.Sigset_t{}
		all.Val[0] = ^all.Val[0]
		if err := unix.PthreadSigmask(unix.SIG_BLOCK, &all, &before); err != nil {
			return err
		}
		start := threadTime()
		verdict, err := f.Feed.Run(&ebpf.RunOptions{
			Data: f.frame, Repeat: uint32(packets), Context: [6]uint32{1: uint32(len(f.frame)), 3: uint32(f.ingress)},
		})
		nanoseconds = float64(threadTime()-start) / float64(packets)
		err = errors.Join(err, unix.PthreadSigmask(unix.SIG_SETMASK, &before, nil))
		if err == nil && verdict != want {
			return fmt.Errorf("%v gave the verdict %d, not %d", program, verdict, want)
		}
		return err
	})
	return nanoseconds, err
}

// measure takes turns between the programs, so that each round's figures share their noise.
func (f *feeder) measure(ctx context.Context, rounds, packets int) (s series, err error) {
	for round := 0; round <= rounds; round++ {
		upf, upfErr := f.time(f.upf, packets, xdpRedirect)
		floor, floorErr := f.time(f.FloorOnly, packets, xdpRedirect)
		feeding, feedErr := f.time(f.Nothing, packets, xdpDrop)
		if err := errors.Join(upfErr, floorErr, feedErr, ctx.Err()); err != nil {
			return s, err
		}
		if round > 0 { // the first warms the caches
			s.upf, s.floor = append(s.upf, upf-feeding), append(s.floor, floor-feeding)
		}
	}
	return s, f.bed.checkNothingDropped(ctx)
}
