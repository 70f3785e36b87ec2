package datapath

import "testing"

// The verifier skips code that the settings rule out, so each mode has to be shown to it.
func TestEveryProgramLoads(t *testing.T) {
	r := newRig(t)
	for _, kernel := range []bool{false, true} {
		settings := r.settings
		settings.HasInstances, settings.KernelN6, settings.AnyN6 = true, kernel, kernel
		loaded := &tables{spec: r.spec, settings: settings, programs: map[variant]*program{}}
		check(t, loaded.loadMaps(&r.cfg, r.layout, nil))
		names := []string{bpfProgHoponShared, bpfProgHoponTrunk, bpfProgHoponDivert, bpfProgHoponEmit}
		if kernel {
			names = []string{bpfProgHoponLoop}
		}
		for _, name := range names {
			if _, err := loaded.program(variant{name, true}); err != nil {
				t.Error(err)
			}
		}
		check(t, loaded.close())
	}
}
