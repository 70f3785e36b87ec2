package pfcp

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"hopon/internal/codec"
	"hopon/internal/journal"
	"hopon/internal/session"
)

const grace = 20 * time.Millisecond

var (
	n3v4 = netip.MustParseAddr("192.0.2.3")
	n3v6 = netip.MustParseAddr("2001:db8::3")
)

// fakeDatapath keeps the contract of session.Datapath in maps. Tests touch it only while the agent is idle.
type fakeDatapath struct {
	sessions   map[uint64]*fakeSession
	holders    map[any]uint64 // of TEIDs and prefixes
	events     chan session.Event
	last       session.Change
	applies    int
	reads      int
	writes     int // to the journal
	resumed    []uint64
	poolsAsked []string
	serial     uint32
	since      time.Time
	kept       journal.Contents
	finals     map[uint64][]session.Usage
	answers    sync.Map // those that the journal has; the agent may send on another goroutine

	noPool, poolEmpty, ipv4Only bool
	capacity                    int
	onApply                     func() error
	inFlight                    uint64 // octets that each URR counts during the grace period
}

type fakeSession struct {
	*session.Session
	urrs    map[uint32]*fakeURR
	traffic session.Traffic
	drops   int // of buffered packets
}

type fakeURR struct {
	usage         session.Usage
	limits        session.Limits
	gotUsageEvent bool
}

func newFakeDatapath() *fakeDatapath {
	return &fakeDatapath{
		sessions: map[uint64]*fakeSession{}, holders: map[any]uint64{}, events: make(chan session.Event, 1024), capacity: 1 << 20,
		since: time.Now(), kept: journal.Contents{Entries: map[journal.Key][]byte{}}, finals: map[uint64][]session.Usage{},
	}
}

func (d *fakeDatapath) NewFTEID(session.Interface, session.Reference, string) (session.FTEID, error) {
	d.serial++
	if d.ipv4Only {
		return session.FTEID{TEID: 0x7000_0000 + d.serial, V4: n3v4}, nil
	}
	return session.FTEID{TEID: 0x7000_0000 + d.serial, V4: n3v4, V6: n3v6}, nil
}

func (d *fakeDatapath) NewUEAddressIn(dnn string, v4, v6 bool) (u session.UEAddress, err error) {
	if d.poolEmpty {
		return u, fmt.Errorf("the pool is used up: %w", session.ErrNoAddress)
	}
	d.poolsAsked = append(d.poolsAsked, dnn)
	d.serial++
	if v4 {
		u.V4 = netip.AddrFrom4([4]byte{10, 200, byte(d.serial >> 8), byte(d.serial)})
	}
	if v6 {
		u.V6 = netip.MustParsePrefix(fmt.Sprintf("2001:db8:200:%x::1/64", d.serial))
	}
	return u, nil
}

func (d *fakeDatapath) HasPool() bool                { return !d.noPool }
func (d *fakeDatapath) Events() <-chan session.Event { return d.events }

// claims maps what only one session may have to a PDR that names it.
func claims(s *session.Session) map[any]uint16 {
	all := map[any]uint16{}
	for _, p := range s.PDRs {
		if p.Local.IsValid() {
			all[p.Local.TEID] = p.ID
		}
		for _, prefix := range p.Prefixes() {
			if !s.SharesAddresses {
				all[prefix] = p.ID
			}
		}
	}
	return all
}

func (d *fakeDatapath) Apply(c session.Change) error {
	if d.onApply != nil {
		if err := d.onApply(); err != nil {
			return err
		}
	}
	seid, s := c.Session.SEID, d.sessions[c.Session.SEID]
	for _, p := range c.Session.PDRs {
		c.Session.Uplink(&p) // like the real one, it relies on each FAR being there
	}
	for claim, pdr := range claims(c.Session) {
		if holder := d.holders[claim]; holder != 0 && holder != seid && !slices.Contains(c.TrialWithout, holder) {
			return &session.RuleError{Kind: session.KindPDR, ID: uint32(pdr), Reason: "another session has it", Holder: holder}
		}
	}
	if s == nil && len(d.sessions)-len(c.TrialWithout) == d.capacity {
		return fmt.Errorf("the table is full: %w", session.ErrNoResources)
	}
	if c.TrialWithout != nil {
		return nil
	}
	if s == nil {
		s = &fakeSession{Session: &session.Session{}, urrs: map[uint32]*fakeURR{}}
		d.sessions[seid] = s
	}
	d.accept(c.Step)
	old := s.Session
	d.release(old)
	for claim := range claims(c.Session) {
		d.holders[claim] = seid
	}
	s.Session, d.last = c.Session, c
	d.applies++
	var removed []session.Usage
	for _, u := range old.URRs {
		if s.URR(u.ID) == nil {
			removed = append(removed, s.urrs[u.ID].usage)
			delete(s.urrs, u.ID)
		}
	}
	for _, u := range s.URRs {
		if was := old.URR(u.ID); was == nil {
			s.urrs[u.ID] = &fakeURR{usage: session.Usage{URR: u.ID}, limits: u.Limits}
		} else if was.Limits != u.Limits {
			d.SetLimits(seid, u.ID, u.Limits)
		}
	}
	if c.DropBuffered {
		s.drops++
	}
	d.finish(c.Step, removed)
	return nil
}

