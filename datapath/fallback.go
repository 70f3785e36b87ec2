package datapath

import (
	"errors"
	"fmt"
	"net"
	"runtime"

	"github.com/vishvananda/netlink"
)

// maxStandInQueues bounds how many CPUs serve a port in fallback mode.
const maxStandInQueues = 16

// A standIn is the veth on which XDP runs for a port in fallback mode. A tc filter on the port
// sends the UPF's packets there, and one on the veth sends what XDP makes out of the port.
type standIn struct {
	veth
	number int
}

func (d *Datapath) attachStandIn(s *survey, p *port) error {
	in := d.hooks.standIns[p.index()]
	if in == nil || s.link(in.outer.Attrs().Index) == nil {
		in = &standIn{number: d.freeStandIn()}
		var err error
		name := fmt.Sprint(d.footprint.name(), "p", in.number)
		if in.veth, err = d.openVeth(name, net.HardwareAddr{2, 0, 0, 2, 0, byte(in.number)}, min(runtime.NumCPU(), maxStandInQueues)); err != nil {
			return err
		}
		d.hooks.standIns[p.index()] = in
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

func (d *Datapath) freeStandIn() (number int) {
	taken := map[int]bool{}
	for _, in := range d.hooks.standIns {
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
	if filter := d.host.Filter(l, d.footprint.name()); filter != nil && filter.Id == int(p.id) {
		return nil
	}
	return d.whenReady(func() error { return d.host.SetFilter(l, d.footprint.name(), p.FD()) })
}

func (d *Datapath) removeStandIn(s *survey, index int) {
	if l := s.link(index); l != nil {
		d.warnOf(d.host.RemoveFilter(l, d.footprint.name()), "cannot leave fallback mode")
	}
	d.warnOf(d.host.LinkDel(d.hooks.standIns[index].outer), "cannot remove a veth")
	delete(d.hooks.standIns, index)
}
