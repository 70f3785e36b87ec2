package datapath

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"hopon/internal/nic"
)

// singleBuffer is about the largest MTU whose frames drivers keep in one page.
const singleBuffer = 3000

// hooks are where the programs are attached. Only reconciliations use them, and captures under the tap's lock. Keys are
// interfaces' indexes.
type hooks struct {
	native     map[int]*nativeHook
	proxyVeths map[int]*proxyVeth
	refusals   map[int]refusal
	veths      map[int]nic.XDPFeatures // whose far ends decide the mode, as last seen
	told       map[int]string
}

type nativeHook struct {
	link    link.Link
	program *program
	wanted  bool // by the latest reconciliation
	tapped  bool // a capture's wrapper may be in the place of its program
}

// A refusal is remembered while its circumstances last, since each try may reset the NIC.
type refusal struct {
	circumstances string
	reason        error
}

// roleOf is what XDP takes from a port.
func (d *Datapath) roleOf(p *port) (role bpfRole) {
	if p.tunnel && isEthernet(p.link) {
		role |= bpfRoleROLE_TUNNEL
	}
	if p.instances != 0 && !d.cfg.KernelN6() {
		role |= bpfRoleROLE_N6
	}
	return role
}

// programFor picks the fastest that can serve a port, which shares its hook only if there are tags.
func (d *Datapath) programFor(p *port, tagged bool) string {
	role := d.roleOf(p)
	if tagged || role&bpfRoleROLE_N6 != 0 && p.instances != 1 {
		return bpfProgHoponTrunk
	}
	return plainPrograms[role]
}

// carrierOf returns the interface whose driver sees a port's frames first, and their VLAN ID there.
func (s *reconciliation) carrierOf(p *port) (netlink.Link, int) {
	vlan, ok := p.link.(*netlink.Vlan)
	if ok && vlan.VlanProtocol == netlink.VLAN_PROTOCOL_8021Q && vlan.VlanId != 0 && vlan.NetNsID < 0 && s.link(vlan.ParentIndex) != nil {
		return s.link(vlan.ParentIndex), vlan.VlanId
	}
	return p.link, 0
}

// devicesOf returns a bond's members, or else the interface itself.
func (s *reconciliation) devicesOf(carrier netlink.Link) []netlink.Link {
	if carrier.Type() != "bond" {
		return []netlink.Link{carrier}
	}
	return slices.DeleteFunc(slices.Clone(s.links), func(l netlink.Link) bool { return l.Attrs().MasterIndex != carrier.Attrs().Index })
}

// checkNoOtherUPF refuses to share a port: the two would take each other's packets.
func (d *Datapath) checkNoOtherUPF(s *reconciliation, p *port) error {
	const remedy = "stop that UPF, or, if it has gone, start with its --pin-dir"
	carrier, _ := s.carrierOf(p)
	if id, name := d.foreignProgram(carrier); strings.HasPrefix(name, namePrefix+"_") {
		return fmt.Errorf("XDP program %d of another UPF is already on %q: %s", id, carrier.Attrs().Name, remedy)
	}
	if filter := d.host.Filter(p.link, namePrefix); filter != nil && filter.Name != d.ownedResources.name() {
		return fmt.Errorf("the tc filter %s of another UPF is already on %q: %s", filter.Name, p.name(), remedy)
	}
	return nil
}

// foreignProgram returns the XDP program on an interface, unless that is this UPF's.
func (d *Datapath) foreignProgram(l netlink.Link) (id uint32, name string) {
	xdp, own := l.Attrs().Xdp, d.hooks.native[l.Attrs().Index]
	if xdp == nil || !xdp.Attached || own != nil && (own.program.id == xdp.ProgId || d.observers.tap.wraps(xdp.ProgId)) {
		return 0, ""
	}
	name = "unknown"
	if p, err := ebpf.NewProgramFromID(ebpf.ProgramID(xdp.ProgId)); err == nil {
		if info, err := p.Info(); err == nil {
			name = info.Name
		}
		_ = p.Close()
	}
	return xdp.ProgId, name
}

