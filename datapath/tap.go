package datapath

import (
	"errors"
	"fmt"
	"sync"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"hopon/internal/packets"
)

// tapPin keeps the wrapped programs. Without a pin the kernel would empty their map when the agent
// dies, and a wrapper that is still attached would have nothing to call.
const tapPin = "wrapped"

// A tap puts bpf/capture.h's wrapper in the place of each hook's program while a capture runs.
type tap struct {
	mu       sync.Mutex // guards the rest, and the native hooks
	on, busy bool       // busy lasts until the ring has been emptied
	maps     *tapMaps
	wrappers map[*program]*program
}

type tapMaps struct {
	Records *ebpf.Map      `ebpf:"sightings"`
	Wrapped *ebpf.Map      `ebpf:"wrapped"`
	Drafts  *ebpf.Map      `ebpf:"drafts"`
	Section *ebpf.Map      `ebpf:".data.sought"`
	Sought  *ebpf.Variable `ebpf:"sought"`
}

func (t *tap) close() error {
	if t.maps == nil {
		return nil
	}
	err := errors.Join(t.maps.Records.Close(), t.maps.Wrapped.Close(), t.maps.Drafts.Close(), t.maps.Section.Close())
	for _, p := range t.wrappers {
		err = errors.Join(err, p.Close())
	}
	return err
}

// wraps reports whether a program is one of the wrappers. A reconciliation may have seen one that has gone since.
func (t *tap) wraps(id uint32) bool {
	for _, p := range t.wrappers {
		if p.id == id {
			return true
		}
	}
	return false
}

func (d *Datapath) loadTap(t *tap) error {
	if t.maps != nil {
		return nil
	}
	spec, err := d.observerSpec()
	if err != nil {
		return err
	}
	maps := new(tapMaps)
	if err := spec.LoadAndAssign(maps, nil); err != nil {
		return fmt.Errorf("make the maps for capturing: %w", err)
	}
	t.maps, t.wrappers = maps, map[*program]*program{}
	return nil
}

func (d *Datapath) wrapperOf(t *tap, p *program) (*program, error) {
	if wrapper := t.wrappers[p]; wrapper != nil {
		return wrapper, nil
	}
	spec, err := d.observerSpec()
	if err != nil {
		return nil, err
	}
	slot, options := uint32(len(t.wrappers)), d.sharing(bpfMapCpus, bpfMapScratch)
	for name, m := range map[string]*ebpf.Map{
		observeMapSightings: t.maps.Records, observeMapWrapped: t.maps.Wrapped, observeMapDrafts: t.maps.Drafts, ".data.sought": t.maps.Section,
	} {
		options.MapReplacements[name] = m
	}
	var loaded struct {
		Program *ebpf.Program `ebpf:"hopon_capture"`
	}
	if err := errors.Join(spec.Variables[observeVarWrappedSlot].Set(slot), spec.LoadAndAssign(&loaded, options)); err != nil {
		return nil, fmt.Errorf("load the program for capturing, which needs net.core.bpf_jit_enable=1: %w", err)
	}
	info, err := loaded.Program.Info()
	if err == nil {
		err = t.maps.Wrapped.Put(slot, p.Program)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("wrap the XDP program: %w", err), loaded.Program.Close())
	}
	id, _ := info.ID()
	t.wrappers[p] = &program{Program: loaded.Program, id: uint32(id)}
	return t.wrappers[p], nil
}

// retap gives each hook a wrapper if the tap is on, and otherwise its own program. It runs after a
// take-over too, and so removes the pin of a run that was killed in a capture.
func (d *Datapath) retap() (err error) {
	t := &d.observers.tap
	for _, hook := range d.hooks.native {
		want, failure := hook.program, error(nil)
		if t.on {
			want, failure = d.wrapperOf(t, hook.program)
		} else if !hook.tapped {
			continue
		}
		if failure == nil {
			failure = hook.link.Update(want.Program)
		}
		if failure == nil || errors.Is(failure, unix.ENOLINK) { // its interface has gone
			hook.tapped = t.on
		} else {
			err = errors.Join(err, failure)
		}
	}
	if t.on || err != nil {
		return err
	}
	return d.pins.forget(tapPin)
}

// openTap starts a capture's copying. If it succeeds, closeTap and release must follow.
func (d *Datapath) openTap(filter *observeCaptureFilter) error {
	t := &d.observers.tap
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.busy {
		return packets.ErrBusy
	}
	if err := d.loadTap(t); err != nil {
		return err
	}
	// The map remembers its last pin, and would not make it again.
	if err := errors.Join(t.maps.Sought.Set(filter), t.maps.Wrapped.Unpin(), d.pins.pinMap(tapPin, t.maps.Wrapped)); err != nil {
		return fmt.Errorf("prepare the capture: %w", err)
	}
	t.on = true
	if err := d.retap(); err != nil {
		t.on = false
		return errors.Join(err, d.retap())
	}
	t.busy = true
	return nil
}

// closeTap returns once no packet can be copied any more. What it fails to undo, the next reconciliation does.
func (d *Datapath) closeTap() error {
	t := &d.observers.tap
	t.mu.Lock()
	t.on = false
	err := d.retap()
	t.mu.Unlock()
	if err != nil {
		nudge(d.hostChanged)
	}
	return errors.Join(err, d.grace.wait())
}

func (t *tap) release() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.busy = false
}
