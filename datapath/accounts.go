package datapath

import (
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"hopon/internal/session"
)

// accountCells are the account and its losses.
const accountCells = 2

// An account counts one PDR's traffic for a fixed set of URRs. When that set changes the
// PDR gets a new account, so each packet belongs to exactly one set.
type account struct {
	cell   uint32
	pdr    uint16
	uplink bool
	spent  *urr // set if it counts what takes this URR's quota action
	shares []share
}

// A share is a URR's part in an account.
type share struct {
	urr       *urr
	beforeQoS bool
}

func (a *account) shareOf(u *urr) (share, bool) {
	for _, s := range a.shares {
		if s.urr == u {
			return s, true
		}
	}
	return share{}, false
}

// addAccount gives the build the session's present account for that purpose, or a new one.
func (b *build) addAccount(p *session.PDR, spent *urr) (err error) {
	a := &account{pdr: p.ID, uplink: b.rules.Uplink(p), spent: spent}
	for _, id := range p.URRs {
		if w := b.watchOf(id); w != nil && w.urr != spent {
			a.shares = append(a.shares, share{w.urr, b.rules.URR(id).BeforeQoS})
		}
	}
	if old := b.target.accountOf(p.ID, spent); old != nil && old.uplink == a.uplink && slices.Equal(old.shares, a.shares) {
		a = old
	} else if a.cell, err = b.d.takeHotCells(accountCells); err != nil {
		return err
	}
	b.accounts = append(b.accounts, a)
	return nil
}

func (c *compiled) accountOf(pdr uint16, spent *urr) *account {
	for _, a := range c.accounts {
		if a.pdr == pdr && a.spent == spent {
			return a
		}
	}
	return nil
}

// lanes begins with the shared one, so that a refund is never read without the packet that it is for.
func (d *Datapath) lanes(a *account) iter.Seq[*bpfLane] {
	return func(yield func(*bpfLane) bool) {
		counters := view[bpfAccount](d.tables, a.cell)
		if !yield(&counters.Shared) || !yield(&counters.Own) {
			return
		}
		for s := range d.cacheEntriesOf(a) {
			if !yield(&s.Lane) {
				return
			}
		}
	}
}

// revoke pulls one of a lane's marks back, so that its next packet is looked at.
func revoke(mark *uint32, lane *bpfLane) {
	if at := uint32(atomic.LoadUint64(&lane.Bytes)); int32(atomic.LoadUint32(mark)-at) > 0 {
		atomic.StoreUint32(mark, at)
	}
}

func (d *Datapath) revokeLeases(a *account) {
	for lane := range d.lanes(a) {
		revoke(&lane.Checked, lane)
	}
}

// lose counts a packet of an account that the agent drops.
func (d *Datapath) lose(account, length uint32) {
	losses := view[bpfLosses](d.tables, account+1)
	atomic.AddUint64(&losses.Packets, 1)
	atomic.AddUint64(&losses.Bytes, uint64(length))
}

// refund is the agent's side of drop_admitted.
func (d *Datapath) refund(account, length uint32) {
	lane := &view[bpfAccount](d.tables, account).Shared
	atomic.AddUint64(&lane.Bytes, -uint64(length))
	atomic.AddUint64(&lane.Packets, ^uint64(0))
	decrease(&lane.Paid, int(length))
	decrease(&lane.Checked, int(length))
	d.lose(account, length)
}

// A reading is an account's counters at one moment.
type reading struct {
	passed, lost, policed session.Count
	stopped               uint64
	last                  time.Time
}

func loadCount(packets, bytes *uint64) session.Count {
	return session.Count{Packets: atomic.LoadUint64(packets), Bytes: atomic.LoadUint64(bytes)}
}

func (d *Datapath) read(a *account) reading {
	losses := view[bpfLosses](d.tables, a.cell+1)
	r := reading{lost: loadCount(&losses.Packets, &losses.Bytes), policed: loadCount(&losses.PolicedPackets, &losses.PolicedBytes)}
	for lane := range d.lanes(a) {
		r.passed = r.passed.Add(loadCount(&lane.Packets, &lane.Bytes))
	}
	r.stopped = atomic.LoadUint64(&losses.Stopped)
	r.last = d.clock.time(atomic.LoadUint32(&view[bpfAccount](d.tables, a.cell).Last))
	for s := range d.cacheEntriesOf(a) {
		r.last = later(r.last, d.clock.time(atomic.LoadUint32(&s.Last)))
	}
	return r
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

func (r reading) addToUsage(u *session.Usage, a *account, s share) {
	counted := r.passed
	if s.beforeQoS {
		counted = counted.Add(r.policed)
	}
	if a.uplink {
		u.Uplink = u.Uplink.Add(counted)
	} else {
		u.Downlink, u.Dropped = u.Downlink.Add(counted), u.Dropped.Add(r.lost)
	}
	u.Stopped, u.Last = u.Stopped+r.stopped, later(u.Last, r.last)
}

func (r reading) addToTraffic(t *session.Traffic, a *account) {
	if a.uplink {
		t.Uplink = t.Uplink.Add(r.passed)
	} else {
		t.Downlink = t.Downlink.Add(r.passed)
	}
	t.Dropped, t.Last = t.Dropped.Add(r.lost), later(t.Last, r.last)
}

// collectFirst moves the time of an account's first packet to its URRs, and has XDP note the next.
func (d *Datapath) collectFirst(a *account) {
	first := d.clock.time(atomic.SwapUint32(&view[bpfAccount](d.tables, a.cell).First, 0))
	d.revokeLeases(a)
	for _, s := range a.shares {
		if known := &s.urr.past.First; !first.IsZero() && (known.IsZero() || first.Before(*known)) {
			*known = first
		}
	}
}

// settle closes retired accounts after their grace period. It also repeats the revoking of
// leases, since a packet in flight may have renewed one under the old rules.
func (d *Datapath) settle(s *installed, accounts []*account) {
	for _, a := range accounts {
		d.collectFirst(a)
		r := d.read(a)
		r.addToTraffic(&s.past, a)
		for _, share := range a.shares {
			r.addToUsage(&share.urr.past, a, share)
		}
		d.freeCells.Give(a.cell, accountCells)
		d.grace.cacheEntries = slices.AppendSeq(d.grace.cacheEntries, d.cacheEntriesOf(a))
	}
	s.retired = without(s.retired, accounts)
	if len(accounts) > 0 && (!s.gone || len(s.closings) > 0) {
		d.keep(s, nil, nil)
	}
	if !s.gone {
		d.arm(s)
		d.checkAlarms(s)
	}
}

// Traffic implements session.Datapath.
func (d *Datapath) Traffic(seid uint64) session.Traffic {
	d.mu.Lock()
	defer d.mu.Unlock()
	s := d.find(seid)
	if s == nil {
		return session.Traffic{}
	}
	t := s.past
	for _, a := range slices.Concat(s.accounts, s.retired) {
		d.read(a).addToTraffic(&t, a)
	}
	t.Active = d.activeCandidate(s).remote
	for i := 0; s.buffer != nil && i < len(s.buffer.packets); i++ {
		if s.buffer.packets[i].buffered {
			t.Held++
		}
	}
	return t
}
