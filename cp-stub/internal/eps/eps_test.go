package eps

import (
	"fmt"
	"slices"
	"testing"

	"hopon/cp-stub/internal/msg"
)

func TestEveryDefaultFlowGetsAnEBIBeforeAnyOther(t *testing.T) {
	for _, c := range []struct {
		flows []int
		want  string
	}{
		{[]int{2, 1}, "[[5 6] [7]]"},
		{[]int{16, 3, 1}, "[[5 6 7 8 9 10 11 12 13] [14] [15]]"},
		{slices.Repeat([]int{2}, 15), "[[5] [6] [7] [8] [9] [10] [11] [12] [13] [14] [15]]"},
	} {
		var sessions []msg.SessionRecord
		for _, n := range c.flows {
			sessions = append(sessions, msg.SessionRecord{Flows: n})
		}
		var got [][]uint8
		for _, r := range AssignEBIs(sessions) {
			got = append(got, r.EBIs)
		}
		if fmt.Sprint(got) != c.want {
			t.Errorf("%v flows got %v, want %s", c.flows, got, c.want)
		}
	}
}

func TestAMobilityContextComesBackWithANewKey(t *testing.T) {
	first := NewMM("ue1")
	there := ConvertMM(first)
	back := ConvertMM(there)
	if !there.EPS || back.EPS || !slices.Equal(back.Algorithms, first.Algorithms) || there.Key == first.Key || back.Key == first.Key {
		t.Errorf("%v became %v, and then %v", first, there, back)
	}
}
