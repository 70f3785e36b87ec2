package datapath

import (
	"iter"
	"sync/atomic"
)

// XDP opens shortcuts, in bpf/lend.h. The agent only reads, closes and frees them.

// maxUEPlaces keeps all shortcuts within what the verifier lets a program reach directly.
const maxUEPlaces = 1 << 20

// placeShortcuts divides them among TEIDs and the two families, and returns how many there are.
func placeShortcuts(s *bpfSettings, sessions int) uint32 {
	n := min(powerOfTwo(max(sessions, 256)), maxUEPlaces)
	s.TeidPlaceMask, s.UePlaceMask, s.FirstUePlace, s.ShortcutMask = 2*n-1, n-1, [2]uint32{2 * n, 3 * n}, 4*n-1
	return 4 * n
}

func (d *Datapath) shortcutsOf(a *account) iter.Seq[*bpfShortcut] {
	return func(yield func(*bpfShortcut) bool) {
		next := atomic.LoadUint32(&view[bpfAccount](d.tables, a.cell).Shortcuts)
		for range bpfLimitMAX_SHORTCUTS {
			if next == 0 || !yield(&d.shortcuts[next-1]) {
				return
			}
			next = d.shortcuts[next-1].Next
		}
	}
}

// closeShortcuts comes after the lookup entries and the location have changed, so that each opens again with the new rules or not at all.
func (d *Datapath) closeShortcuts(s *installed) {
	for _, accounts := range [][]*account{s.accounts, s.retired} {
		for _, a := range accounts {
			for shortcut := range d.shortcutsOf(a) {
				revoke(&shortcut.Lane.Checked, &shortcut.Lane)
			}
		}
	}
}

// freeShortcut is for one that no packet can be using, and whose counts the journal has.
func freeShortcut(s *bpfShortcut) {
	s.Owner, s.Refused = 0, 0 // XDP clears the lane: half cleared, it would have a lease
	atomic.StoreUint32(&s.Account, 0)
}

// sweepShortcuts finishes what the last run may have been killed before: closing them, and freeing
// those of closed accounts. It runs before any cell is taken, and again when that run's programs have gone.
func (d *Datapath) sweepShortcuts() error {
	for i := range d.shortcuts {
		s := &d.shortcuts[i]
		if account := atomic.LoadUint32(&s.Account); account != 0 && d.freeCells.IsTaken(account) {
			revoke(&s.Lane.Checked, &s.Lane)
		} else if account != 0 {
			freeShortcut(s)
		}
	}
	return nil
}
