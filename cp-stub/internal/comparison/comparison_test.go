package comparison

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
)

func TestOnlyPacketsThatEnterAfterTheFirstUplinkAreStale(t *testing.T) {
	var l Log
	at := time.UnixMilli
	pass := func(number uint32, gnb string) {
		l.Entered(number)
		l.Left(number, gnb, at(int64(number)*10))
	}
	pass(0, "a")
	l.Handover("a", "b")
	l.FirstSent(at(5))
	pass(1, "a") // The first packet has not left the UPF yet.
	l.FirstForwarded()
	pass(2, "a")
	pass(3, "a")
	pass(4, "b")
	l.Handover("b", "a")
	l.FirstSent(at(48))
	if _, err := l.Result(); err == nil {
		t.Error("a first packet that never reached N6 went unnoticed")
	}
	pass(5, "a")
	l.FirstForwarded()
	pass(6, "a")
	got, err := l.Result()
	if diff := cmp.Diff(Result{Interruption: Samples{35, 2}, Stale: Samples{2, 0}}, got); diff != "" || err != nil {
		t.Error(err, diff)
	}
}

func TestPercentilesAreByRank(t *testing.T) {
	var s Samples
	for i := 100; i > 0; i-- {
		s = append(s, float64(i))
	}
	if s.Percentile(50) != 50 || s.Percentile(99) != 99 || s[:1].Percentile(99) != 100 {
		t.Error(s.Percentile(50), s.Percentile(99), s[:1].Percentile(99))
	}
}

func TestEachPartOfTheTargetCanBeMissed(t *testing.T) {
	steady := func(ms float64) Result {
		return Result{Interruption: slices.Repeat(Samples{ms}, steadyMedian), Stale: make(Samples, steadyMedian)}
	}
	for name, worsen := range map[string]func(*Result){
		"":        func(*Result) {},
		"stale":   func(r *Result) { r.Stale[7] = 1 },
		"lost":    func(r *Result) { r.Lost = 1 },
		"doubled": func(r *Result) { r.Doubled = 1 },
		"slower":  func(r *Result) { *r = steady(6) },
	} {
		pairs := []Pair{{Standard: steady(3), HopOn: steady(0.5)}, {Standard: steady(50), HopOn: steady(0.9)}}
		worsen(&pairs[1].HopOn)
		if err := Check(pairs); errors.Is(err, ErrMissed) != (name != "") {
			t.Errorf("%q: got %v", name, err)
		}
	}
}

func TestAStayWithoutDownlinkCountsWhole(t *testing.T) {
	var l Log
	for i, cells := range [][2]string{{"a", "b"}, {"b", "c"}} {
		l.Handover(cells[0], cells[1])
		l.FirstSent(time.UnixMilli(int64(i) * 30))
		l.FirstForwarded()
	}
	l.Entered(0)
	l.Left(0, "c", time.UnixMilli(31))
	if got, err := l.Result(); !slices.Equal(got.Interruption, Samples{30, 1}) || err != nil {
		t.Error(got.Interruption, err)
	}
}
