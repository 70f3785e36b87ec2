package datapath

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"os"
	"path/filepath"
)

// An origin is what a state directory knows without its pins. It keeps an empty start from repeating
// the last Recovery Time Stamp, and a mistyped --pin-dir from passing for a reboot.
type origin struct {
	Since  int64  `json:"since"`
	PinDir string `json:"pin_dir"`
}

// readOrigin returns the zero origin if there is none that can be read.
func (d *Datapath) readOrigin() (o origin) {
	if text, err := os.ReadFile(filepath.Join(d.cfg.StateDir, originFile)); err != nil || json.Unmarshal(text, &o) != nil {
		return origin{}
	}
	return o
}

func (d *Datapath) writeOrigin() error {
	text, err := json.Marshal(origin{d.header.Since, d.pins.dir.Name()})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(d.cfg.StateDir, originFile), text, 0o600)
}

func (d *Datapath) removeOrigin() error {
	return os.RemoveAll(filepath.Join(d.cfg.StateDir, originFile))
}

// checkOrigin fails if the state directory belongs to other pins, which are still there.
func (d *Datapath) checkOrigin() error {
	was := d.readOrigin().PinDir
	theirs, err := os.Stat(filepath.Join(was, pinPrefix+headerPin))
	if was == "" || err != nil {
		return nil
	}
	if ours, err := os.Stat(filepath.Join(d.cfg.PinDir, pinPrefix+headerPin)); err == nil && os.SameFile(ours, theirs) {
		return nil
	}
	return fmt.Errorf("--pin-dir was %q", was)
}

func pathSum(path string) uint64 {
	path, _ = filepath.Abs(path) // using the directory reports this
	sum := fnv.New64a()
	_, _ = sum.Write([]byte(path)) // it never fails
	return sum.Sum64()
}