// attachPorts gives each port the best mode that works. Hooks that are no longer wanted stay until retireHooks.
func (d *Datapath) attachPorts(s *reconciliation, all *ports) {
	d.observers.tap.mu.Lock()
	defer d.observers.tap.mu.Unlock()
	clear(d.hooks.veths)
	for index, hook := range d.hooks.native {
		// An interface may have been made anew, with the same index.
		if l := s.link(index); l == nil || l.Attrs().Xdp == nil || !l.Attrs().Xdp.Attached {
			d.detach(index)
		}
		hook.wanted = false
	}
	for _, in := range d.instances.all {
		if err := d.attachOwn(in.veth, bpfProgHoponLoop); err != nil {
			s.fail(err)
		}
		s.entries = append(s.entries, portEntry{link: in.veth.inner.Attrs().Index, instances: all.neighboursOf(slices.Index(d.instances.all, in))})
	}
	groups := map[netlink.Link][]*port{}
	for _, p := range all.all {
		switch {
		case d.roleOf(p) != 0:
			p.reason = d.checkNoOtherUPF(s, p)
			if p.reason != nil {
				s.fail(p.reason)
				continue
			}
			carrier, _ := s.carrierOf(p)
			groups[carrier] = append(groups[carrier], p)
		case p.tunnel:
			d.setMode(p, modeSocket, errors.New("GTP-U on an interface that is not Ethernet takes the slow path"))
		case p.instances != 0:
			d.setMode(p, modeKernel, nil)
		}
	}
	for carrier, group := range groups {
		reason := d.attachNatively(s, carrier, group)
		for _, p := range group {
			if reason == nil {
				d.setMode(p, modeNative, nil)
			} else if d.cfg.XDPMode == XDPNative {
				p.reason = fmt.Errorf("no native XDP on %q, which --xdp-mode demands: %w", p.name(), reason)
				s.fail(p.reason)
			} else if err := d.attachProxyVeth(s, p); err != nil {
				p.reason = fmt.Errorf("%q has no native XDP (%w), and no fallback: %w", p.name(), reason, err)
				s.fail(p.reason)
			} else {
				d.setMode(p, modeFallback, reason)
			}
		}
	}
}

// neighboursOf returns the instances that share a port with one.
func (p *ports) neighboursOf(instance int) (all uint16) {
	for _, port := range p.onN6(instance) {
		all |= port.instances
	}
	return all
}

// setMode logs a port's mode, and why, whenever either changes.
func (d *Datapath) setMode(p *port, mode portMode, reason error) {
	p.mode, p.reason = mode, reason
	text := fmt.Sprint(p.name(), mode, reason)
	if d.hooks.told[p.index()] == text {
		return
	}
	d.hooks.told[p.index()] = text
	event := d.log.Info()
	if reason != nil && d.cfg.XDPMode != XDPFallback {
		event = d.log.Warn()
	}
	event.Str("interface", p.name()).Str("mode", string(mode)).AnErr("reason", reason).Bool("gtpu", p.tunnel).Bool("n6", p.instances != 0).Msg("attached")
}

// attachNatively serves the ports of one carrier, or returns why it cannot.
func (d *Datapath) attachNatively(s *reconciliation, carrier netlink.Link, group []*port) error {
	index, devices := carrier.Attrs().Index, s.devicesOf(carrier)
	var tagged, behindVeth bool
	for _, p := range group {
		tagged = tagged || p.link != carrier
		behindVeth = behindVeth || d.roleOf(p)&bpfRoleROLE_N6 != 0 && slices.ContainsFunc(devices, isVeth)
	}
	if err := d.findObstacle(carrier, devices, s.hasVLANs(carrier)); err != nil {
		return err
	}
	circumstances := func() string {
		text := fmt.Sprint(carrier.Attrs().MTU, carrier.Attrs().Flags&net.FlagUp)
		for _, l := range devices {
			text += fmt.Sprint(l.Attrs().Index, d.host.Offloads(l.Attrs().Name))
		}
		return text
	}
	if before, ok := d.hooks.refusals[index]; ok && before.circumstances == circumstances() {
		return before.reason
	}
	err := d.attach(carrier, variant{d.programFor(group[0], tagged), behindVeth})
	for i := 0; err == nil && i < len(devices); i++ {
		if err = d.checkTransmits(devices[i]); err != nil {
			d.detach(index) // at once, since a program can change the offloads
		}
	}
	delete(d.hooks.refusals, index)
	if err != nil {
		d.hooks.refusals[index] = refusal{circumstances(), err}
		return err
	}
	for _, p := range group {
		p.egress = index
		_, p.tag = s.carrierOf(p)
		for _, l := range devices {
			if l != p.link {
				s.entries = append(s.entries, portEntry{link: l.Attrs().Index, vlan: p.tag, role: d.roleOf(p), instances: p.instances})
			}
		}
	}
	return nil
}

// hasVLANs counts those that are no ports too: without its tag, their traffic would pass for the carrier's.
func (s *reconciliation) hasVLANs(carrier netlink.Link) bool {
	return slices.ContainsFunc(s.links, func(l netlink.Link) bool {
		return l.Type() == "vlan" && l.Attrs().NetNsID < 0 && l.Attrs().ParentIndex == carrier.Attrs().Index
	})
}

func isVeth(l netlink.Link) bool { return l.Type() == "veth" }

