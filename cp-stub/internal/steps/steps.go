// Package steps holds the steps that a scenario can list: events, such as a UE's move, and expectations about
// messages and packets. They act on a running testbed. Each is a struct whose tags are its keys in the file, and
// registers itself with package scenario, so a new step is a new file.
package steps

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"hopon/cp-stub/internal/msg"
	"hopon/cp-stub/internal/scenario"
)

// waitLimit is how long a step waits, in real time, for what should happen.
// Only a failing run waits it out, so it is long enough for a busy machine.
const waitLimit = 15 * time.Second

// closeWith closes a socket when ctx ends, which wakes its users, or else when the result is called.
func closeWith(ctx context.Context, socket io.Closer) func() {
	closeIt := func() { _ = socket.Close() } // The step has its result by then.
	stop := context.AfterFunc(ctx, closeIt)
	return func() {
		stop()
		closeIt()
	}
}

// A sessionRef names one of a UE's sessions.
type sessionRef struct {
	UE      string `yaml:"ue,required" name:"ue"`
	Session uint8  `yaml:"session" range:"1 15"`
}

func (s sessionRef) id() msg.SessionID { return msg.SessionID{UE: s.UE, Number: max(s.Session, 1)} }

// A count is the numbers that an expectation allows. The zero value allows only 0.
type count struct{ low, high uint64 }

var anyCount = count{0, math.MaxUint64}

// UnmarshalText reads "3", "3..5" or "3..".
func (c *count) UnmarshalText(text []byte) error {
	low, high, isRange := strings.Cut(string(text), "..")
	if !isRange {
		high = low
	} else if high == "" {
		high = strconv.FormatUint(anyCount.high, 10)
	}
	var lowErr, highErr error
	c.low, lowErr = strconv.ParseUint(low, 10, 64)
	c.high, highErr = strconv.ParseUint(high, 10, 64)
	if lowErr != nil || highErr != nil || c.low > c.high {
		return errors.New("want a count such as 3, a range such as 3..5, or a minimum such as 3.. with no end")
	}
	return nil
}

func (c count) String() string {
	switch c.high {
	case c.low:
		return strconv.FormatUint(c.low, 10)
	case anyCount.high:
		return fmt.Sprintf("at least %d", c.low)
	default:
		return fmt.Sprintf("%d to %d", c.low, c.high)
	}
}

func (c count) check(what string, got uint64) error {
	if got < c.low || got > c.high {
		return fmt.Errorf("%s: expected %s, got %d", what, c, got)
	}
	return nil
}

// waitFor returns how long to wait for missing packets: briefly, if some may well be lost.
func (c count) waitFor() time.Duration {
	if c.high > 0 {
		return time.Second
	}
	return waitLimit
}

// sameName passes if nothing is expected, as does sameNames, which ignores order.
func sameName(what, want, got string) error {
	if want != "" && want != got {
		return fmt.Errorf("%s: expected %s, got %s", what, want, got)
	}
	return nil
}

func sameNames(what string, want, got []string) error {
	if want == nil {
		return nil
	}
	return sameName(what, fmt.Sprint(distinct(want)), fmt.Sprint(distinct(got)))
}

// eventually polls check until it returns nil, or returns its last error after waitLimit.
func eventually(ctx context.Context, check func() error) error {
	for poll, timeout := time.Tick(2*time.Millisecond), time.After(waitLimit); ; {
		err := check()
		if err == nil {
			return nil
		}
		select {
		case <-poll:
		case <-timeout:
			return err
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func distinct(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

var errNoWire = errors.New("packets can be watched only in cp-stub's own lab: remove this check")

// A ueRef is the UE that a step is about.
type ueRef struct {
	UE string `yaml:"ue,required" name:"ue"`
}

// report prints what a step did to the UE, unless it failed, and returns err.
func (a ueRef) report(r *scenario.Run, step, what string, err error) error {
	if err == nil {
		r.Report(step, "%s %s", a.UE, what)
	}
	return err
}
