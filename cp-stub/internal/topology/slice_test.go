package topology

import "testing"

func TestASliceHasOneSpelling(t *testing.T) {
	for text, want := range map[string]Slice{"1": "1", "01-00000A": "1-00000a", "1-FFFFFF": "1", "1-000000": "1-000000"} {
		var got Slice
		if err := got.UnmarshalText([]byte(text)); err != nil || got != want {
			t.Errorf("%q read as %q, %v; want %q", text, got, err, want)
		}
	}
}

func TestChooseAMF(t *testing.T) {
	offer := []AMFProfile{
		{"elsewhere", []string{"far"}, []Slice{"1", "2", "3"}},
		{"narrow", []string{"near"}, []Slice{"1", "2-00000a"}},
		{"wide", []string{"near"}, []Slice{"2", "3"}},
	}
	for selection, want := range map[string]string{"first": "narrow", "slice-aware": "wide"} {
		if got, _ := (&Topology{AMFSelection: selection}).ChooseAMF(offer, "near", []Slice{"1", "2", "3"}); got.Name != want {
			t.Errorf("%s chose %q, want %s", selection, got.Name, want)
		}
	}
}
