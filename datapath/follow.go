package datapath

import (
	"context"
	"time"

	"hopon/datapath/internal/host"
)

// reconcilePause is the least time between two reconciliations of the host.
const reconcilePause = 10 * time.Millisecond

// watchHost passes the kernel's notifications on to followHost. If that lags, it reconciles anew.
func (d *Datapath) watchHost(ctx context.Context) error {
	defer context.AfterFunc(ctx, d.host.StopWatching)()
	err := d.host.Watch(func(n host.Neighbour) {
		if p := d.ports.Load().byIndex(n.Link); p == nil || d.roleOf(p) == 0 {
			return
		}
		select {
		case d.neighbourChanges <- n:
		default:
			nudge(d.hostChanged)
		}
	}, func() { nudge(d.hostChanged) })
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// followHost is one goroutine, so a neighbour's change is never undone by an older reconciliation.
func (d *Datapath) followHost(ctx context.Context) error {
	reconciliations, rested := d.hostChanged, time.NewTimer(0)
	var expiry <-chan time.Time
	polls := time.NewTicker(time.Second) // for what netlink does not tell of
	defer polls.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-d.awaiting:
			if expiry == nil {
				expiry = time.After(reviewInterval)
			}
		case <-expiry:
			// An answer that has come is taken first, or a busy agent would give up a host that is on.
			for range len(d.neighbourChanges) {
				d.updateNeighbour(<-d.neighbourChanges)
			}
			waiting := d.reviewAwaited()
			if waiting {
				nudge(d.awaiting)
			}
			expiry = nil
		case n := <-d.neighbourChanges:
			d.updateNeighbour(n)
		case <-polls.C:
			if d.farEndsChanged() || d.firewallIsGone() {
				nudge(d.hostChanged)
			}
		case <-rested.C:
			reconciliations = d.hostChanged
		case <-reconciliations:
			for len(d.neighbourChanges) > 0 {
				<-d.neighbourChanges
			}
			start := time.Now()
			if s, err := d.reconcile(); err != nil {
				d.warnOf(err, "cannot read the host's routes")
				nudge(d.hostChanged)
			} else {
				d.tellOf(s)
			}
			// A busy routing daemon gets at most half of a CPU from us.
			reconciliations = nil
			rested.Reset(max(reconcilePause, time.Since(start)))
		}
	}
}

func (d *Datapath) updateNeighbour(n host.Neighbour) {
	d.keepFresh(n)
	d.mu.Lock()
	defer d.mu.Unlock()
	if mac, resolved := d.neighbours[n.NextHop]; resolved == n.Resolved && mac == n.MAC {
		return
	}
	delete(d.neighbours, n.NextHop)
	if n.Resolved {
		d.neighbours[n.NextHop] = n.MAC
	}
	for _, p := range d.peers {
		if p.route.NextHop == n.NextHop {
			d.republish(p)
		}
	}
	d.forgetNextHops()
	d.releaseAwaited(n.NextHop)
}

// keepFresh has a neighbour checked. The kernel would not, since it sees no packet go there.
func (d *Datapath) keepFresh(n host.Neighbour) {
	if n.Stale {
		d.warnOf(d.host.Confirm(n.NextHop), "cannot refresh a neighbour")
	}
}
