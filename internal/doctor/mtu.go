package doctor

import (
	"net/netip"
	"os"
	"slices"

	"hopon/internal/nic"
)

// onePageMTU leaves room for XDP's headroom, and for the tunnel, in a page of 4 KiB.
const onePageMTU = 3000

func (e *exam) checkMTUs() error {
	e.eachHopeful(func(p port, d *device) {
		if d.Attrs().MTU > nativeMTU(d) {
			// A bond passes its MTU on to its members, and a parent to its VLANs.
			stack := e.stack(p.device)
			top := stack[slices.IndexFunc(stack, func(d *device) bool { return d.Type() != "vlan" })]
			e.notNative(p, "the driver of %q has no XDP at an MTU of %d", d.name(), d.Attrs().MTU).
				mend("ip", "link", "set", "dev", top.name(), "mtu", onePageMTU).advise("if its network can do without jumbo frames")
		}
	})
	for _, p := range slices.Concat(e.present(true), e.present(false)) {
		if far := e.farEndOf(p.device); far != nil && far.Attrs().MTU < p.Attrs().MTU {
			e.report(severityError, "the veth %q has an MTU of %d, and its far end drops what exceeds %d", p.name(), p.Attrs().MTU, far.Attrs().MTU).
				mend(far.command("ip", "link", "set", "dev", far.name(), "mtu", p.Attrs().MTU)...)
		}
	}
	for _, p := range e.present(true) {
		e.checkRoomForTunnel(p)
	}
	return nil
}

// nativeMTU is an upper bound: some drivers stop earlier.
func nativeMTU(d *device) int {
	const virtioHeader, unlimited = 32, 1 << 16
	features := nic.XDPFeaturesOf(d.Attrs().Index)
	if features == 0 && d.driver == "virtio_net" {
		return os.Getpagesize() - virtioHeader
	}
	if features&(nic.XDPRedirects|nic.XDPReceivesJumbo) == nic.XDPRedirects && d.Type() != "bond" {
		return os.Getpagesize()
	}
	return unlimited
}

func (e *exam) checkRoomForTunnel(p port) {
	overhead := 44 // IPv4, UDP, and GTP-U with a PDU Session Container
	if slices.ContainsFunc(e.addressesOf(p), netip.Addr.Is6) {
		overhead += 20
	}
	var widest *device
	for _, d := range e.uplinks() {
		if d.Attrs().Index != p.Attrs().Index && (widest == nil || d.Attrs().MTU > widest.Attrs().MTU) {
			widest = d
		}
	}
	if widest == nil || p.Attrs().MTU >= widest.Attrs().MTU+overhead {
		return
	}
	need := widest.Attrs().MTU + overhead
	f := e.report(severityWarning, "packets of %d octets from %q do not fit the MTU of %q, %d, in a tunnel, and take the slow path",
		widest.Attrs().MTU, widest.name(), p.name(), p.Attrs().MTU)
	for _, d := range slices.Backward(e.stack(p.device)) {
		if d.Attrs().MTU < need && d.Attrs().Slave == nil || d.Attrs().Index == p.Attrs().Index {
			f.mend("ip", "link", "set", "dev", d.name(), "mtu", need)
		}
	}
	if far := e.farEndOf(p.device); far != nil && far.Attrs().MTU < need {
		f.mend(far.command("ip", "link", "set", "dev", far.name(), "mtu", need)...)
	}
	advice := "if the switches and the GTP-U peers there take that too"
	if e.Datapath.MSSClamp {
		advice += "; TCP fits already, by --mss-clamp"
	}
	f.advise("%s", advice)
}
