package datapath

import (
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// Candidate n has uplink TEID upTEID+n and downlink TEID dlTEID+n, so 0 is the plain session's.
func nodeOf(id int) string { return []string{gnb4, gnb2, gnb6}[id%3] }

func offer(ids ...int) (all []session.Candidate) {
	for _, id := range ids {
		all = append(all, session.Candidate{ID: uint16(id), Remote: remote(dlTEID+uint32(id), nodeOf(id)), Local: local(upTEID + uint32(id))})
	}
	return all
}

func armed(ids ...int) func(*session.Session) {
	return func(s *session.Session) { s.HopOn = &session.HopOn{Own: s.FAR(2).Tunnel, Candidates: offer(ids...)} }
}

func noTunnel(s *session.Session) { s.FAR(2).Tunnel = session.FTEID{} }

func holdDown(d time.Duration) func(*Config) { return func(c *Config) { c.HoldDown = d } }

func from(node string, id int, p ipPacket) []byte {
	to := map[bool]string{false: n3v4, true: n3v6}[addr(node).Is6()]
	return arriving(outer(node, to, gpdu(upTEID+uint32(id), p.bytes())).bytes())
}

func on(id int, p ipPacket) []byte { return from(nodeOf(id), id, p) }

// where returns the candidate that downlink for a UE takes, or why it takes none.
func (r *rig) where(ue string) string {
	o, drop := r.fate("n6", down(sized(map[bool]string{false: far4, true: far6}[addr(ue).Is6()], ue, 100)))
	if o.verdict != xdpRedirect {
		return "drop " + drop
	}
	g := datagramOf(o.frame)
	if id := int(gtpu.TEIDOf(g.payload) - dlTEID); g.to.Addr() == addr(nodeOf(id)) {
		return fmt.Sprint(id)
	}
	return fmt.Sprintf("%x to %v", g.payload[:8], g.to)
}

func (r *rig) wantAt(ue string, want any) {
	r.t.Helper()
	if got := r.where(ue); got != fmt.Sprint(want) {
		r.t.Errorf("downlink for %s takes %s, want %v", ue, got, want)
	}
}

func (r *rig) wantHop(want session.Hop) {
	r.t.Helper()
	if got := r.nextEvent(); got != want {
		r.t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestEveryCandidateHopsWithoutTheAgentAndIsHeldDownOnItsOwn(t *testing.T) {
	r := newRig(t, holdDown(time.Hour))
	r.apply(plain(armed(1, 2, 3, 4, 5, 6, 7, 8)))
	r.stop()
	for id := range session.MaxCandidates + 1 {
		r.wantFate("n3", on(id, []ipPacket{up4, up6}[id%2]), "")
		for left := range id {
			r.wantFate("n3", on(left, up4), "")
		}
		r.wantAt(ue4, id)
		r.wantAt(ue6, id)
	}
}

func TestWhoMayHop(t *testing.T) {
	r := newRig(t, holdDown(0))
	r.apply(plain(armed(1, 2)))
	stranger := sized("10.45.0.10", far4, 60)
	r.wantFate("n3", from(gnb4, 1, up4), "hop_refused")
	r.wantFate("n3", from("fd03::9", 2, up4), "hop_refused")
	r.wantFate("n3", on(1, stranger), "hop_refused")
	r.wantAt(ue4, 0)

	// On candidate 0 and the active one, such packets just meet the PDRs.
	r.wantFate("n3", on(1, up4), "")
	r.wantFate("n3", from(gnb4, 1, up4), "")
	r.wantFate("n3", from(gnb2, 0, up4), "")
	r.wantFate("n3", on(0, stranger), "wrong_ue_address")
	r.wantAt(ue4, 1)

	r.setFailed(map[netip.Addr]netip.Addr{addr(gnb6): addr(n3v6)})
	r.wantFate("n3", on(2, up4), "")
	r.wantAt(ue4, 1)
	r.setFailed(nil)
	r.wantFate("n3", on(2, up4), "")
	r.wantAt(ue4, 2)
}

func TestHopComesBeforeGatesAndLeavesApplyActionAlone(t *testing.T) {
	r := newRig(t)
	r.apply(plain(armed(1), func(s *session.Session) { s.QER(1).Uplink.Closed, s.FAR(2).Action = true, session.Drop }))
	r.wantFate("n3", on(1, up4), "gate_closed")
	r.wantAt(ue4, "drop far_drop")
	r.apply(plain(armed(1)))
	r.wantAt(ue4, 1)
}

func TestDummyPacket(t *testing.T) {
	r := newRig(t, holdDown(0))
	r.apply(plain(armed(1, 2)))
	for i, ends := range [][2]string{{ue4, far4}, {ue6, far6}} {
		for range 3 {
			if o, drop := r.fate("n3", on(i+1, ipPacket{src: ends[0], dst: ends[1], protocol: layers.IPProtocolNoNextHeader})); o.verdict != xdpDrop || drop != "" {
				t.Errorf("verdict %d and drop %q", o.verdict, drop)
			}
		}
		r.wantHop(session.Hop{SEID: 1, Sequence: uint32(i + 1), Candidate: uint16(i + 1), Previous: uint16(i), HasPrevious: true, Dummy: true})
	}
	r.wantUsage(r.Usage(1)[0], 0, 0)
}

func TestTwoCPUsHopAtOnceAndTheReportsNameTheWinner(t *testing.T) {
	r := newRig(t, holdDown(0))
	r.apply(plain(armed(1, 2, 3, 4)))
	frames, latest := [][]byte{on(1, up4), on(2, up4), on(3, up4), on(4, up4)}, session.Hop{}
	for range 20 {
		var ready atomic.Int32
		onCPUs(t, func(cpu int) {
			for ready.Add(1); ready.Load() < 2; {
				continue
			}
			for i := range 100 {
				r.passes("n3", frames[2*cpu+i%2])
			}
		})
		for hops := r.total(func(c *bpfCpu) *uint64 { return &c.Hops }); uint64(latest.Sequence) < hops; {
			hop := r.nextEvent().(session.Hop)
			if hop.Sequence <= latest.Sequence || hop.Sequence == latest.Sequence+1 && hop.Previous != latest.Candidate || hop.Candidate == hop.Previous {
				t.Fatalf("%+v follows %+v", hop, latest)
			}
			latest = hop
		}
		r.wantAt(ue4, latest.Candidate)
	}
}

func TestTheSMFMovesTheUEAndCountsAsAChange(t *testing.T) {
	r := newRig(t, holdDown(time.Hour))
	r.apply(plain(armed(1, 2, 3)))
	check(t, r.Apply(session.Change{Session: plain(armed(1, 2, 3)), Activate: new(uint16(1))}))
	r.wantFate("n3", on(0, up4), "")
	r.wantAt(ue4, 1)

	r.apply(plain(armed(2, 3)))
	r.wantFate("n3", on(1, up4), "unknown_teid")
	r.wantAt(ue4, 0)
	check(t, r.Apply(session.Change{Session: plain(func(s *session.Session) { s.FAR(2).Tunnel.TEID += 30 }, armed(2, 3)), Activate: new(uint16(0))}))
	r.wantAt(ue4, 30)
	r.passes("n3", on(2, up4))
	r.wantHop(session.Hop{SEID: 1, Sequence: 4, Candidate: 2, HasPrevious: true})

	r.apply(plain(armed()))
	r.wantAt(ue4, 0)
	r.apply(plain(armed(2)))
	r.wantAt(ue4, 0)
}

// node makes an access node real, and returns its socket.
func (r *rig) node(a string) *net.UDPConn {
	conn := r.listen(r.ran, a, gtpu.Port)
	r.forget("n3", a)
	return conn
}

// next returns a node's next message but for Echo Requests.
func (r *rig) next(node *net.UDPConn) gtpu.Message {
	r.t.Helper()
	for {
		m, err := gtpu.Parse(r.receive(node))
		check(r.t, err)
		if m.Type != gtpu.EchoRequest {
			return m
		}
	}
}

func (r *rig) wantEndMarker(node *net.UDPConn, id int) {
	r.t.Helper()
	if m := r.next(node); m.Type != gtpu.EndMarker || m.TEID != dlTEID+uint32(id) {
		r.t.Errorf("got type %d on TEID %#x, want an End Marker on candidate %d", m.Type, m.TEID, id)
	}
}

func TestEndMarkersGoOnlyWhereTheUEHasLeft(t *testing.T) {
	r := newRig(t, holdDown(0))
	node, rules := r.node(gnb4), plain(armed(3, 6, 9))
	r.apply(rules)
	r.mu.Lock() // so that the agent sees these three hops together
	for _, id := range []int{3, 6, 0} {
		r.passes("n3", on(id, up4))
	}
	r.mu.Unlock()
	r.wantEndMarker(node, 3)
	r.wantEndMarker(node, 6)

	check(t, r.Apply(session.Change{Session: rules, Activate: new(uint16(9))}))
	check(t, r.Apply(session.Change{Session: rules, EndMarkers: []uint32{2}}))
	r.stock()
	check(t, r.Apply(session.Change{Session: rules, Activate: new(uint16(3)), EndMarkers: []uint32{2}}))
	r.wantEndMarker(node, 9)
}

func TestCandidatesAreResolvedAhead(t *testing.T) {
	r := newRig(t)
	r.node(gnb2)
	r.apply(plain(armed(1)))
	labtest.Eventually(t, "the candidate's next hop", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		return r.pathTo(r.find(1).hop.candidates[0].peer).Ifindex != 0
	})
	r.passes("n3", on(1, up4))
	r.wantAt(ue4, 1)
}

func TestDownlinkWaitsForTheFirstHop(t *testing.T) {
	r := newRig(t)
	node := r.node(gnb2)
	send := func(first, last int) {
		for i := first; i <= last; i++ {
			r.runOn("n6", down(ipPacket{src: far4, dst: ue4, payload: []byte{byte(i)}}))
		}
	}
	r.apply(plain(noTunnel, armed(1), func(s *session.Session) { s.FAR(2).Action = session.Buffer }))
	send(0, 4)
	if got := r.nextEvent(); got != (session.DataBuffered{SEID: 1, PDR: 2}) {
		t.Fatalf("got %+v", got)
	}
	r.apply(plain(noTunnel, armed(1)))
	send(5, 9)
	r.passes("n3", on(1, up4))
	r.wantHop(session.Hop{SEID: 1, Sequence: 1, Candidate: 1})
	for i := range 10 {
		if m := r.next(node); m.TEID != dlTEID+1 || m.Payload[len(m.Payload)-1] != byte(i) {
			t.Fatalf("packet %d is %x on TEID %#x", i, m.Payload, m.TEID)
		}
	}
}

func TestNewDownlinkGoesAheadIfTheAgentDoesNot(t *testing.T) {
	r := newRig(t)
	r.apply(plain(noTunnel, armed(1)))
	r.stop()
	r.wantAt(ue4, "drop ")
	r.passes("n3", on(1, up4))
	labtest.Eventually(t, "new packets to go ahead", func() bool { return r.where(ue4) == "1" })
}

func TestOnlyTheActiveNodesErrorIndicationCounts(t *testing.T) {
	r := newRig(t)
	r.apply(plain(armed(1)))
	r.passes("n3", on(1, up4))
	r.nextEvent()
	r.tunnelIsUnknown(remoteTunnel{addr(gnb4), dlTEID})
	r.tunnelIsUnknown(remoteTunnel{addr(gnb2), dlTEID + 1})
	if got := r.nextEvent(); got != (session.ErrorIndication{SEID: 1, Remote: remote(dlTEID+1, gnb2)}) {
		t.Errorf("got %+v", got)
	}
}

func TestSharedTunnels(t *testing.T) {
	const serviceSEID, second, outsider = 9, "10.45.0.10", "10.45.0.11"
	r := newRig(t, holdDown(0))
	before := r.stock()
	serve := func(ids ...int) {
		r.apply(&session.Session{SEID: serviceSEID, HopOn: &session.HopOn{Service: session.SharedTunnels, Candidates: offer(ids...)}})
	}
	member := func(seid uint64, ue string, joined uint64) {
		r.apply(plain(armed(), func(s *session.Session) {
			s.SEID, s.HopOn.Joined, s.PDR(1).Local = seid, joined, local(uint32(seid)<<16)
			s.PDR(1).UE, s.PDR(2).UE = session.UEAddress{V4: addr(ue)}, session.UEAddress{V4: addr(ue)}
		}))
	}
	serve(1, 2)
	member(1, ue4, serviceSEID)
	member(2, second, serviceSEID)
	member(3, outsider, 0)
	r.wantFate("n3", on(1, sized(ue4, far4, 1000)), "")
	r.wantHop(session.Hop{SEID: 1, Sequence: 1, Candidate: 1, HasPrevious: true})
	r.wantFate("n3", on(2, sized(second, far4, 1000)), "")
	r.wantFate("n3", on(1, sized(outsider, far4, 60)), "no_session")
	r.wantFate("n3", on(1, sized("10.45.0.12", far4, 60)), "no_session")
	r.wantUsage(r.Usage(1)[0], 1, 0)
	r.wantAt(ue4, 1)
	r.wantAt(second, 2)
	r.wantAt(outsider, 0)

	// The new candidates take the place of the removed one, and of all others too.
	all := []int{2}
	for id := 3; len(all) < session.MaxServiceCandidates; id++ {
		all = append(all, id)
	}
	serve(all...)
	r.wantAt(ue4, 0)
	r.wantAt(second, 2)
	r.wantFate("n3", on(200, up4), "")
	r.wantAt(ue4, 200)

	r.remove(2)
	r.wantAt(ue4, 200)
	r.remove(serviceSEID)
	r.wantAt(ue4, 0)
	r.remove(1)
	r.remove(3)
	if after := r.stock(); after != before {
		t.Errorf("left %+v, had %+v", after, before)
	}
}

func TestSessionless(t *testing.T) {
	const ues = 100_000
	r := newRig(t, holdDown(0), func(c *Config) { c.SessionMemory = 1 << 16 })
	before := r.stock()
	service := func(lifetime time.Duration) *session.Session {
		return plain(noTunnel, armed(1, 2, 3), func(s *session.Session) {
			s.HopOn.Service, s.HopOn.Lifetime = session.Sessionless, lifetime
			for i := range s.PDRs {
				s.PDRs[i].UE, s.PDRs[i].FramedRoutes = session.UEAddress{}, []netip.Prefix{prefix("100.64.0.0/15"), prefix("fd99::/56")}
			}
		})
	}
	ue := func(i int) string {
		return netip.AddrFrom4([4]byte{100, byte(64 + i>>16), byte(i >> 8), byte(i)}).String()
	}
	r.apply(service(time.Hour))
	r.wantAt(ue(7), "drop no_tunnel")
	check(t, r.upf.Do(func() error {
		for i := range ues {
			r.runHere("n3", on(1+i%3, ipPacket{src: ue(i), dst: far4}))
		}
		for i := range ues {
			if o := r.runHere("n6", down(ipPacket{src: far4, dst: ue(i)})); gtpu.TEIDOf(datagramOf(o.frame).payload) != dlTEID+uint32(1+i%3) {
				return fmt.Errorf("the downlink of UE %d is %x", i, o.frame)
			}
		}
		return nil
	}))
	r.wantFate("n3", on(1, up4), "hop_refused")
	r.wantFate("n3", on(3, sized(ue(7), far4, 60)), "")
	r.wantFate("n3", on(1, sized("fd99:0:0:7::1", far6, 60)), "")
	r.apply(service(time.Minute))
	r.wantAt(ue(7), 3)
	r.wantAt("fd99:0:0:7::2", 1)
	r.wantAt("fd99:0:0:8::1", "drop no_tunnel")

	view[bpfActiveTunnel](r.tables, r.find(1).hop.activeTunnels[0].first+7).Seen -= 61
	r.wantAt(ue(7), "drop no_tunnel")
	r.wantAt(ue(8), 3)
	r.wantFate("n3", on(3, sized(ue(7), far4, 60)), "")
	r.wantAt(ue(7), 3)

	r.remove(1)
	if after := r.stock(); after != before || len(r.Events()) > 0 {
		t.Errorf("left %+v and %d events, had %+v", after, len(r.Events()), before)
	}
}

func TestAHopThatMeetsAChangeIsCollectedOnce(t *testing.T) {
	r := newRig(t)
	r.apply(plain(armed(1)))
	r.stop()
	r.passes("n3", on(1, up4))
	r.apply(plain(armed(1)))
	if s := r.find(1); len(s.events) != 1 || r.collectHops(s) {
		t.Errorf("the events are %+v, and the hop is still to be collected", s.events)
	}
}