// findObstacle looks for what would let a program attach and then fail.
func (d *Datapath) findObstacle(carrier netlink.Link, devices []netlink.Link, tagged bool) error {
	if d.cfg.XDPMode == XDPFallback {
		return errors.New("--xdp-mode asks for it")
	}
	if id, name := d.foreignProgram(carrier); name != "" {
		return fmt.Errorf("XDP program %d (%s) is already on %q, and stays there: stop what attached it", id, name, carrier.Attrs().Name)
	}
	for _, l := range devices {
		name := l.Attrs().Name
		if isVeth(l) {
			const remedy = "run `ethtool -K DEV gro on` at its other end, once that is up"
			features := d.host.XDPFeatures(l.Attrs().Index)
			d.hooks.veths[l.Attrs().Index] = features
			if features == 0 && d.cfg.XDPMode != XDPNative && !nic.TellsXDPFeatures() {
				return fmt.Errorf("this kernel cannot tell whether the veth %q delivers frames from XDP: %s, and give --xdp-mode native", name, remedy)
			} else if features != 0 && features&nic.XDPTransmits == 0 {
				return fmt.Errorf("the veth %q would discard frames from XDP: %s", name, remedy)
			}
		}
		if tagged && d.host.Offloads(name)["rx-vlan-hw-parse"] {
			return fmt.Errorf("%q removes VLAN tags before XDP sees them: run `ethtool -K %s rxvlan off`", name, name)
		}
	}
	return nil
}

// checkTransmits comes after attaching, since only then do most drivers take redirected frames.
func (d *Datapath) checkTransmits(device netlink.Link) error {
	switch features := d.host.XDPFeatures(device.Attrs().Index); {
	case features == 0:
	case features&nic.XDPTransmits == 0:
		return fmt.Errorf("the driver of %q does not send frames that XDP redirects to it", device.Attrs().Name)
	case features&nic.XDPTransmitsJumbo == 0 && device.Attrs().MTU > singleBuffer:
		return fmt.Errorf("the driver of %q does not send XDP frames of several buffers: lower its MTU to %d", device.Attrs().Name, singleBuffer)
	}
	return nil
}

// farEndsChanged is asked now and then, since the kernel does not tell of it.
func (d *Datapath) farEndsChanged() bool {
	for index, before := range d.hooks.veths {
		if d.host.XDPFeatures(index)&nic.XDPTransmits != before&nic.XDPTransmits {
			return true
		}
	}
	return false
}

func (d *Datapath) attachOwn(v veth, name string) error {
	err := d.attach(v.inner, variant{name: name})
	if errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("the UPF's own veth %q has been deleted: restart the UPF", v.outer.Attrs().Name)
	}
	return err
}

// attach puts a program on an interface in native mode, or exchanges the UPF's own there.
func (d *Datapath) attach(device netlink.Link, v variant) error {
	p, err := d.program(v)
	if err != nil {
		return err
	}
	index := device.Attrs().Index
	hook := d.hooks.native[index]
	if hook == nil {
		hook = &nativeHook{program: p}
		err := d.host.Do(func() (err error) {
			hook.link, err = link.AttachXDP(link.XDPOptions{Program: p.Program, Interface: index, Flags: link.XDPDriverMode})
			return err
		})
		if err != nil {
			if explained := d.host.ExplainRefusal(device, p.FD()); explained != nil {
				err = explained
			}
			return fmt.Errorf("the driver of %q says: %w", device.Attrs().Name, err)
		}
		if err := d.pins.pin(hook.link, index); err != nil {
			return errors.Join(err, hook.link.Close())
		}
		d.hooks.native[index] = hook
	} else if hook.program != p {
		if err := d.whenReady(func() error { return hook.link.Update(p.Program) }); err != nil {
			return err
		}
	}
	hook.program, hook.wanted = p, true
	return nil
}

func (d *Datapath) detach(index int) {
	d.warnOf(detachLink(d.hooks.native[index].link), "cannot detach XDP")
	delete(d.hooks.native, index)
}

// retireHooks runs once no packet is sent their way any more.
func (d *Datapath) retireHooks(s *reconciliation, all *ports) {
	d.observers.tap.mu.Lock()
	defer d.observers.tap.mu.Unlock()
	for index, hook := range d.hooks.native {
		if !hook.wanted {
			d.detach(index)
		}
	}
	d.warnOf(d.retap(), "cannot exchange the program for a capture")
	for index := range d.hooks.proxyVeths {
		if p := all.byIndex(index); p == nil || p.mode != modeFallback {
			d.removeProxyVeth(s, index)
		}
	}
	for index := range d.hooks.told {
		if all.byIndex(index) == nil {
			delete(d.hooks.told, index)
		}
	}
	for index := range d.hooks.refusals {
		if s.link(index) == nil {
			delete(d.hooks.refusals, index)
		}
	}
}

// closeHooks leaves them attached.
func (d *Datapath) closeHooks() error {
	err := d.observers.close()
	for _, hook := range d.hooks.native {
		err = errors.Join(err, hook.link.Close())
	}
	return err
}
