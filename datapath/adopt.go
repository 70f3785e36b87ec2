package datapath

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"hopon/internal/journal"
	"hopon/internal/session"
)

const (
	headerPin  = "header"
	journalDir = "journal"
	// stateRecordFile says when and with which pins a state directory was begun.
	stateRecordFile = "origin"
	// unloadPatience bounds the wait for the clock to pass that time.
	unloadPatience = 5 * time.Second
)

// A previousRun is what an earlier run has left forwarding, until this one has taken it over.
type previousRun struct {
	maps     map[string]*ebpf.Map
	switches []func() error // each puts one of this run's programs in the place of the old
}

// An emptyStart says why there is nothing to take over.
type emptyStart struct{ error }

// adoptPreviousRun decides between taking over, starting empty and refusing. Only an empty start changes anything.
func (d *Datapath) adoptPreviousRun() error {
	err := d.checkStateRecord()
	if err == nil {
		err = d.findPreviousRun()
	}
	if err == nil {
		err = d.adoptHooks()
	}
	if empty, ok := errors.AsType[emptyStart](err); ok {
		if _, failure := os.Stat(filepath.Join(d.cfg.StateDir, journalDir)); failure == nil || d.header != nil {
			d.log.Warn().AnErr("reason", empty.error).Msg("starting empty")
		}
		return d.startEmpty()
	} else if err != nil {
		return fmt.Errorf("cannot take over from the last run, whose sessions go on forwarding: %w: start it as it was, and drain it if need be, or end them with `upf unload`", err)
	}
	return nil
}

func (d *Datapath) findPreviousRun() error {
	m, err := d.pins.load(headerPin)
	if errors.Is(err, os.ErrNotExist) {
		return emptyStart{errors.New("nothing is pinned, as after a reboot")}
	} else if err != nil {
		return err
	}
	if err := d.mapHeader(m); err != nil {
		return err
	}
	if d.header.Journal.ID != 0 {
		if err := d.header.checkLayout(d.fingerprint); err != nil {
			return err
		}
	}
	j, found, err := journal.Open(filepath.Join(d.cfg.StateDir, journalDir), &d.header.Journal)
	switch {
	case errors.Is(err, journal.ErrDamaged) && d.header.Journal.ID != 0 && d.header.StateDir != pathSum(d.cfg.StateDir):
		return errors.New("it had another --state-dir")
	case errors.Is(err, journal.ErrDamaged):
		return emptyStart{err}
	case err != nil:
		return err
	}
	d.onClose(j.Close)
	if err := d.compareSettings(found); err != nil {
		return err
	}
	old := &previousRun{maps: map[string]*ebpf.Map{}}
	for _, name := range pinnedMaps {
		if old.maps[name], err = d.pins.load(name); errors.Is(err, os.ErrNotExist) {
			return emptyStart{fmt.Errorf("the map %s is no longer pinned", name)}
		} else if err != nil {
			return err
		}
		d.onClose(old.maps[name].Close)
	}
	d.journal, d.previousRun, d.recovery = j, old, session.Recovery{Contents: found}
	return nil
}

func (d *Datapath) mapHeader(m *ebpf.Map) error {
	memory, err := unix.Mmap(m.FD(), 0, int(unsafe.Sizeof(header{})), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err == nil {
		d.header = (*header)(unsafe.Pointer(&memory[0]))
		d.onClose(func() error { return unix.Munmap(memory) })
	}
	return errors.Join(err, m.Close())
}

// startEmpty removes what is left of earlier runs. If this one then fails to start, it leaves nothing either.
func (d *Datapath) startEmpty() error {
	since := max(time.Now().Unix(), d.readStateRecord().Since+1)
	if d.header != nil {
		since = max(since, d.header.Since+1)
	}
	d.slices, d.provisional, d.first = nil, true, d.header == nil && d.readStateRecord() == stateRecord{}
	if err := d.removeAll(); err != nil {
		return err
	}
	m, err := ebpf.NewMap(&ebpf.MapSpec{Name: "hopon_header", Type: ebpf.Array, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(header{})), MaxEntries: 1, Flags: unix.BPF_F_MMAPABLE})
	if err != nil {
		return explainLoad(err, 0)
	}
	if err := errors.Join(d.pins.pinMap(headerPin, m), d.mapHeader(m)); err != nil {
		return err
	}
	*d.header = header{Version: layoutVersion, Fingerprint: d.fingerprint, Since: since, StateDir: pathSum(d.cfg.StateDir)}
	if d.journal, err = journal.Create(filepath.Join(d.cfg.StateDir, journalDir), &d.header.Journal); err == nil {
		d.onClose(d.journal.Close)
		err = d.writeStateRecord()
	}
	if err != nil {
		return fmt.Errorf("start the journal: %w: free some space, or give another --state-dir", err)
	}
	return nil
}

// removeAll unpins the header first, so that no later start takes over what is half gone.
func (d *Datapath) removeAll() error {
	err := d.pins.forget(headerPin)
	for _, name := range allPins {
		err = errors.Join(err, d.pins.forget(name))
	}
	err = errors.Join(err, os.RemoveAll(filepath.Join(d.cfg.StateDir, uplinksFile)))
	return errors.Join(err, d.ownedResources.remove(d.host, d.pins), os.RemoveAll(filepath.Join(d.cfg.StateDir, journalDir)))
}

// Unload removes all that a UPF with these directories has put on the host, in the calling thread's network namespace.
func Unload(stateDir, pinDir string) error {
	d := &Datapath{cfg: Config{StateDir: stateDir, PinDir: pinDir}}
	d.ownedResources = d.cfg.ownedResources()
	if err := d.checkStateRecord(); err != nil {
		return fmt.Errorf("nothing was removed: %w: give that one", err)
	}
	err := d.openHost()
	if err == nil {
		err = d.removeAll()
	}
	if err == nil {
		// Once the clock has passed the state record's time, the next start needs that no more.
		time.Sleep(min(time.Until(time.Unix(d.readStateRecord().Since+1, 0)), unloadPatience))
		err = d.removeStateRecord()
		_ = os.Remove(pinDir) // It stays if others pin there too, or if it is a mount.
	}
	return errors.Join(err, d.Close())
}
