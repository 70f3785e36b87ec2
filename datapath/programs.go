package datapath

import (
	"sync"

	"github.com/cilium/ebpf"
)

// object is read once, which takes a tenth of a start. Copy a part before changing it.
var object = sync.OnceValues(func() (*ebpf.CollectionSpec, error) {
	spec, err := loadBpf()
	if err == nil {
		reachDirectly(spec)
	}
	return spec, err
})

// A variant is a program with the settings that depend on its port.
type variant struct {
	name       string
	behindVeth bool
}

// plainPrograms are for ports without VLANs or Network Instances.
var plainPrograms = map[bpfRole]string{
	bpfRoleROLE_TUNNEL: bpfProgHoponTunnel, bpfRoleROLE_N6: bpfProgHoponN6, bpfRoleROLE_TUNNEL | bpfRoleROLE_N6: bpfProgHoponShared,
}

// roleOfProgram returns zero for one that learns it from each frame.
func roleOfProgram(name string) bpfRole {
	for role, plain := range plainPrograms {
		if plain == name {
			return role
		}
	}
	return 0
}

type program struct {
	*ebpf.Program
	id uint32
}

// withoutPrograms returns a copy of the object that has only its maps and variables.
func (t *tables) withoutPrograms() *ebpf.CollectionSpec {
	bare := *t.spec
	bare.Programs = map[string]*ebpf.ProgramSpec{}
	return bare.Copy()
}

// program loads a variant when it is first needed, since the verifier takes its time.
// All share the maps.
func (t *tables) program(v variant) (*program, error) {
	if p := t.programs[v]; p != nil {
		return p, nil
	}
	spec, settings := t.withoutPrograms(), t.settings
	names := []string{v.name}
	if t.spreads(v.name) {
		names = []string{bpfProgHoponSpread, bpfProgHoponTake}
		spec.Maps[bpfMapCpuQueues].MaxEntries = uint32(settings.SpreadCpus[settings.SpreadCount-1]) + 1
	}
	for _, name := range names {
		spec.Programs[name] = t.spec.Programs[name].Copy()
	}
	settings.BehindVeth, settings.Role = v.behindVeth, uint8(roleOfProgram(v.name))
	if err := spec.Variables[bpfVarSettings].Set(settings); err != nil {
		return nil, err
	}
	loaded, err := ebpf.NewCollectionWithOptions(spec, ebpf.CollectionOptions{MapReplacements: t.shared})
	if err != nil {
		return nil, explainLoad(err, len(t.cells))
	}
	defer loaded.Close()
	if t.spreads(v.name) {
		if err := t.openQueues(loaded); err != nil {
			return nil, err
		}
	}
	info, err := loaded.Programs[names[0]].Info()
	if err != nil {
		return nil, err
	}
	id, _ := info.ID()
	t.programs[v] = &program{loaded.DetachProgram(names[0]), uint32(id)}
	return t.programs[v], nil
}
