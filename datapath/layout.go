package datapath

import (
	"fmt"
	"slices"

	"hopon/internal/journal"
)

// layoutVersion is that of the pinned maps. Raise it with any change to what fingerprint.go
// describes, and add a migration.
const layoutVersion = 1

// migrations turn the pinned maps of a version into those of the next, in place. The old program is
// still forwarding meanwhile, and may go on if the start fails. So a step must not harm it, and may run twice.
var migrations = map[uint64]func(*tables) error{}

// pinnedMaps outlive the agent. Each run has the others anew, so it begins with no packet in any queue.
var pinnedMaps = []string{bpfMapDoors, bpfMapCells, bpfMapShortcuts, bpfMapNames, bpfMapFramedRoutes}

// allPins has the slow path's ring too, which the next run empties and replaces.
var allPins = append(slices.Clone(pinnedMaps), bpfMapPunts)

// A header is pinned beside the maps. Its first word is the same in every version.
type header struct {
	Version, Fingerprint uint64
	Since                int64 // Unix seconds
	Journal              journal.Anchor
	StateDir             uint64 // a hash of its path
	_                    [9]uint64
}

// checkLayout says why this binary cannot take over the pinned maps, if it cannot.
func (h *header) checkLayout(ours uint64) error {
	for v := h.Version; v < layoutVersion; v++ {
		if migrations[v] == nil {
			return fmt.Errorf("the pinned maps have layout %d, which this binary cannot migrate", h.Version)
		}
	}
	switch {
	case h.Version > layoutVersion:
		return fmt.Errorf("the pinned maps have layout %d, and this binary knows up to %d", h.Version, layoutVersion)
	case h.Version == layoutVersion && h.Fingerprint != ours:
		return fmt.Errorf("the pinned maps are of another build, with a different layout %d", h.Version)
	}
	return nil
}

func (h *header) migrate(t *tables) error {
	for v := h.Version; v < layoutVersion; v++ {
		if err := migrations[v](t); err != nil {
			return fmt.Errorf("migrate the pinned maps from layout %d: %w", v, err)
		}
	}
	return nil
}
