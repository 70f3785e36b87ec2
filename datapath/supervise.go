package datapath

import (
	"context"
	"maps"
	"math/rand/v2"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// N3-REQUESTS and T3-RESPONSE of TS 29.281 clause 11, and a pace that spares the sockets.
const (
	echoTries    = 5
	echoTimeout  = 3 * time.Second
	echosASecond = 5000
	// orphanRounds is how long a failed peer is still checked once no session uses it, since an
	// SMF may release them all and wait for its recovery.
	orphanRounds = 60
)

// An echoRound is one check of every peer.
type echoRound struct {
	sequence uint16
	silent   map[netip.Addr]netip.Addr // each peer that has not answered, with its local address
}

// supervisePaths tells N4 of the peers that stop answering, and that answer again.
func (d *Datapath) supervisePaths(ctx context.Context) error {
	if d.cfg.EchoInterval == 0 {
		return nil
	}
	rounds := time.NewTicker(d.cfg.EchoInterval)
	defer rounds.Stop()
	unused := map[netip.Addr]int{}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-rounds.C:
		}
		asked, silent := d.echoAll(ctx, unused)
		if ctx.Err() != nil {
			return nil
		}
		down := d.setFailed(silent)
		for remote := range asked {
			if up := !silent[remote].IsValid(); up == down[remote].IsValid() {
				d.log.Warn().Stringer("peer", remote).Bool("answers", up).Msg("a GTP-U path changed state")
				d.deliver(ctx, session.PathChange{Peer: remote, Up: up})
			}
		}
	}
}

// setFailed keeps UEs from hopping to those peers, and returns the ones that had failed before.
func (d *Datapath) setFailed(failed map[netip.Addr]netip.Addr) (before map[netip.Addr]netip.Addr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	before, d.failed = d.failed, failed
	for _, p := range d.peers {
		if before[p.remote].IsValid() != failed[p.remote].IsValid() {
			d.republish(p)
		}
	}
	return before
}

// echoAll counts in unused the rounds since each failed peer lost its last session.
func (d *Datapath) echoAll(ctx context.Context, unused map[netip.Addr]int) (asked, silent map[netip.Addr]netip.Addr) {
	asked, sequence := map[netip.Addr]netip.Addr{}, uint16(rand.Uint32())
	d.mu.Lock()
	for _, p := range d.peers {
		asked[p.remote] = p.local
	}
	maps.DeleteFunc(unused, func(remote netip.Addr, _ int) bool { return asked[remote].IsValid() || !d.failed[remote].IsValid() })
	for remote, local := range d.failed {
		if !asked[remote].IsValid() && unused[remote] < orphanRounds && len(asked) < 2*maxPeers {
			asked[remote], unused[remote] = local, unused[remote]+1
		}
	}
	d.echo = echoRound{sequence, maps.Clone(asked)}
	d.mu.Unlock()

	silent = asked
	pace := rate.NewLimiter(echosASecond, loopBatch)
	for try := 0; try < echoTries && len(silent) > 0; try++ {
		for remote, local := range silent {
			if pace.Wait(ctx) == nil {
				d.signal(local, netip.AddrPortFrom(remote, gtpu.Port), gtpu.NewEchoRequest(sequence))
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(min(echoTimeout, d.cfg.EchoInterval/echoTries)):
		}
		d.mu.Lock()
		silent = maps.Clone(d.echo.silent)
		d.mu.Unlock()
	}
	return asked, silent
}

func (d *Datapath) heardEcho(from netip.Addr, sequence uint16) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if sequence == d.echo.sequence {
		delete(d.echo.silent, from)
	}
}