func (d *fakeDatapath) release(s *session.Session) {
	for claim := range claims(s) {
		delete(d.holders, claim)
	}
}

func (d *fakeDatapath) finish(step session.Step, usage []session.Usage) {
	if step.Final == nil {
		return
	}
	for i := range usage {
		usage[i].Uplink.Bytes += d.inFlight
	}
	d.finals[step.FinalID] = usage
	time.AfterFunc(grace, func() { step.Final(usage) })
}

func (d *fakeDatapath) accept(step session.Step) {
	if step.Accept != nil {
		var b journal.Batch
		step.Accept(&b)
		d.Keep(&b)
	}
}

func (d *fakeDatapath) Keep(b *journal.Batch) {
	if !b.Empty() {
		d.writes++
	}
	b.Each(func(k journal.Key, value []byte) {
		switch {
		case k.Kind == journal.Response:
			d.kept.Responses = append(d.kept.Responses, slices.Clone(value))
			var n cachedResponse
			if codec.Read(value, n.code) == nil {
				d.answers.Store(string(n.answer), nil)
			}
		case k.Kind == journal.Final:
			delete(d.finals, k.ID)
		case len(value) == 0:
			delete(d.kept.Entries, k)
		default:
			d.kept.Entries[k] = slices.Clone(value)
		}
	})
	b.Clear()
}

func (d *fakeDatapath) Recover() session.Recovery {
	found := session.Recovery{Since: d.since, SEIDs: maps.Keys(d.sessions), Finals: maps.Clone(d.finals), Contents: journal.NewContents()}
	found.Responses = d.kept.Responses
	for key, value := range d.kept.Entries {
		if key.Kind == journal.Session {
			found.Sessions.Put(key.ID, value)
		} else {
			found.Entries[key] = value
		}
	}
	return found
}

func (d *fakeDatapath) Rules(seid uint64) *session.Session {
	if s := d.sessions[seid]; s != nil {
		return s.Session
	}
	return nil
}

func (d *fakeDatapath) Resume(seid uint64, urrs []session.Progress, _ uint32) {
	d.resumed = append(d.resumed, seid)
	for _, u := range urrs {
		d.SetLimits(seid, u.URR, u.Limits)
	}
}

func (d *fakeDatapath) Remove(seid uint64, step session.Step) {
	d.accept(step)
	d.finish(step, d.Usage(seid))
	d.release(d.sessions[seid].Session)
	delete(d.sessions, seid)
}

func (d *fakeDatapath) Usage(seid uint64) (all []session.Usage) {
	d.reads++
	urrs := d.sessions[seid].urrs
	for _, id := range slices.Sorted(maps.Keys(urrs)) {
		all = append(all, urrs[id].usage)
		urrs[id].usage.First = time.Time{}
	}
	return all
}

func (d *fakeDatapath) SetLimits(seid uint64, urr uint32, limits session.Limits) {
	u := d.sessions[seid].urrs[urr]
	u.limits, u.gotUsageEvent = limits, false
	d.eventAt(seid, u)
}

func (d *fakeDatapath) Traffic(seid uint64) session.Traffic { return d.sessions[seid].traffic }
func (d *fakeDatapath) DropHeld(seid uint64)                { d.sessions[seid].drops++ }

func atLimit(amount, limit uint64) bool { return limit != 0 && amount >= limit }

func (u *fakeURR) reached(v session.Volume) bool {
	up, down := u.usage.Uplink.Bytes, u.usage.Downlink.Bytes
	return atLimit(up+down, v.Total) || atLimit(up, v.Uplink) || atLimit(down, v.Downlink)
}

func (d *fakeDatapath) eventAt(seid uint64, u *fakeURR) {
	dropped, limit := u.usage.Dropped, u.limits.EventAtDropped
	if !u.gotUsageEvent && (u.reached(u.limits.EventAt) || atLimit(u.usage.Stopped, u.limits.EventAtStopped) || atLimit(dropped.Packets, limit.Packets) || atLimit(dropped.Bytes, limit.Bytes)) {
		u.gotUsageEvent = true
		d.events <- session.UsageEvent{SEID: seid}
	}
}

// packet counts one packet in every URR of a session, and reports whether it passed.
func (d *fakeDatapath) packet(seid uint64, uplink bool, size uint64, passes bool) bool {
	s, one := d.sessions[seid], session.Count{Packets: 1, Bytes: size}
	for _, u := range s.urrs {
		if u.limits.Exhausted || u.reached(u.limits.Quota) {
			passes = false
			u.usage.Stopped++
		}
	}
	for _, u := range s.urrs {
		switch {
		case passes && uplink:
			u.usage.Uplink = u.usage.Uplink.Add(one)
		case passes:
			u.usage.Downlink = u.usage.Downlink.Add(one)
		case !uplink:
			u.usage.Dropped = u.usage.Dropped.Add(one)
		}
		if passes {
			u.usage.Last = time.Now()
			if u.usage.First.IsZero() {
				u.usage.First = u.usage.Last
			}
		}
		d.eventAt(seid, u)
	}
	if passes {
		s.traffic.Uplink, s.traffic.Last = s.traffic.Uplink.Add(one), time.Now()
	}
	return passes
}
