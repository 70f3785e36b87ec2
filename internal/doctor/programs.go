package doctor

import (
	"cmp"
	"os"
	"path/filepath"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"

	"hopon/datapath"
)

const otherUPF = "stop that UPF, or give its --pin-dir"

// checkPrograms looks for XDP programs that are not this UPF's.
func (e *exam) checkPrograms() error {
	own := pinnedPrograms(e.Datapath.PinDir)
	for _, p := range e.ports {
		if !p.hooked {
			continue
		}
		filters, _ := netlink.FilterList(p.Link, netlink.HANDLE_MIN_INGRESS) // A kernel without tc has none.
		for _, filter := range filters {
			if f, ok := filter.(*netlink.BpfFilter); ok && strings.HasPrefix(f.Name, "hopon") && f.Name != e.Datapath.Name() {
				e.report(severityFatal, "another UPF's tc filter %s is on %q", f.Name, p.name()).advise(otherUPF)
			}
		}
		for _, d := range e.stack(p.device) {
			if !d.hasXDP() || own[ebpf.ProgramID(d.Attrs().Xdp.ProgId)] {
				continue
			}
			id := ebpf.ProgramID(d.Attrs().Xdp.ProgId)
			name := programName(id)
			if strings.HasPrefix(name, "hopon_") {
				e.report(severityFatal, "another UPF's XDP program %d is on %q", id, d.name()).advise(otherUPF)
				continue
			}
			if e.Datapath.XDPMode == datapath.XDPFallback {
				continue
			}
			f := e.notNative(p, "XDP program %d %q is already on %q", id, name, d.name())
			if held := linkOf(d); held != 0 {
				f.mend("bpftool", "link", "detach", "id", held)
			} else {
				mode := map[uint32]string{nl.XDP_ATTACHED_SKB: "xdpgeneric", nl.XDP_ATTACHED_HW: "xdpoffload"}[d.Attrs().Xdp.AttachMode]
				f.mend("ip", "link", "set", "dev", d.name(), cmp.Or(mode, "xdpdrv"), "off")
			}
			f.advise("once you know that nothing needs it")
		}
	}
	return nil
}

// pinnedPrograms does not lock the directory, so that a UPF can start meanwhile.
func pinnedPrograms(dir string) map[ebpf.ProgramID]bool {
	ids := map[ebpf.ProgramID]bool{}
	entries, _ := os.ReadDir(dir) // The check of the bpffs tells why it fails.
	for _, entry := range entries {
		if l, err := link.LoadPinnedLink(filepath.Join(dir, entry.Name()), nil); err == nil {
			if info, err := l.Info(); err == nil {
				ids[info.Program] = true
			}
			_ = l.Close()
		}
	}
	return ids
}

// programName is empty without CAP_SYS_ADMIN.
func programName(id ebpf.ProgramID) string {
	program, err := ebpf.NewProgramFromID(id)
	if err != nil {
		return ""
	}
	defer func() { _ = program.Close() }()
	info, err := program.Info()
	if err != nil {
		return ""
	}
	return info.Name
}

// linkOf returns the BPF link that holds a device's program, which ip(8) cannot remove, or zero.
func linkOf(d *device) link.ID {
	var links link.Iterator
	defer links.Close()
	for links.Next() {
		info, err := links.Link.Info()
		if err == nil && info.XDP() != nil && int(info.XDP().Ifindex) == d.Attrs().Index && uint32(info.Program) == d.Attrs().Xdp.ProgId {
			return info.ID
		}
	}
	return 0
}
