package datapath

import (
	"errors"
	"fmt"

	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"
)

// checkPortsAreFree runs before anything on the host is changed.
func (d *Datapath) checkPortsAreFree() error {
	for _, p := range d.ports.all {
		current, err := d.host.LinkByIndex(p.index())
		if err != nil {
			return fmt.Errorf("read interface %q: %w", p.name(), err)
		}
		if xdp := current.Attrs().Xdp; xdp != nil && xdp.Attached && !p.loopback() {
			return fmt.Errorf("XDP program %d is already on %q: stop what put it there, or, if a UPF left it, start with that UPF's --pin-dir",
				xdp.ProgId, p.name())
		}
	}
	return nil
}

func (d *Datapath) attachAll() error {
	if err := d.attach(bpfProgHoponLoop, d.loop.inner.Attrs().Index); err != nil {
		return fmt.Errorf("attach XDP to the UPF's own veth: %w", err)
	}
	for _, p := range d.ports.all {
		if p.loopback() {
			d.log.Warn().Str("interface", p.name()).Msg("GTP-U on a loopback interface takes the slow path")
			continue
		}
		if err := d.attach(p.program(), p.index()); errors.Is(err, unix.EOPNOTSUPP) {
			return fmt.Errorf("the driver of %q has no native XDP, or none with its present MTU and offloads: use another interface, or change those: %w", p.name(), err)
		} else if err != nil {
			return fmt.Errorf("attach XDP to %q: %w: `dmesg` may have the driver's reason", p.name(), err)
		}
		event := d.log.Info().Str("interface", p.name()).Bool("gtpu", p.tunnel).Bool("n6", p.n6)
		if p.link.Type() == "veth" {
			event = event.Str("hint", "the other end of a veth needs `ethtool -K DEV gro on tx off`, once it is up")
		}
		event.Msg("XDP attached in native mode")
	}
	return nil
}

func (p *port) program() string {
	switch {
	case p.tunnel && p.n6:
		return bpfProgHoponShared
	case p.tunnel:
		return bpfProgHoponTunnel
	}
	return bpfProgHoponN6
}

func (d *Datapath) attach(program string, ifindex int) error {
	l, err := link.AttachXDP(link.XDPOptions{Program: d.programs[program], Interface: ifindex, Flags: link.XDPDriverMode})
	if err != nil {
		return err
	}
	return errors.Join(d.pins.pin(l, ifindex), l.Close())
}
