package datapath

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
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

// Later kernels round frames less, so only this shows without an emulator that Linux 6.1 would refuse a program.
func TestTheDeepestCallsFitTheStackOfTheOldestKernel(t *testing.T) {
	const name, limit, granule = bpfProgHoponShared, 512, 32 // no other entry has so large a frame
	r := newRig(t)
	spec, settings := r.withoutPrograms(), r.settings
	spec.Programs[name], settings.BehindVeth = r.spec.Programs[name], true
	check(t, spec.Variables[bpfVarSettings].Set(settings))
	loaded, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: r.shared, Programs: ebpf.ProgramOptions{LogLevel: ebpf.LogLevelStats}})
	check(t, err)
	defer loaded.Close()
	depths := strings.Split(regexp.MustCompile(`stack depth (\S+)`).FindStringSubmatch(loaded.Programs[name].VerifierLog)[1], "+")

	frames, callees, function := map[string]int{}, map[string][]string{}, ""
	for _, instruction := range spec.Programs[name].Instructions {
		if instruction.Symbol() != "" {
			depth, err := strconv.Atoi(depths[len(frames)])
			check(t, err)
			function = instruction.Symbol()
			frames[function] = (max(depth, 1) + granule - 1) / granule * granule
		}
		if instruction.IsFunctionCall() && !slices.Contains(callees[function], instruction.Reference()) {
			callees[function] = append(callees[function], instruction.Reference())
		}
	}
	var descend func(function, chain string, size int)
	descend = func(function, chain string, size int) {
		if chain, size = fmt.Sprint(chain, " ", function, ":", frames[function]), size+frames[function]; size > limit {
			t.Errorf("%d octets:%s", size, chain)
		}
		for _, callee := range callees[function] {
			descend(callee, chain, size)
		}
	}
	descend(name, "", 0)
}
