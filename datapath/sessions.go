package datapath

import (
	"maps"

	"hopon/internal/session"
)

// find returns the session with a SEID, or nil. Use it and at, and not the tables behind them.
func (d *Datapath) find(seid uint64) *installed { return d.bySEID[seid] }

// at returns the session in a slot, which may have gone, or nil.
func (d *Datapath) at(slot uint32) *installed { return d.slots[slot] }

// sessionCount leaves out those that have gone.
func (d *Datapath) sessionCount() int { return len(d.bySEID) }

// seids yields the SEID of each session.
func (d *Datapath) seids(yield func(uint64) bool) { maps.Keys(d.bySEID)(yield) }

// Rules implements session.Datapath.
func (d *Datapath) Rules(seid uint64) *session.Session {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.find(seid); s != nil {
		return s.rules
	}
	return nil
}
