package datapath

import (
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
