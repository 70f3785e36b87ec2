package datapath

import (
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/cilium/ebpf/btf"
)

func TestThisBuildHasTheReleasedLayout(t *testing.T) {
	spec, err := loadBpf()
	check(t, err)
	reasons, err := dropReasons(spec)
	check(t, err)
	got, err := fingerprint(spec, reasons)
	check(t, err)
	if got != 0x1c33faf8b29631b0 {
		t.Errorf("the layout's structure is %#x: a change to it needs a new layoutVersion and a migration", got)
	}
}

func TestTheFingerprintFollowsMeaningAndNotNames(t *testing.T) {
	type layout struct {
		record    *btf.Struct
		kinds     *btf.Enum
		constants []uint64
		reasons   []string
	}
	hash := func(edit func(*layout)) uint64 {
		word := &btf.Int{Size: 4}
		l := layout{
			record:    &btf.Struct{Size: 12, Members: []btf.Member{{Name: "a", Type: word}, {Name: "b", Type: word, Offset: 32}}},
			kinds:     &btf.Enum{Size: 4, Values: []btf.EnumValue{{Name: "FIRST"}, {Name: "SECOND", Value: 1}}},
			constants: slices.Clone(layoutConstants),
			reasons:   slices.Repeat([]string{"reason"}, layoutDropReasons),
		}
		edit(&l)
		return structureOf([]btf.Type{l.record, l.kinds}, l.constants, l.reasons)
	}
	for name, c := range map[string]struct {
		edit    func(*layout)
		changes bool
	}{
		"a field is renamed":           {func(l *layout) { l.record.Members[0].Name = "c" }, false},
		"an enumerator is renamed":     {func(l *layout) { l.kinds.Values[0].Name = "THIRD" }, false},
		"a drop reason comes last":     {func(l *layout) { l.reasons = append(l.reasons, "new") }, false},
		"a drop reason comes between":  {func(l *layout) { l.reasons = slices.Insert(l.reasons, 3, "new") }, true},
		"a field moves":                {func(l *layout) { l.record.Members[1].Offset = 64 }, true},
		"a field narrows":              {func(l *layout) { l.record.Members[1].Type = &btf.Int{Size: 2} }, true},
		"an enumerator changes value":  {func(l *layout) { l.kinds.Values[1].Value = 2 }, true},
		"a meter's tick changes units": {func(l *layout) { l.constants[0]++ }, true},
	} {
		if changed := hash(c.edit) != hash(func(*layout) {}); changed != c.changes {
			t.Errorf("%s: the fingerprint changed is %t", name, changed)
		}
	}
}

// The texts are those that the first release stored.
func TestFixedSettingsKeepTheirStoredForm(t *testing.T) {
	cfg := DefaultConfig()
	cfg.N6 = []string{"eth1"}
	cfg.Pools = []netip.Prefix{prefix("10.45.0.0/16"), prefix("fd45::/32")}
	cfg.Instances = []Instance{{Name: "ims", Interface: "eth2"}, {Name: "corp", Table: 100}}
	want := map[string]string{
		"--max-sessions": "131072", "--session-memory": "2048", "--n6-mode": "xdp",
		"--ue-pool": "[10.45.0.0/16 fd45::/32]", "--network-instance": "[{ims eth2 0} {corp  100}]",
	}
	if got := cfg.fixedSettings(); !maps.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	cfg.Pools, cfg.Instances = nil, nil
	if got := cfg.fixedSettings(); got["--ue-pool"] != "[]" || got["--network-instance"] != "[]" {
		t.Errorf("with none, got %q", got)
	}
}
