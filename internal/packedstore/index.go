package packedstore

import (
	"maps"
	"slices"
)

const (
	// SerialBits is the low part of a SEID. The rest is a slot, counted from one, and slots are used densely.
	SerialBits = 24
	// MaxSlots is beyond any capacity of the datapath.
	MaxSlots = 1 << 24

	pageSize = 1 << 10
)

// An Index is a map for SEIDs. It finds them by their slot, so it needs no hash and never rehashes.
// Other numbers work too, at the cost of a map. The zero Index is empty.
type Index[V any] struct {
	pages  []*[pageSize]entry[V]
	others map[uint64]V // with no slot, or whose slot a later one has
	paged  int
}

type entry[V any] struct {
	id    uint64 // zero if unused
	value V
}

// home returns the entry of an ID's slot, or nil if there is none yet.
func (x *Index[V]) home(id uint64) *entry[V] {
	slot := id>>SerialBits - 1
	if page := slot / pageSize; page < uint64(len(x.pages)) && x.pages[page] != nil {
		return &x.pages[page][slot%pageSize]
	}
	return nil
}

// Len returns how many IDs there are.
func (x *Index[V]) Len() int { return x.paged + len(x.others) }

// Get returns an ID's value, and whether it has one.
func (x *Index[V]) Get(id uint64) (value V, ok bool) {
	if e := x.home(id); e != nil && e.id == id {
		return e.value, true
	}
	value, ok = x.others[id]
	return value, ok
}

// Swap sets an ID's value, and returns the one before, or else the zero value.
func (x *Index[V]) Swap(id uint64, value V) (old V) {
	old = x.Delete(id)
	if slot := id>>SerialBits - 1; slot < MaxSlots {
		page := int(slot / pageSize)
		if page >= len(x.pages) {
			x.pages = append(x.pages, make([]*[pageSize]entry[V], page+1-len(x.pages))...)
		}
		if x.pages[page] == nil {
			x.pages[page] = new([pageSize]entry[V])
		}
		e := &x.pages[page][slot%pageSize]
		id, value, *e = e.id, e.value, (entry[V]{id, value})
		if id == 0 {
			x.paged++
			return old
		}
	}
	if x.others == nil {
		x.others = map[uint64]V{}
	}
	x.others[id] = value
	return old
}

// Delete removes an ID, and returns the value that it had, or else the zero value.
func (x *Index[V]) Delete(id uint64) (old V) {
	if e := x.home(id); e != nil && e.id == id {
		old, *e = e.value, entry[V]{}
		x.paged--
	} else if len(x.others) > 0 {
		old = x.others[id]
		delete(x.others, id)
	}
	return old
}

// IDs yields each ID, mostly by slot. The caller may change or delete the one that it was given.
func (x *Index[V]) IDs(yield func(uint64) bool) {
	others := slices.Collect(maps.Keys(x.others))
	for _, page := range x.pages {
		for i := 0; page != nil && i < pageSize; i++ {
			if id := page[i].id; id != 0 && !yield(id) {
				return
			}
		}
	}
	slices.Values(others)(yield)
}
