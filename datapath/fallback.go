package datapath

import (
	"errors"
	"fmt"
	"net"
	"runtime"

	"github.com/vishvananda/netlink"
)

// maxProxyVethQueues bounds how many CPUs serve a port in fallback mode.
const maxProxyVethQueues = 16

// A proxyVeth is the veth on which XDP runs for a port in fallback mode. A tc filter on the port
// sends the UPF's packets there, and one on the veth sends what XDP makes out of the port.
type proxyVeth struct {
	veth
	number int
}

func (d *Datapath) attachProxyVeth(s *reconciliation, p *port) error {
	in := d.hooks.proxyVeths[p.index()]
	if in == nil || s.link(in.outer.Attrs().Index) == nil {
		in = &proxyVeth{number: d.freeProxyVeth()}
		var err error
		name := fmt.Sprint(d.ownedResources.name(), "p", in.number)
		if in.veth, err = d.openVeth(name, net.HardwareAddr{2, 0, 0, 2, 0, byte(in.number)}, min(runtime.NumCPU(), maxProxyVethQueues)); err != nil {
			return err
		}
		d.hooks.proxyVeths[p.index()] = in
		// By this the next run knows its port.
		if err := d.host.LinkSetAlias(in.outer, fmt.Sprint(p.index())); err != nil {
			return err
		}
	}
	if err := errors.Join(d.attachOwn(in.veth, d.programFor(p, false)), d.setFilter(in.outer, bpfProgHoponEmit), d.setFilter(p.link, bpfProgHoponDivert)); err != nil {
		return err
	}
	p.egress = in.inner.Attrs().Index
	s.entries = append(s.entries, portEntry{link: p.egress, role: d.roleOf(p), instances: p.instances}, portEntry{link: in.outer.Attrs().Index, egress: p.index()})
	return nil
}

func (d *Datapath) freeProxyVeth() (number int) {
	taken := map[int]bool{}
	for _, in := range d.hooks.proxyVeths {
		taken[in.number] = true
	}
	for taken[number] {
		number++
	}
	return number
}

func (d *Datapath) setFilter(l netlink.Link, name string) error {
	p, err := d.program(variant{name: name})
	if err != nil {
		return err
	}
	if filter := d.host.Filter(l, d.ownedResources.name()); filter != nil && filter.Id == int(p.id) {
		return nil
	}
	return d.whenReady(func() error { return d.host.SetFilter(l, d.ownedResources.name(), p.FD()) })
}

func (d *Datapath) removeProxyVeth(s *reconciliation, index int) {
	if l := s.link(index); l != nil {
		d.warnOf(d.host.RemoveFilter(l, d.ownedResources.name()), "cannot leave fallback mode")
	}
	d.warnOf(d.host.LinkDel(d.hooks.proxyVeths[index].outer), "cannot remove a veth")
	delete(d.hooks.proxyVeths, index)
}
