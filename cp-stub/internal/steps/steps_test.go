package steps

import (
	"testing"

	"hopon/cp-stub/internal/trace"
)

func TestTallyTellsDuplicatesFromLatePackets(t *testing.T) {
	var count tally
	for _, number := range []int{0, 3, 1, 1, 3, 4} {
		count.add(number, "ue1")
	}
	if got, want := count.result(), (arrivals{received: 4, duplicated: 2, reordered: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestSequenceMustComeInOrder(t *testing.T) {
	entries := []trace.Entry{{From: "a", Name: "One", Detail: "BUFF+NOCP"}, {From: "b", Name: "Two"}, {From: "a", Name: "Three"}}
	for _, c := range []struct {
		sequence []pattern
		left     int
	}{
		{[]pattern{{With: "NOCP"}, {From: "a"}}, 0},
		{[]pattern{{Message: "Three"}, {Message: "One"}}, 1},
		{[]pattern{{Message: "Two"}, {Message: "Two"}}, 1},
		{[]pattern{{From: "a", Message: "Two"}, {Message: "Three"}}, 2},
	} {
		if got := unmatched(c.sequence, entries); len(got) != c.left {
			t.Errorf("%v left %v unmatched, want %d", c.sequence, got, c.left)
		}
	}
}

func TestGrowingMemoryIsNotFlat(t *testing.T) {
	var noisy, leaking []uint64
	for cycle := range uint64(100) {
		noisy, leaking = append(noisy, (100+cycle%7*10)<<20), append(leaking, 100<<20+cycle<<19)
	}
	if err := checkFlat(noisy); err != nil {
		t.Errorf("with no trend: %v", err)
	}
	if checkFlat(leaking) == nil {
		t.Error("half a MiB a cycle passed")
	}
}
