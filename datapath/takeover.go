package datapath

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"
	"unsafe"

	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"

	"hopon/datapath/internal/firewall"
)

// adoptHooks makes the last run's links, proxy veths and sysctls this one's. Its programs stay for now.
func (d *Datapath) adoptHooks() error {
	links, err := d.host.Links()
	if err != nil {
		return err
	}
	s := reconciliation{links: links}
	for _, l := range links {
		number, isProxyVeth := strings.CutPrefix(l.Attrs().Name, d.ownedResources.name()+"p")
		n, notOuter := strconv.Atoi(number)
		if port, _ := strconv.Atoi(l.Attrs().Alias); isProxyVeth && notOuter == nil && s.link(l.Attrs().ParentIndex) != nil {
			d.hooks.proxyVeths[port] = &proxyVeth{veth{l, s.link(l.Attrs().ParentIndex)}, n}
		}
	}
	var strays []link.Link
	elsewhere := false
	err = d.pins.eachLink(func(l link.Link) error {
		info, err := l.Info()
		if err != nil {
			return errors.Join(err, l.Close())
		}
		index := int(info.XDP().Ifindex)
		if device := s.link(index); device == nil || device.Attrs().Xdp == nil || device.Attrs().Xdp.ProgId != uint32(info.Program) {
			strays, elsewhere = append(strays, l), elsewhere || index != 0
		} else {
			d.hooks.native[index] = &nativeHook{link: l, program: &program{id: uint32(info.Program)}}
		}
		return nil
	})
	if elsewhere && len(d.hooks.native) == 0 {
		for _, l := range strays {
			err = errors.Join(err, l.Close())
		}
		return errors.Join(err, errors.New("it was in another network namespace"))
	}
	for _, l := range strays { // Their interfaces have gone, or have left.
		err = errors.Join(err, detachLink(l))
	}
	return errors.Join(err, d.host.Do(func() error {
		d.firewall.Opened = firewall.Opened(d.ownedResources.name())
		return nil
	}))
}

// whenReady changes a hook at once or, during a take-over, when the new programs have all that they need.
func (d *Datapath) whenReady(change func() error) error {
	if d.previousRun == nil {
		return change()
	}
	d.previousRun.switches = append(d.previousRun.switches, change)
	return nil
}

// takeOver is the step in the first reconciliation at which this run's programs replace the old ones.
func (d *Datapath) takeOver(s *reconciliation) error {
	if d.previousRun == nil {
		return nil
	}
	if err := cmp.Or(s.faults...); err != nil {
		return err
	}
	for _, p := range d.peers {
		p.local, p.route = d.routeTo(p.peerKey)
	}
	d.publishRoom()
	d.header.Version, d.header.Fingerprint = layoutVersion, d.fingerprint
	for _, change := range d.previousRun.switches {
		if err := change(); err != nil {
			return fmt.Errorf("replace the XDP program: %w", err)
		}
	}
	d.previousRun = nil
	if err := errors.Join(d.grace.wait(), d.salvagePunts()); err != nil {
		return err
	}
	tasks := d.grace.tasks
	d.grace.tasks = nil
	d.runTasks(tasks)
	d.log.Info().Int("sessions", d.sessionCount()).Msg("took over")
	return nil
}

// salvagePunts empties the old program's slow path. Packets that no rule has counted meet the new program.
// The others are stale by now, and are taken off their counter sets.
func (d *Datapath) salvagePunts() error {
	ring, err := d.pins.load(bpfMapPunts)
	if errors.Is(err, os.ErrNotExist) {
		return d.pins.pinMap(bpfMapPunts, d.objects.Punts)
	} else if err != nil {
		return err
	}
	reader, err := ringbuf.NewReader(ring)
	if err != nil {
		return errors.Join(err, ring.Close())
	}
	// A kill from here on loses the rest, and refunds nothing twice.
	err = errors.Join(d.pins.forget(bpfMapPunts), d.pins.pinMap(bpfMapPunts, d.objects.Punts))
	for reader.SetDeadline(time.Now()); err == nil; {
		var record ringbuf.Record
		if record, err = reader.Read(); err != nil {
			break
		}
		switch punt := (*bpfPunt)(unsafe.Pointer(&record.RawSample[0])); bpfPuntKind(punt.Kind) {
		case bpfPuntKindPUNT_BUFFER, bpfPuntKindPUNT_BEHIND:
			d.reenter(forLoop(record.RawSample[puntSize:], punt.Instance, 0))
		case bpfPuntKindPUNT_NO_ROOM:
			if s := d.at(punt.Session); s != nil && !s.gone {
				d.foundNoRoom(punt)
			}
		case bpfPuntKindPUNT_TO_N6, bpfPuntKindPUNT_TO_TUNNEL:
			d.countDrop(bpfDropReasonDROP_SEND_FAILED)
			if punt.CounterSet != 0 {
				d.refund(punt.CounterSet, punt.Length)
			}
		}
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return errors.Join(err, reader.Close(), ring.Close())
}
