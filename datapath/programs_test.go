package datapath

import (
	"fmt"
	"slices"
	"testing"

	"github.com/cilium/ebpf/asm"
)

// The verifier skips code that the settings rule out, so each mode has to be shown to it.
func TestEveryProgramLoads(t *testing.T) {
	r := newRig(t)
	for _, kernel := range []bool{false, true} {
		settings := r.settings
		settings.KernelN6, settings.AnyN6 = kernel, kernel
		loaded := &tables{spec: r.spec, settings: settings, programs: map[variant]*program{}}
		check(t, loaded.loadMaps(&r.cfg, r.layout, nil))
		names := []string{bpfProgHoponShared, bpfProgHoponDivert, bpfProgHoponEmit}
		if kernel {
			names = []string{bpfProgHoponLoop}
		}
		for _, name := range names {
			if _, err := loaded.program(variant{name, true}); err != nil {
				t.Error(err)
			}
		}
		if !kernel {
			loaded.settings.SpreadCount = 1
			if _, err := loaded.program(variant{name: bpfProgHoponTrunk}); err != nil {
				t.Error(err)
			}
		}
		check(t, loaded.close())
	}
}

// A kernel built without BPF tracing lacks these helpers, and refuses a program that calls one.
func TestNoProgramNeedsTracing(t *testing.T) {
	spec, err := loadBpf()
	check(t, err)
	for name, p := range spec.Programs {
		for _, instruction := range p.Instructions {
			switch helper := asm.BuiltinFunc(instruction.Constant); helper {
			case asm.FnTracePrintk, asm.FnTraceVprintk, asm.FnProbeRead, asm.FnProbeReadKernel, asm.FnProbeReadKernelStr, asm.FnPerfEventOutput:
				if instruction.IsBuiltinCall() {
					t.Errorf("%s calls %v", name, helper)
				}
			}
		}
	}
}

// stackFrames returns the octets of stack that each function of a program uses, and whom it calls.
//
// The verifier works out the same figure, but the form in which it logs it differs between kernels.
// A function reaches its stack in two ways: by an offset from the frame pointer, or by adding a
// constant to a copy of that.
func stackFrames(program asm.Instructions) (frames map[string]int, callees map[string][]string) {
	frames, callees = map[string]int{}, map[string][]string{}
	var function string
	var copies map[asm.Register]bool
	for _, in := range program {
		if in.Symbol() != "" {
			function, copies = in.Symbol(), map[asm.Register]bool{}
		}
		offset, class := 0, in.OpCode.Class()
		switch {
		case in.IsFunctionCall() && !slices.Contains(callees[function], in.Reference()):
			callees[function] = append(callees[function], in.Reference())
		case class == asm.LdXClass && in.Src == asm.RFP, class.IsStore() && in.Dst == asm.RFP:
			offset = int(in.Offset)
		case in.OpCode == asm.Add.Op(asm.ImmSource) && copies[in.Dst]:
			offset = int(in.Constant)
		}
		if class.IsALU() || class.IsLoad() {
			copies[in.Dst] = in.OpCode == asm.Mov.Op(asm.RegSource) && in.Src == asm.RFP
		}
		frames[function] = max(frames[function], -offset)
	}
	return frames, callees
}

// Later kernels round frames less, so only this shows without an emulator that Linux 6.1 would refuse a program.
func TestTheDeepestCallsFitTheStackOfTheOldestKernel(t *testing.T) {
	const limit, granule = 512, 32
	spec, err := loadBpf()
	check(t, err)
	for name, program := range spec.Programs {
		frames, callees := stackFrames(program.Instructions)
		var deepest func(function string) (size int, chain string)
		deepest = func(function string) (size int, chain string) {
			for _, callee := range callees[function] {
				if below, rest := deepest(callee); below > size {
					size, chain = below, rest
				}
			}
			frame := (max(frames[function], 1) + granule - 1) / granule * granule
			return frame + size, fmt.Sprint(" ", function, ":", frame, chain)
		}
		size, chain := deepest(name)
		t.Logf("%d octets:%s", size, chain)
		if size > limit {
			t.Errorf("%s needs %d octets of stack, and has %d", name, size, limit)
		}
	}
}

func TestStackFramesAreMeasured(t *testing.T) {
	frames, callees := stackFrames(asm.Instructions{
		asm.StoreImm(asm.RFP, -8, 0, asm.Word).WithSymbol("caller"),
		asm.Mov.Reg(asm.R1, asm.RFP),
		asm.Add.Imm(asm.R1, -40),
		asm.Mov.Imm(asm.R1, 0),
		asm.Add.Imm(asm.R1, -400), // no longer an address
		asm.Call.Label("callee"),
		asm.LoadMem(asm.R0, asm.RFP, -24, asm.DWord).WithSymbol("callee"),
	})
	if frames["caller"] != 40 || frames["callee"] != 24 || !slices.Equal(callees["caller"], []string{"callee"}) {
		t.Errorf("got the frames %v and the calls %v", frames, callees)
	}
}
