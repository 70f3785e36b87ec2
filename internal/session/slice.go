package session

import (
	"fmt"
	"slices"
)

// NoSD is the Slice Differentiator of an S-NSSAI that has none (TS 23.003 clause 28.4.2).
const NoSD = 0xffffff

// A Slice is an S-NSSAI. The zero Slice is that of a session whose SMF named none.
type Slice struct {
	SD    uint32
	SST   uint8
	Named bool
}

// String has the form of TS 29.571 clause 5.4.4.2, such as "1-00000a".
func (s Slice) String() string {
	switch {
	case !s.Named:
		return "none"
	case s.SD == NoSD:
		return fmt.Sprint(s.SST)
	}
	return fmt.Sprintf("%d-%06x", s.SST, s.SD)
}

// MaxSliceLabels bounds the values of a metric's label "slice".
const MaxSliceLabels = 64

// SliceLabels numbers the slices in the order that they come. Once it is full, new ones share the last number.
type SliceLabels []Slice

// Number returns a slice's number, and gives it one if need be.
func (l *SliceLabels) Number(s Slice) int {
	if i := slices.Index(*l, s); i >= 0 {
		return i
	}
	if len(*l) < MaxSliceLabels {
		*l = append(*l, s)
	}
	return len(*l) - 1
}

// Label returns the label of a number that has been given out.
func (l SliceLabels) Label(number int) string {
	if number == MaxSliceLabels-1 {
		return "other"
	}
	return l[number].String()
}
