package doctor

import (
	"errors"
	"os"

	"github.com/google/nftables"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/datapath"
)

// checkModules tries what the UPF will make, in a namespace that ends with the check.
func (e *exam) checkModules() error {
	need := func(severity, module, purpose string, err error) bool {
		if err != nil {
			e.report(severity, "the kernel has no %s, which %s needs: %v", module, purpose, err).mend("modprobe", module)
		}
		return err == nil
	}
	if !capable(1 << unix.CAP_SYS_ADMIN) {
		return errors.New("trying modules in a namespace of its own needs cap_sys_admin")
	}
	return inNamespace(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() error {
		need(severityFatal, "veth", "the slow path", netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "a"}, PeerName: "b"}))
		if e.Datapath.NAT {
			_, err := new(nftables.Conn).ListTables()
			need(severityFatal, "nf_tables", "--nat", err)
		}
		if e.Datapath.XDPMode != datapath.XDPNative {
			severity := severityWarning
			if e.Datapath.XDPMode == datapath.XDPFallback {
				severity = severityFatal
			}
			const loopback = 1
			clsact := &netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{LinkIndex: loopback, Parent: netlink.HANDLE_CLSACT}}
			if need(severity, "sch_ingress", "fallback mode", netlink.QdiscAdd(clsact)) {
				// Without a program the classifier refuses too, but in other words.
				attrs := netlink.FilterAttrs{LinkIndex: loopback, Parent: netlink.HANDLE_MIN_INGRESS, Protocol: unix.ETH_P_ALL}
				if err := netlink.FilterAdd(&netlink.BpfFilter{FilterAttrs: attrs, Fd: -1}); errors.Is(err, os.ErrNotExist) {
					need(severity, "cls_bpf", "fallback mode", err)
				}
			}
		}
		return nil
	})
}
