package datapath

import (
	"fmt"
	"hash/fnv"
	"io"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/btf"
)

// The pinned maps outlive the binary that wrote them. A fingerprint of their layout keeps another
// binary from misreading them, if it has changed the layout and not raised layoutVersion.
// It covers what gives the octets their meaning, and no name, so that a field can be renamed.

const (
	// releasedStructure is what structureOf gives for layoutVersion.
	releasedStructure = 0x0b34a4589499a814
	// releasedFingerprint stands for that structure in the pinned header. The first release put
	// this number there, which it worked out in another way.
	releasedFingerprint = 0x1c33faf8b29631b0
)

// layoutTypes are the records that are pinned, and the enums whose values they hold.
var layoutTypes = []string{
	"cell", "cache_entry", "hash_key", "route_key", "punt", "action_kind", "pdr_flag", "ref_kind", "filter_need",
	"hop_word", "locality", "hash_key_kind", "path_mark", "punt_kind", "prefilter_key", "volume_part",
}

// layoutConstants give a pinned word its unit, or a record its place or its size.
var layoutConstants = []uint64{
	uint64(bpfLimitTICK_SHIFT), uint64(bpfLimitCOST_SHIFT), uint64(bpfLimitWINDOW_SHIFT), uint64(bpfLimitCREDIT_BYTES),
	uint64(bpfLimitFOREIGN_QFI), uint64(bpfLimitMAX_PEERS), uint64(bpfLimitMAX_CACHE_ENTRIES), uint64(bpfLimitMAX_INSTANCES),
	uint64(bpfLimitMAX_SLICES), uint64(bpfLimitMAX_FILTERS), uint64(bpfLimitMAX_REFS), uint64(bpfLimitMAX_MEMBERS),
	uint64(bpfLimitN6QUEUES), maxLocals,
}

// layoutDropReasons is how many drop reasons layoutVersion has. Pinned records hold their numbers,
// so each must keep its place. Those that are added after them change no record's meaning.
const layoutDropReasons = 26

// fingerprint returns the number that this binary puts in the pinned header, and expects there.
func fingerprint(spec *ebpf.CollectionSpec, dropReasons []string) (uint64, error) {
	var types []btf.Type
	for _, name := range layoutTypes {
		t, err := spec.Types.AnyTypeByName(name)
		if err != nil {
			return 0, err
		}
		types = append(types, t)
	}
	if structure := structureOf(types, layoutConstants, dropReasons); structure != releasedStructure {
		return structure, nil
	}
	return releasedFingerprint, nil
}

// structureOf hashes a layout. Drop reasons go by name, which as a metric's label never changes.
func structureOf(types []btf.Type, constants []uint64, dropReasons []string) uint64 {
	sum := fnv.New64a()
	for _, t := range types {
		describeType(sum, t)
	}
	for _, value := range constants {
		describe(sum, "%d,", value)
	}
	for _, name := range dropReasons[:min(len(dropReasons), layoutDropReasons)] {
		describe(sum, "%s,", name)
	}
	return sum.Sum64()
}

func describeType(w io.Writer, t btf.Type) {
	size, _ := btf.Sizeof(t) // every type here has one
	describe(w, "(%d", size)
	var members []btf.Member
	switch t := btf.UnderlyingType(t).(type) {
	case *btf.Struct:
		members = t.Members
	case *btf.Union:
		members = t.Members
	case *btf.Array:
		describeType(w, t.Type)
	case *btf.Int:
		describe(w, " signed=%t", t.Encoding == btf.Signed)
	case *btf.Enum:
		for _, v := range t.Values {
			describe(w, " %d", v.Value)
		}
	}
	for _, m := range members {
		describe(w, " %d:%d", uint32(m.Offset), uint32(m.BitfieldSize))
		describeType(w, m.Type)
	}
	describe(w, ")")
}

// describe writes to a hash, which never fails.
func describe(w io.Writer, format string, args ...any) { _, _ = fmt.Fprintf(w, format, args...) }
