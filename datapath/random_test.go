package datapath

import (
	"math/rand/v2"
	"net/netip"
	"sync/atomic"
	"testing"

	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// oddSession mixes buffering, quotas and hop-on in ways that no SMF would.
func (d dice) oddSession() *session.Session {
	s := plain()
	s.URRs, s.FARs = append(s.URRs, session.URR{ID: 2}), append(s.FARs, session.FAR{ID: 3, Destination: session.Interface(d.IntN(4))})
	s.PDRs = append(s.PDRs, session.PDR{
		ID: 3, Source: session.Interface(d.IntN(3)), FAR: pick[uint32](d, 1, 2, 3), Local: pick(d, session.FTEID{}, local(upTEID), local(upTEID+1024)),
		Filters: []session.Filter{{Protocol: pick[uint8](d, 6, 17), HasProtocol: true}},
	})
	s.PDR(2).FramedRoutes = pick(d, nil, []netip.Prefix{prefix("10.45.7.0/24")})
	for i := range s.FARs {
		f := &s.FARs[i]
		f.Action, f.NotifyCP, f.Tunnel = pick(d, session.Drop, session.Buffer, session.Forward, session.Forward), d.oneIn(2), session.FTEID{}
		if i > 0 && !d.oneIn(3) {
			f.Tunnel = offer(d.IntN(3))[0].Remote
		}
		s.PDRs[i].URRs = pick(d, nil, []uint32{1}, []uint32{1, 2}, []uint32{2, 1})
	}
	for i := range s.URRs {
		s.URRs[i] = session.URR{
			ID: s.URRs[i].ID, HasQuotaFAR: d.oneIn(3), QuotaFAR: pick[uint32](d, 1, 2, 3), BeforeQoS: d.oneIn(2), Limits: session.Limits{Exhausted: d.oneIn(3)},
		}
	}
	s.QER(1).Downlink.Closed, s.QER(1).Uplink.MBR = d.oneIn(8), pick[uint64](d, 0, 100_000)
	return s
}

// isQuiet reports whether the counters that XDP shares with the agent agree with what the agent holds.
func (r *rig) isQuiet() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.find(1)
	if s == nil {
		return atomic.LoadUint64(&r.slowPath.BufferedBytes) == 0
	}
	state := &r.sessions[s.slot]
	buffered, queued := atomic.LoadUint32(&state.Buffered), atomic.LoadUint32(&state.Released[0].Length)+atomic.LoadUint32(&state.Released[1].Length)
	for i := 0; s.buffer != nil && i < len(s.buffer.packets); i++ {
		buffered, queued = buffered-1, queued-uint32(way(s.buffer.packets[i].queued))
	}
	return buffered == 0 && queued == 0 && atomic.LoadUint32(&state.Slow) == 0
}

func TestRandomChangesUnderTrafficLeaveNothingBehind(t *testing.T) {
	r := newRig(t, holdDown(0), func(c *Config) { c.SessionMemory = 1 << 14 })
	d, before := dice{rand.New(rand.NewPCG(1, 2))}, r.stock()
	current, service, accepted := new(session.Session), &session.Session{SEID: 100, HopOn: new(session.HopOn)}, 0
	for step := range 3000 {
		if step%750 == 500 {
			r.checkRestart()
		}
		switch d.IntN(12) {
		case 0:
			r.Remove(1, session.Step{})
			current = new(session.Session)
		case 1:
			if d.oneIn(3) {
				r.Remove(service.SEID, session.Step{})
				service = &session.Session{SEID: service.SEID + 1}
			}
			service = &session.Session{SEID: service.SEID, HopOn: &session.HopOn{Service: session.SharedTunnels, Candidates: offer(4+d.IntN(2), 6+d.IntN(2))}}
			r.apply(service)
		case 2:
			r.DropHeld(1)
		case 3:
			r.SetLimits(1, pick[uint32](d, 1, 2), session.Limits{Exhausted: d.oneIn(2)})
		default:
			s, offered := d.oddSession(), pick(d, nil, offer(1), offer(1, 2), service.HopOn.Candidates)
			s.HopOn = &session.HopOn{Candidates: offered}
			if len(offered) > 0 && offered[0].ID > 2 {
				s.HopOn = &session.HopOn{Joined: service.SEID}
			}
			if current.HopOn != nil {
				s.HopOn.Own = current.HopOn.Own
			}
			activate, err := s.SettleHopOn(current, offered)
			if err == nil && r.Apply(session.Change{Session: s, Activate: activate, EndMarkers: []uint32{2, 3}, DropBuffered: d.oneIn(9)}) == nil {
				current, accepted = s, accepted+1
			}
		}
		for range d.IntN(4) {
			r.runOn("n6", down1000)
			r.runOn("n3", on(d.IntN(8)*d.IntN(2), up4))
		}
		for len(r.Events()) > 0 {
			r.nextEvent()
		}
		if d.oneIn(10) {
			labtest.Eventually(t, "the slow path to come to rest", r.isQuiet)
		}
	}
	r.remove(1)
	r.remove(service.SEID)
	labtest.Eventually(t, "the buffers to empty", r.isQuiet)
	if after := r.stock(); after != before || accepted < 500 || r.drops()["internal"] > 0 {
		t.Errorf("%d changes left %+v, had %+v; drops %v", accepted, after, before, r.drops())
	}
}
