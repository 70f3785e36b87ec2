package netns_test

import (
	"sync"
	"sync/atomic"
	"testing"
)

// window is how many packets may be on their way at once. It fits a veth's queue, so that
// a packet that is lost was lost by the UPF.
const window = 64

// alongside runs signalling on a goroutine of its own while the test's repeats a round of
// traffic. So that the two overlap, signalling should call awaitRound between its steps.
func alongside(t testing.TB, round func(), signalling func(awaitRound func()) error) {
	t.Helper()
	var (
		rounds     atomic.Int64
		done, quit atomic.Bool
		group      sync.WaitGroup
		err        error
	)
	group.Go(func() {
		defer done.Store(true)
		err = signalling(func() {
			from := rounds.Load()
			settle(func() bool { return rounds.Load() > from || quit.Load() })
		})
	})
	defer group.Wait()
	defer quit.Store(true)
	for ; !done.Load(); rounds.Add(1) {
		round()
	}
	round()
	check(t, err)
}
