package pfcp

import (
	"maps"
	"slices"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"github.com/wmnsk/go-pfcp/message"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/pfcp/internal/clock"
	"hopon/pfcp/internal/wire"
)

const (
	// maxDrain is the longest that a Graceful Release Period can say.
	maxDrain       = 310 * time.Hour
	drainingReason = "the UPF is being drained; use another"
)

type drainStage uint8

const (
	serving   drainStage = iota
	releasing            // the SMFs have their period
	evicting             // the sessions that they left are being ended
	evicted
)

// Drain asks each SMF to release its association (clause 6.2.7.3), and takes no new work. When the
// period is over, the sessions that are left end with their final usage. Run returns once nothing is
// left to tell. Any goroutine may call it while Run runs.
func (a *Agent) Drain() {
	select {
	case a.calls <- a.startDrain:
	case <-a.stopped:
	}
}

func (a *Agent) startDrain() {
	if a.draining != serving {
		return
	}
	a.draining = releasing
	a.events.Info().Int("associations", len(a.smfs)).Stringer("period", a.cfg.Drain).Msg("Draining")
	for _, smf := range a.smfs {
		const sarr = 1 // clause 8.2.77
		b := a.compose()
		b.Bytes(ie.NodeID, a.nodeID...)
		b.Bytes(ie.PFCPAssociationReleaseRequest, sarr)
		b.Bytes(ie.GracefulReleasePeriod, timerOctet(a.cfg.Drain))
		a.ask(&smf.peer, wire.Message{Type: message.MsgTypeAssociationUpdateRequest, Body: *b}, func(*wire.Message) {})
	}
	a.timers.After(new(clock.Timer), a.cfg.Drain, func() { a.evict(0) })
}

// timerOctet rounds a period down to what clause 8.2.78 can say.
func timerOctet(period time.Duration) byte {
	units := [...]time.Duration{2 * time.Second, time.Minute, 10 * time.Minute, time.Hour, 10 * time.Hour}
	i := slices.IndexFunc(units[:], func(unit time.Duration) bool { return period/unit < 32 })
	return byte(i<<5) | byte(period/units[i])
}

// evict ends the sessions from a slot on, a batch at a time, and no faster than the SMFs take their reports.
func (a *Agent) evict(slot int) {
	a.draining = evicting
	a.markDrained()
	for end := min(slot+batch, len(a.sessions.slots)); slot < end && len(a.lingering) < maxWaiting/2 && a.waiting < maxWaiting; slot++ {
		if s := a.live(a.sessions.slots[slot].seid); s != nil {
			a.finish(s, request{}, releaseDrained)
		}
	}
	if slot == len(a.sessions.slots) {
		a.draining = evicted
		return
	}
	a.timers.After(new(clock.Timer), time.Millisecond, func() { a.evict(slot) })
}

// drained reports whether a drain is over, and ends the associations that have outlasted it.
func (a *Agent) drained() bool {
	if a.draining == evicted && len(a.lingering) == 0 {
		for _, smf := range slices.Collect(maps.Values(a.smfs)) {
			a.end(smf, "the UPF was drained")
		}
		a.flush()
	}
	if a.draining == serving || len(a.smfs)+len(a.doomed)+a.waiting > 0 {
		return false
	}
	a.markDrained()
	a.flush()
	return true
}

// markDrained gives the next run a new Recovery Time Stamp, since an SMF may not know that its sessions have gone.
func (a *Agent) markDrained() { a.batch.Put(journal.Key{Kind: journal.Drained}, func(*codec.Codec) {}) }
