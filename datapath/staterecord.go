package datapath

import (
	"encoding/json"
	"fmt"
	"hash/fnv"
	"os"
	"path/filepath"
)

// A stateRecord is what a state directory knows without its pins. It keeps an empty start from repeating
// the last Recovery Time Stamp, and a mistyped --pin-dir from passing for a reboot.
type stateRecord struct {
	Since  int64  `json:"since"`
	PinDir string `json:"pin_dir"`
}

// readStateRecord returns the zero state record if there is none that can be read.
func (d *Datapath) readStateRecord() (o stateRecord) {
	if text, err := os.ReadFile(filepath.Join(d.cfg.StateDir, stateRecordFile)); err != nil || json.Unmarshal(text, &o) != nil {
		return stateRecord{}
	}
	return o
}

func (d *Datapath) writeStateRecord() error {
	text, err := json.Marshal(stateRecord{d.header.Since, d.pins.dir.Name()})
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(d.cfg.StateDir, stateRecordFile), text, 0o600)
}

func (d *Datapath) removeStateRecord() error {
	return os.RemoveAll(filepath.Join(d.cfg.StateDir, stateRecordFile))
}

// checkStateRecord fails if the state directory belongs to other pins, which are still there.
func (d *Datapath) checkStateRecord() error {
	was := d.readStateRecord().PinDir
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
