package topology

import (
	"fmt"
	"testing"
)

func TestISMFsComeByPriorityAndThenByName(t *testing.T) {
	network := &Topology{UPFs: []UPF{{SMF: "other-slice", Slice: "2"}}}
	both, away := []string{"home", "away"}, []string{"away"}
	known := []Domain{{"c", both, 1}, {"b", away, 2}, {"a", away, 2}, {"other-slice", away, 0}, {"anchor", []string{"home"}, 9}}
	for query, want := range map[DomainQuery]string{
		{"away", "anchor", ""}:    "[c a b]",
		{"away", "anchor", "b"}:   "[b c a]",
		{"home", "anchor", "c"}:   "[anchor]",
		{"nowhere", "anchor", ""}: "[]",
	} {
		if got := fmt.Sprint(network.ChooseSMFs(known, query)); got != want {
			t.Errorf("%#v got %s, want %s", query, got, want)
		}
	}
}
