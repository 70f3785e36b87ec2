package rules

import (
	"slices"

	"hopon/pfcp/internal/wire"
)

// maxSets is what the five nodes of TS 23.007 clause 16 can name, at 15 CSIDs each.
const maxSets = 75

// Sets are the sets that a session belongs to: each a node's address and one of its CSIDs.
type Sets []string

// Read adds the sets of an FQ-CSID (clause 8.2.46).
func (s *Sets) Read(f *wire.Scanner) {
	const ipv6Node = 1
	first, size := f.Uint8(), 4
	if first>>4 == ipv6Node {
		size = 16
	}
	if first&0x0f == 0 {
		return
	}
	node := append([]byte{first >> 4}, f.Bytes(size)...)
	for range first & 0x0f {
		*s = append(*s, string(node)+string(f.Bytes(2)))
	}
	if len(*s) > maxSets {
		f.Refuse(wire.NoResources, "a request may name at most %d CSIDs", maxSets)
	}
}

// Meet reports whether a set is in both.
func (s Sets) Meet(others Sets) bool {
	return slices.ContainsFunc(s, func(set string) bool { return slices.Contains(others, set) })
}
