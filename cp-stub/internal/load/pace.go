package load

import (
	"context"
	"time"
)

// maxCatchUp is the longest stall of the sender that is made up for afterwards. Making up for more would hit the
// UPF with a burst far above the rate that was asked for.
const maxCatchUp = 20 * time.Millisecond

// A pacer hands out turns at a rate, or at once if that is zero.
type pacer struct {
	rate  int // a second
	start time.Time
	turns int
}

// wait returns at the next turn, or false once ctx has ended.
func (p *pacer) wait(ctx context.Context) bool {
	if p.rate == 0 {
		return ctx.Err() == nil
	}
	if early := p.next(time.Now()); early > 0 {
		select {
		case <-time.After(early):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// next takes a turn, and returns how long it is from now.
func (p *pacer) next(now time.Time) time.Duration {
	if p.turns == 0 {
		p.start = now
	}
	early := p.start.Add(time.Duration(float64(p.turns) / float64(p.rate) * float64(time.Second))).Sub(now)
	if early < -maxCatchUp {
		p.start, early = p.start.Add(-early-maxCatchUp), -maxCatchUp
	}
	p.turns++
	return early
}
