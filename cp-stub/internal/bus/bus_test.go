package bus_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"hopon/cp-stub/internal/bus"
	"hopon/cp-stub/internal/clock"
	"hopon/cp-stub/internal/trace"
)

type (
	CreateSMContextRequest struct {
		bus.Returns[N1N2Answer]
		Number, Unset int
	}
	N1N2Answer struct{ Double int }
)

func TestCallIsRecordedAndDelayedOnTheScaledClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var shown []string
		start, c := time.Now(), clock.New(60)
		b, ctx := bus.New(t.Context(), c, trace.New(c, func(e trace.Entry) { shown = append(shown, fmt.Sprint(e.At, " ", e)) }), time.Minute)
		defer b.Close()
		bus.Handle(b.Node("smf"), func(_ context.Context, _ string, m CreateSMContextRequest) (N1N2Answer, error) {
			return N1N2Answer{2 * m.Number}, nil
		})

		answer, err := bus.Call(ctx, b.Node("amf"), "smf", CreateSMContextRequest{Number: 21})
		if answer.Double != 42 || err != nil || time.Since(start) != 2*time.Second {
			t.Errorf("got %v, %v after %v", answer, err, time.Since(start))
		}
		want := []string{"0s amf → smf: Create SM Context Request (Number 21)", "1m0s smf → amf: N1N2 Answer (Double 42)"}
		if !slices.Equal(shown, want) {
			t.Errorf("recorded %q, want %q", shown, want)
		}
		if _, err := bus.Call(ctx, b.Node("smf"), "amf", CreateSMContextRequest{}); err == nil {
			t.Error("a node with no handler took a message")
		}
	})
}

func TestFailureOfATimerEndsTheRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, failure := clock.New(1), errors.New("failure")
		b, ctx := bus.New(t.Context(), c, trace.New(c, nil), 0)
		defer b.Close()
		b.Node("amf").After(24*time.Hour, func(context.Context) error { return failure })
		<-ctx.Done()
		if !errors.Is(context.Cause(ctx), failure) || c.Now() != 24*time.Hour {
			t.Errorf("ended at %v with %v", c.Now(), context.Cause(ctx))
		}
	})
}

func TestAStoppedClockRunsEachTimerToItsEnd(t *testing.T) {
	c := clock.New(0)
	b, ctx := bus.New(t.Context(), c, trace.New(c, func(trace.Entry) {}), 0)
	defer b.Close()
	var mu sync.Mutex
	var fired []time.Duration
	var again, stopped bus.Timer
	var note func(context.Context) error
	note = func(context.Context) error {
		fired = append(fired, c.Now())
		again.Start(b.Node("n"), 10*time.Hour, &mu, note)
		return nil
	}
	again.Start(b.Node("n"), time.Hour, &mu, note)
	again.Start(b.Node("n"), 2*time.Hour, &mu, note)
	stopped.Start(b.Node("n"), time.Minute, &mu, note)
	stopped.Stop()
	err := b.Advance(ctx, 23*time.Hour)
	if want := []time.Duration{2 * time.Hour, 12 * time.Hour, 22 * time.Hour}; err != nil || !slices.Equal(fired, want) || c.Now() != 23*time.Hour {
		t.Errorf("they fired at %v, and the clock stands at %v: %v", fired, c.Now(), err)
	}
}
