package bus_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/trace"
)

func onAFakeClock(t *testing.T, test func(context.Context, *testing.T, bus.Node)) {
	synctest.Test(t, func(t *testing.T) {
		c := clock.New(1)
		b, ctx := bus.New(t.Context(), c, trace.New(c, func(trace.Entry) {}), 0)
		defer b.Close()
		test(ctx, t, b.Node("iwf"))
	})
}

func TestInboxPairsInEitherOrderAndOnlyWithinItsLimit(t *testing.T) {
	onAFakeClock(t, func(ctx context.Context, t *testing.T, n bus.Node) {
		var in bus.Inbox[string]
		in.Put(n, "ue1", "smf1", 1, "early")
		in.Put(n, "ue2", "smf1", 1, "another UE's")
		time.AfterFunc(time.Second, func() { in.Put(n, "ue1", "smf2", 2, "late") })
		if got, err := in.Await(ctx, n, "ue1", 3); err != nil || !slices.Equal(got, []string{"early", "late"}) {
			t.Errorf("got %q, %v", got, err)
		}
		time.Sleep(1500 * time.Millisecond)
		start := time.Now()
		if got, err := in.Await(ctx, n, "ue2", 1); err == nil || time.Since(start) != 2*time.Second {
			t.Errorf("a stale message gave %q, %v after %v", got, err, time.Since(start))
		}
	})
}

func TestAProceduresTimerEndsTheWaitForAHeldMessage(t *testing.T) {
	type Notice struct{ bus.OneWay }
	onAFakeClock(t, func(ctx context.Context, t *testing.T, n bus.Node) {
		bus.Listen(n, func(context.Context, string, Notice) error { return errors.New("it was acted on") })
		if _, err := n.Hold("amf", "iwf", ""); err != nil {
			t.Fatal(err)
		}
		err := bus.Tell(bus.WithAnswerTimeout(ctx, 5*time.Second), n.Node("amf"), "iwf", Notice{})
		if !errors.Is(err, bus.ErrLost) || n.Clock.Now() != 5*time.Second {
			t.Errorf("got %v after %v", err, n.Clock.Now())
		}
	})
}
