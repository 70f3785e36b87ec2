package doctor

import (
	"cmp"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/vishvananda/netlink"

	"hopon/datapath"
	"hopon/internal/nic"
)

// nativeDrivers have XDP in Linux 6.1. From 6.3 on, a driver says so itself.
var nativeDrivers = strings.Fields(`atlantic bnxt_en cpsw cpsw-switch ena fsl_dpa fsl_dpaa2_eth fsl_enetc funeth hv_netvsc i40e ice igb igc ixgbe
	ixgbevf mana mlx4_en mlx5_core mtk_soc_eth mvneta mvpp2 netsec nfp nicvf qede rvu-nicpf sfc sfc_siena st_gmac st_mac100 tun vif virtio_net`)

// notNative reports an obstacle to native XDP on a port.
func (e *exam) notNative(p port, format string, args ...any) *Finding {
	cause := fmt.Sprintf(format, args...)
	e.hindered[p.name()] = true
	if e.Datapath.XDPMode == datapath.XDPNative {
		return e.report(severityFatal, "%s, so --xdp-mode native fails on %q", cause, p.name())
	}
	return e.report(severityWarning, "%s, so %q takes the slower fallback mode", cause, p.name())
}

// eachHopeful visits the devices of the ports that should get native XDP, and are not known to have it.
func (e *exam) eachHopeful(visit func(port, *device)) {
	for _, p := range e.ports {
		if p.hooked && e.Datapath.XDPMode != datapath.XDPFallback && !e.counters.inMode(p, "native") {
			for _, d := range e.stack(p.device) {
				visit(p, d)
			}
		}
	}
}

func (e *exam) checkDrivers() error {
	e.eachHopeful(func(p port, d *device) {
		features := nic.XDPFeaturesOf(d.Attrs().Index)
		switch bond, isBond := d.Link.(*netlink.Bond); {
		case isBond:
			modes := []netlink.BondMode{netlink.BOND_MODE_BALANCE_RR, netlink.BOND_MODE_ACTIVE_BACKUP, netlink.BOND_MODE_BALANCE_XOR, netlink.BOND_MODE_802_3AD}
			if !slices.Contains(modes, bond.Mode) {
				e.notNative(p, "the bond %q is in mode %v", d.name(), bond.Mode).advise("make it anew in one of the modes %v", modes)
			}
		case d.Type() == "vlan":
			if d.Attrs().NetNsID >= 0 {
				e.notNative(p, "the parent of the VLAN %q is in another namespace", d.name()).advise("give the UPF the parent too, or a NIC of its own")
			} else if d.name() != p.name() || d.Link.(*netlink.Vlan).VlanProtocol != netlink.VLAN_PROTOCOL_8021Q {
				e.notNative(p, "the VLAN %q is an outer one", d.name()).advise("use a single 802.1Q tag, or give --xdp-mode fallback")
			}
		case d.Type() == "veth":
			if features == 0 && e.Datapath.XDPMode == datapath.XDPAuto {
				e.notNative(p, "this kernel cannot tell whether the far end of the veth %q takes XDP's frames", d.name()).
					advise("turn GRO on there, and give --xdp-mode native")
			}
		case features&nic.XDPRedirects == 0 && (!kernelBefore(6, 3) || !slices.Contains(nativeDrivers, d.driver)):
			e.notNative(p, "the driver %s of %q has no native XDP", cmp.Or(d.driver, d.Type()), d.name()).
				advise("use a NIC whose driver has, or give --xdp-mode fallback")
		}
	})
	return nil
}

func (e *exam) checkQueues() error {
	e.eachHopeful(func(p port, d *device) {
		own := d.channels
		if far := e.farEndOf(d); far != nil && own.RxCount < far.channels.TxCount {
			e.notNative(p, "the veth %q has %d receive queues, and its far end sends on %d", d.name(), own.RxCount, far.channels.TxCount).
				mend(far.command("ethtool", "-L", far.name(), "tx", own.RxCount)...)
		}
		if d.driver == "ena" && own.MaxCombined > 1 && 2*own.CombinedCount > own.MaxCombined {
			e.notNative(p, "XDP needs half of the %d queues of %q", own.MaxCombined, d.name()).mend("ethtool", "-L", d.name(), "combined", own.MaxCombined/2)
		}
	})
	cpus, err := ebpf.PossibleCPU()
	for _, p := range e.ports {
		if p.hooked && err == nil {
			for _, d := range e.stack(p.device) {
				e.checkSpread(d, cpus)
			}
		}
	}
	return err
}

