package datapath

import (
	"context"
	"time"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

// A stored session is what the journal has of it: its rules, and every cell and lookup entry that they
// have or still wait for. It is written before packets can meet a change, so a restart only ever has to finish one.
type stored struct {
	*installed
	lookupEntries  []storedEntry
	bufferLimit    uint32 // its BAR's, or zero
	headerSuffices bool   // it has no part in hop-on and waits for nothing, so a start reads only its entry's header
	service        uint32 // its slot plus one, if the session has joined one
	move           *move
}

type storedEntry struct {
	pendingEntry
	key lookupKey // of an overflow entry
}

// A move is a request's choice of candidate. It holds unless the UE has moved since.
type move struct {
	to       uint16
	sequence uint32
}

// persist puts a session in the next batch. With no pending entries, its lookup entries are read as they are.
func (d *Datapath) persist(s *installed, pendingEntries []pendingEntry, m *move) {
	key := journal.Key{Kind: journal.Installed, ID: s.rules.SEID}
	if s.gone && len(s.pendingFinals) == 0 {
		d.batch.Delete(key)
		return
	}
	d.batch.PutValue(key, d.pack(s, pendingEntries, m))
}

// pack returns a session's entry, which stays in packed until the next is made.
func (d *Datapath) pack(s *installed, pendingEntries []pendingEntry, m *move) []byte {
	st := stored{installed: s, bufferLimit: bufferLimitOf(s.rules), headerSuffices: s.needsOnlyHeader(), move: m, lookupEntries: d.storedEntries[:0]}
	for _, o := range pendingEntries {
		st.lookupEntries = append(st.lookupEntries, storedEntry{o, d.overflowKeys[o.index]})
	}
	for _, index := range s.lookupEntries {
		tag, cell := d.lookupEntry(index)
		st.lookupEntries = append(st.lookupEntries, storedEntry{pendingEntry{index, tag, cell}, d.overflowKeys[index]})
	}
	d.storedEntries = st.lookupEntries
	if s.hop != nil && s.hop.service != nil {
		st.service = s.hop.service.slot + 1
	}
	d.packed = d.packer.Append(d.packed[:0], func(c *codec.Codec) { st.code(c, nil) })
	return d.packed
}

// accept journals a change as one with N4's part in it.
func (d *Datapath) accept(step session.Step) {
	if step.Accept != nil {
		step.Accept(&d.batch)
	}
	d.Keep(&d.batch)
}

// Keep implements session.Datapath.
func (d *Datapath) Keep(b *journal.Batch) { d.complainOfJournal(d.journal.Write(b)) }

func (d *Datapath) complainOfJournal(err error) {
	if err != nil {
		d.log.Error().Err(err).Msg("the journal has stopped, so the next start will be empty: mend --state-dir, then drain and restart the UPF")
	}
}

// tidyJournal shrinks it after many sessions have ended, however quiet N4 then is.
func (d *Datapath) tidyJournal(ctx context.Context) error {
	for pause := time.Second; ; {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(pause):
		}
		cleaned, err := d.journal.Tidy()
		d.complainOfJournal(err)
		pause = time.Second
		if cleaned {
			pause /= 50
		}
	}
}
