package datapath

import (
	"context"
	"fmt"

	"github.com/cilium/ebpf"
)

// graceBatch is how many tasks run before N4 gets the lock again.
const graceBatch = 64

// grace runs tasks once every packet that could have seen the tables as they were has left
// XDP and the slow path. Tasks that arrive meanwhile share the next period. Each holds
// cells or a slot, or was caused by a request, which bounds their number.
type grace struct {
	outer, inner *ebpf.Map
	due          chan struct{}
	tasks        []func()         // run with the lock
	callbacks    []func()         // that tasks leave to run without it
	cacheEntries []*bpfCacheEntry // of the counter sets that they have closed
}

func (d *Datapath) openGrace() (err error) {
	g, inner := &d.grace, &ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 4, MaxEntries: 1}
	g.due = make(chan struct{}, 1)
	if g.inner, err = ebpf.NewMap(inner); err != nil {
		return err
	}
	d.onClose(g.inner.Close)
	if g.outer, err = ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.ArrayOfMaps, KeySize: 4, MaxEntries: 1, InnerMap: inner}); err != nil {
		return err
	}
	d.onClose(g.outer.Close)
	return nil
}

func (d *Datapath) afterGrace(task func()) {
	d.grace.tasks = append(d.grace.tasks, task)
	nudge(d.grace.due)
}

func (d *Datapath) runGrace(ctx context.Context) error {
	g := &d.grace
	for await(ctx, g.due) {
		d.mu.Lock()
		tasks := g.tasks
		g.tasks = nil
		d.mu.Unlock()
		if len(tasks) == 0 {
			continue
		}
		if !d.awaitReleased(ctx) {
			break
		}
		if err := g.wait(); err != nil {
			return err
		}
		if !d.drainPunts(ctx) {
			break
		}
		for len(tasks) > 0 {
			n := min(len(tasks), graceBatch)
			d.runTasks(tasks[:n])
			tasks = tasks[n:]
		}
	}
	return nil
}

// wait relies on the kernel's finishing an update of a map of maps only after every running program has.
func (g *grace) wait() error {
	if err := g.outer.Put(uint32(0), g.inner); err != nil {
		return fmt.Errorf("wait for packets in flight: %w", err)
	}
	return nil
}

func (d *Datapath) runTasks(tasks []func()) {
	d.mu.Lock()
	for _, task := range tasks {
		task()
	}
	d.Keep(&d.batch) // before any cell that they freed is used again
	for _, s := range d.grace.cacheEntries {
		freeCacheEntry(s)
	}
	d.grace.cacheEntries = nil
	callbacks := d.grace.callbacks
	d.grace.callbacks = nil
	d.mu.Unlock()
	for _, callback := range callbacks {
		callback()
	}
}