// checkSpread looks for queues that keep the work on too few CPUs.
func (e *exam) checkSpread(d *device, possibleCPUs int) {
	used, most := int(d.channels.CombinedCount), int(d.channels.MaxCombined)
	if d.driver == "virtio_net" && e.Datapath.XDPMode != datapath.XDPFallback {
		if d.hasXDP() && used > possibleCPUs {
			used -= possibleCPUs // XDP's own are counted too
		}
		if used+possibleCPUs > most {
			e.report(severityWarning, "%q has no queue to spare for each CPU, so XDP sends under a lock", d.name()).
				advise("have the hypervisor give it %d queues, and not %d", 2*possibleCPUs, most)
			return
		}
		most -= possibleCPUs
	}
	if d.driver == "ena" {
		most /= 2
	}
	if better := min(most, runtime.NumCPU()); used == 1 && better > 1 {
		e.report(severityWarning, "%q receives on one queue, and so on one CPU", d.name()).mend("ethtool", "-L", d.name(), "combined", better).
			advise("before the UPF starts")
	}
}

func (e *exam) checkOffloads() error {
	e.eachHopeful(func(p port, d *device) {
		// A bond's are its members'.
		if d.Type() != "vlan" && d.Type() != "bond" && p.Type() == "vlan" && d.offloads["rx-vlan-hw-parse"].Active {
			e.turnOff(e.notNative(p, "%q strips VLAN tags before XDP sees them", d.name()), d, "rx-vlan-hw-parse")
		}
		// XDP turns a virtio NIC's offloads off itself, if the hypervisor lets it.
		if merges := d.offloads["rx-gro-hw"]; d.driver == "virtio_net" && merges.Active && !merges.Available {
			e.notNative(p, "the hypervisor merges packets for %q, and does not let the guest turn that off", d.name()).
				advise("give the device ctrl_guest_offloads=on, or guest_csum=off,guest_tso4=off,guest_tso6=off,guest_ecn=off,guest_ufo=off")
		} else if d.offloads["rx-lro"].Active {
			e.turnOff(e.notNative(p, "%q merges packets by LRO", d.name()), d, "rx-lro")
		}
		if d.Type() == "veth" {
			e.checkFarEnd(p, d)
		}
	})
	return nil
}

func (e *exam) turnOff(f *Finding, d *device, offload string) {
	if d.offloads[offload].Available {
		f.mend("ethtool", "-K", d.name(), offload, "off")
	} else {
		f.advise("its driver cannot turn %s off", offload)
	}
}

// checkFarEnd wants GRO there, without which a veth discards the frames that XDP sends.
func (e *exam) checkFarEnd(p port, d *device) {
	features := nic.XDPFeaturesOf(d.Attrs().Index)
	if features&nic.XDPTransmits != 0 {
		return
	}
	const cause = "the far end of the veth %q takes no frames from XDP without GRO"
	switch far := e.farEndOf(d); {
	case far == nil && features != 0:
		e.notNative(p, cause, d.name()).advise("in the namespace where it is interface %d, run `ethtool -K DEV gro on` while it is up", d.Attrs().ParentIndex)
	case far == nil || far.hasXDP():
	case !far.offloads["rx-gro"].Active:
		e.notNative(p, cause, d.name()).mend(far.command("ethtool", "-K", far.name(), "gro", "on")...)
	case features != 0 && d.Attrs().OperState == netlink.OperUp:
		e.notNative(p, "GRO was turned on at the far end of the veth %q while that was down, which the kernel overlooks", d.name()).
			mend(far.command("ethtool", "-K", far.name(), "gro", "off")...).mend(far.command("ethtool", "-K", far.name(), "gro", "on")...)
	}
}
