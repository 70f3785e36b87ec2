package clock

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestTimersFireOnceInOrder(t *testing.T) {
	var (
		timers Timers
		fired  []Instant
	)
	random, all, due := rand.New(rand.NewPCG(1, 2)), make([]Timer, 100), make([]Instant, 100)
	for range 1000 {
		i, at := random.IntN(len(all)), Instant(random.IntN(50))
		due[i] = at
		if at < 10 {
			timers.Stop(&all[i])
		} else {
			timers.Set(&all[i], at, func() { fired = append(fired, at) })
		}
	}
	want := slices.DeleteFunc(due, func(at Instant) bool { return at < 10 || at > 40 })
	slices.Sort(want)
	timers.Fire(40, 3)
	if !slices.Equal(fired, want[:3]) {
		t.Errorf("with a limit, fired %v, want %v", fired, want[:3])
	}
	timers.Fire(40, len(all))
	if !slices.Equal(fired, want) {
		t.Errorf("fired %v, want %v", fired, want)
	}
}
