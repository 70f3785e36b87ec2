package doctor

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/features"
	"golang.org/x/sys/unix"
)

// What the datapath uses. A test compares these with its programs.
var (
	mapTypes = []ebpf.MapType{ebpf.Array, ebpf.ArrayOfMaps, ebpf.CPUMap, ebpf.Hash, ebpf.LPMTrie, ebpf.PerCPUArray, ebpf.RingBuf}
	helpers  = map[ebpf.ProgramType][]asm.BuiltinFunc{
		ebpf.XDP: {
			asm.FnCsumDiff, asm.FnFibLookup, asm.FnGetSmpProcessorId, asm.FnJiffies64, asm.FnKtimeGetNs, asm.FnMapLookupElem,
			asm.FnRedirect, asm.FnRedirectMap, asm.FnRingbufOutput, asm.FnRingbufQuery, asm.FnSkLookupUdp, asm.FnSkRelease,
			asm.FnSkcLookupTcp, asm.FnXdpAdjustHead,
			asm.FnXdpAdjustTail, asm.FnXdpGetBuffLen, asm.FnXdpLoadBytes, asm.FnXdpStoreBytes,
		},
		ebpf.SchedCLS: {asm.FnMapLookupElem, asm.FnRedirect, asm.FnSkbLoadBytes},
	}
)

const newerKernel = "boot Linux 6.1 or later, built with CONFIG_BPF_SYSCALL"

func kernelRelease() string {
	var name unix.Utsname
	_ = unix.Uname(&name) // It fails only on a bad pointer.
	return unix.ByteSliceToString(name.Release[:])
}

func kernelBefore(major, minor int) bool {
	var has [2]int
	_, err := fmt.Sscanf(kernelRelease(), "%d.%d", &has[0], &has[1])
	return err == nil && (has[0] < major || has[0] == major && has[1] < minor)
}

// checkKernel lets the probes decide, since vendors add features to old versions.
func (e *exam) checkKernel() error {
	if kernelBefore(6, 1) {
		e.report(severityWarning, "Linux %s is older than 6.1, and its verifier may refuse the program", kernelRelease()).advise(newerKernel)
	}
	if len(missingCapabilities()) > 0 {
		return errors.New("probing BPF needs the capabilities that the UPF does")
	}
	switch err := loadProgram(0, asm.Mov.Imm(asm.R0, 0)); {
	case errors.Is(err, os.ErrPermission):
		e.report(severityFatal, "loading BPF is forbidden in spite of the capabilities, by seccomp, a security module or a user namespace").
			advise("run as the host's root, or in a container with --privileged")
		return nil
	case err != nil:
		e.report(severityFatal, "Linux %s cannot load any XDP program: %v", kernelRelease(), err).advise(newerKernel)
		return nil
	}
	var missing []string
	need := func(feature string, err error) {
		if err != nil {
			missing = append(missing, feature)
		}
	}
	need("multi-buffer XDP", loadProgram(unix.BPF_F_XDP_HAS_FRAGS, asm.Mov.Imm(asm.R0, 0)))
	need("atomic fetch instructions", loadProgram(0,
		asm.Mov.Imm(asm.R0, 0), asm.StoreMem(asm.RFP, -8, asm.R0, asm.DWord), asm.FetchAdd.Mem(asm.RFP, asm.R0, asm.DWord, -8)))
	need("arrays that can be mapped into memory", features.HaveMapFlag(features.BPF_F_MMAPABLE))
	for _, kind := range mapTypes {
		need("the map type "+kind.String(), features.HaveMapType(kind))
	}
	for _, kind := range []ebpf.ProgramType{ebpf.XDP, ebpf.SchedCLS} {
		for _, helper := range helpers[kind] {
			need(fmt.Sprintf("the helper %v for %v", helper, kind), features.HaveProgramHelper(kind, helper))
		}
	}
	if missing != nil {
		e.report(severityFatal, "Linux %s lacks %s", kernelRelease(), strings.Join(missing, ", ")).advise(newerKernel)
	}
	return nil
}

func loadProgram(flags uint32, body ...asm.Instruction) error {
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.XDP, Flags: flags, Instructions: append(body, asm.Return())})
	if err != nil {
		return err
	}
	return program.Close()
}
