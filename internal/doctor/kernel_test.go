package doctor

import (
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/google/go-cmp/cmp"

	"hopon/internal/lab/labtest"
)

func TestTheProbesAreForWhatTheDatapathUses(t *testing.T) {
	spec, err := ebpf.LoadCollectionSpec("../../datapath/bpf_bpfel.o")
	labtest.Check(t, err)
	used := map[string]bool{ebpf.ArrayOfMaps.String(): true} // made in Go, for grace periods
	for _, m := range spec.Maps {
		used[m.Type.String()] = true
	}
	for _, p := range spec.Programs {
		for _, i := range p.Instructions {
			if i.IsBuiltinCall() {
				used[p.Type.String()+" "+asm.BuiltinFunc(i.Constant).String()] = true
			}
		}
	}
	probed := map[string]bool{}
	for _, kind := range mapTypes {
		probed[kind.String()] = true
	}
	for kind, list := range helpers {
		for _, helper := range list {
			probed[kind.String()+" "+helper.String()] = true
		}
	}
	if diff := cmp.Diff(used, probed); diff != "" {
		t.Errorf("correct the lists in kernel.go (-used +probed):\n%s", diff)
	}
}
