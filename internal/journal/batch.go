package journal

import (
	"encoding/binary"

	"hopon/internal/codec"
)

// A Kind says what an entry is of. The numbers are stored.
type Kind uint8

// A Response is an answer to a request, cached in case the SMF repeats that after a restart. It has no ID, is never
// replaced, and is forgotten as the journal moves on.
const (
	Response Kind = iota
	// The datapath's:
	Settings
	Installed // by SEID
	Final     // usage, by final-usage ID
	// N4's:
	Association
	Session // by SEID
	Drained // the SMFs must not take the next run for this one
)

// A Key names an entry.
type Key struct {
	ID   uint64
	Kind Kind
}

// entryHead is the kind, the ID and the length of the value. A length of zero deletes.
const entryHead = 1 + 8 + 4

// A Batch is changes that the journal takes whole or not at all. The zero Batch is empty.
type Batch struct {
	entries []byte
	codec   codec.Codec
}

// Put sets an entry to the value that code visits, and returns that. It is valid until the batch next changes.
func (b *Batch) Put(k Key, code func(*codec.Codec)) (value []byte) {
	b.Delete(k)
	start := len(b.entries)
	b.entries = b.codec.Append(b.entries, code)
	binary.LittleEndian.PutUint32(b.entries[start-4:], uint32(len(b.entries)-start))
	return b.entries[start:]
}

// PutValue is Put for a value that is written already.
func (b *Batch) PutValue(k Key, value []byte) {
	b.entries = binary.LittleEndian.AppendUint64(append(b.entries, byte(k.Kind)), k.ID)
	b.entries = append(binary.LittleEndian.AppendUint32(b.entries, uint32(len(value))), value...)
}

// Delete removes an entry, if there is one.
func (b *Batch) Delete(k Key) { b.PutValue(k, nil) }

// Take moves another batch's changes to the end of this one.
func (b *Batch) Take(other *Batch) {
	b.entries = append(b.entries, other.entries...)
	other.Clear()
}

// Empty reports whether there is nothing to write.
func (b *Batch) Empty() bool { return len(b.entries) == 0 }

// Clear keeps the room for the next batch, unless this one was large.
func (b *Batch) Clear() {
	b.entries = b.entries[:0]
	if cap(b.entries) > 1<<20 {
		*b = Batch{}
	}
}

// Each visits the changes in order. A deletion has no value.
func (b *Batch) Each(visit func(k Key, value []byte)) {
	eachEntry(b.entries, func(k Key, entry []byte, _ int) { visit(k, entry[entryHead:]) })
}

// eachEntry reports whether the octets were whole entries.
func eachEntry(entries []byte, visit func(k Key, entry []byte, at int)) bool {
	at := 0
	for len(entries)-at >= entryHead {
		rest := entries[at:]
		size := entryHead + int(binary.LittleEndian.Uint32(rest[entryHead-4:]))
		if size > len(rest) {
			break
		}
		visit(Key{binary.LittleEndian.Uint64(rest[1:]), Kind(rest[0])}, rest[:size], at)
		at += size
	}
	return at == len(entries)
}
