package datapath

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// numbered returns a plain session with a TEID and an address that the UPF chose.
func (r *rig) numbered(seid uint64) *session.Session {
	r.t.Helper()
	fteid, err := r.NewFTEID(session.Access, session.N3, "")
	check(r.t, err)
	ue, err := r.NewUEAddress(true, false)
	check(r.t, err)
	return plain(func(s *session.Session) {
		s.SEID, s.Allocated, s.PDR(1).Local, s.PDR(1).UE, s.PDR(2).UE = seid, ue, fteid, ue, ue
	})
}

// stock is everything that sessions use up.
type stock struct {
	cells, slots, lookupEntries, peers uint32
	open, names, indexed               int
}

func (r *rig) stock() stock {
	r.remove(0) // waits for a grace period, as the next does for what that one's tasks left
	r.remove(0)
	r.mu.Lock()
	defer r.mu.Unlock()
	tunnels := len(r.byTunnel)
	for _, index := range r.byTunnel {
		tunnels += len(index)
	}
	s := stock{
		cells: r.freeCells.Free(), slots: r.freeSlots.Free(), lookupEntries: r.freeOverflow.Free(), peers: r.freePeers.Free(),
		indexed: r.sessionCount() + tunnels + len(r.overflowEntries) + len(r.overflowKeys) + len(r.peers) + r.usedTEIDs + r.usedPrefixes,
	}
	for i := range r.lookupEntries {
		if _, cell := r.lookupEntry(uint32(i)); cell != 0 {
			s.open++
		}
	}
	var key []byte
	var entry uint32
	for names, routes := r.objects.Names.Iterate(), r.objects.FramedRoutes.Iterate(); names.Next(&key, &entry) || routes.Next(&key, &entry); {
		s.names++
	}
	return s
}

// rich uses every kind of table.
func rich(s *session.Session) {
	twoFlows(1, 2)(s)
	s.PDR(2).FramedRoutes = []netip.Prefix{prefix("192.0.2.0/24"), prefix("172.16.0.1/32")}
	s.FARs = append(s.FARs, session.FAR{ID: 3, Action: session.Forward, Tunnel: remote(7, gnb6)})
	s.URR(1).HasQuotaFAR, s.URR(1).QuotaFAR = true, 3
	armed(1, 2)(s)
	s.Chosen = []session.ChosenFTEID{{FTEID: local(1 << 20)}, {FTEID: local(1<<20 | upTEID)}}
}

func TestEndedSessionsLeaveNothing(t *testing.T) {
	r := newRig(t)
	before := r.stock()
	for _, s := range []*session.Session{plain(), plain(rich), largest(1), plain(rich)} {
		r.apply(s)
	}
	r.apply(r.numbered(2))
	if r.stock() == before {
		t.Fatal("sessions took nothing")
	}
	r.remove(1)
	r.remove(2)
	if after := r.stock(); after != before {
		t.Errorf("left %+v, had %+v", after, before)
	}
	r.wantFate("n3", up1000, "unknown_teid")
	r.wantFate("n6", down1000, "no_session")
}

func TestARefusedChangeChangesNothing(t *testing.T) {
	r := newRig(t)
	other := r.numbered(2)
	r.apply(other)
	r.apply(plain())
	before := r.stock()
	for want, edit := range map[string]func(*session.Session){
		"PDR 1: TEID": func(s *session.Session) { s.PDR(1).Local = other.PDR(1).Local },
		"PDR 2: UE address " + other.Allocated.V4.String(): func(s *session.Session) { s.PDR(2).UE = other.Allocated },
		"PDR 2: UE address 10.6.0.1/32 is":                 func(s *session.Session) { s.PDR(2).UE.V4 = addr("10.6.0.1") },
		"PDR 1: its F-TEID has none":                       func(s *session.Session) { s.PDR(1).Local = remote(upTEID, "10.9.9.9") },
		"PDR 2: it shares a TEID":                          func(s *session.Session) { s.PDR(2).Local = local(upTEID) },
		"FAR 1: it would send the downlink":                func(s *session.Session) { s.PDR(2).FAR = 1 },
		"FAR 2: its tunnel goes to 224":                    func(s *session.Session) { s.HopOn.Own = remote(1, "224.0.0.1") },
		"FAR 1: its tunnel leads back":                     func(s *session.Session) { s.FAR(1).Tunnel = local(upTEID) },
		"FAR 2: candidate 2 has TEID":                      func(s *session.Session) { s.HopOn.Candidates[1].Local = local(upTEID) },
		"FAR 2: candidate 1: its F-TEID":                   func(s *session.Session) { s.HopOn.Candidates[0].Local = remote(5, "10.9.9.9") },
		"URR 1: its FAR for quota action":                  func(s *session.Session) { s.URR(1).QuotaFAR = 9 },
	} {
		var refusal *session.RuleError
		err := r.Apply(session.Change{Session: plain(rich, edit)})
		if !errors.As(err, &refusal) || !strings.HasPrefix(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
		if held := strings.Contains(refusal.Reason, "another session"); held != (refusal.Holder == 2) {
			t.Errorf("%v names the holder %d", err, refusal.Holder)
		}
		if after := r.stock(); after != before {
			t.Errorf("%v left %+v, had %+v", err, after, before)
		}
		if n := r.count(3, "n3", up1000) + r.count(3, "n6", down1000); n != 6 {
			t.Errorf("after %v, %d of 6 packets passed", err, n)
		}
	}
}

// Memory runs out at each point of the build in turn.
func TestRunningOutOfMemoryChangesNothing(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	var taken []uint32
	r.mu.Lock()
	for cell, ok := r.freeCells.Take(1); ok; cell, ok = r.freeCells.Take(1) {
		taken = append(taken, cell)
	}
	r.mu.Unlock()
	for room, cell := range taken {
		r.mu.Lock()
		r.freeCells.Give(cell, 1)
		r.mu.Unlock()
		before := r.stock()
		err := r.Apply(session.Change{Session: plain(rich)})
		if err == nil && room > 10 {
			return
		}
		if after := r.stock(); !errors.Is(err, session.ErrNoResources) || after != before {
			t.Fatalf("with %d cells, %v left %+v, had %+v", room+1, err, after, before)
		}
		r.wantFate("n6", downFlow, "")
	}
}

func TestCapacity(t *testing.T) {
	r := newRig(t)
	for seid := range uint64(r.cfg.MaxSessions) {
		r.apply(r.numbered(seid + 1))
	}
	extra := r.numbered(1000)
	if err := r.Apply(session.Change{Session: extra}); !errors.Is(err, session.ErrNoResources) {
		t.Fatalf("one session too many gave %v", err)
	}
	r.Remove(1, session.Step{})
	r.apply(extra)
}

func TestAStaleTEIDReachesNoNewerSession(t *testing.T) {
	r := newRig(t)
	seen, lookupEntries := map[uint32]bool{}, map[uint32]bool{}
	var stale uint32
	for seid := range uint64(r.layout.teids) {
		s := r.numbered(seid + 1)
		teid := s.PDR(1).Local.TEID
		r.apply(s)
		if seen[teid] || teid < r.layout.teids {
			t.Fatalf("TEID %#x was used before, or is one that an SMF would choose", teid)
		}
		if entry := r.homeEntry(lookupKey{teid: teid}); lookupEntries[entry] {
			packet := sized(s.Allocated.V4.String(), far4, 60).bytes()
			r.wantFate("n3", fromGNB(gpdu(teid, packet)), "")
			r.wantFate("n3", fromGNB(gpdu(stale, packet)), "unknown_teid")
			return
		} else if lookupEntries[entry], seen[teid] = true, true; stale == 0 {
			stale = teid
		}
		r.Remove(seid+1, session.Step{})
	}
	t.Fatal("no lookup entry was used twice")
}

func TestTEIDsThatShareALookupEntryDoNotCollide(t *testing.T) {
	r := newRig(t)
	ours := r.numbered(2)
	r.apply(ours)
	teid := ours.PDR(1).Local.TEID
	r.apply(plain(func(s *session.Session) { s.PDR(1).Local = local(teid ^ 1<<31) }))
	theirs := fromGNB(gpdu(teid^1<<31, up4.bytes()))
	r.wantFate("n3", theirs, "")
	r.wantFate("n3", fromGNB(gpdu(teid, sized(ours.Allocated.V4.String(), far4, 60).bytes())), "")
	r.remove(2)
	r.wantFate("n3", theirs, "")
}

func TestPoolHandsOutEachAddressOnce(t *testing.T) {
	r := newRig(t, func(c *Config) { c.Pools = []netip.Prefix{prefix("10.6.0.0/29"), prefix("fd45::/62")} })
	r.apply(plain(func(s *session.Session) { s.PDR(1).UE.V4, s.PDR(2).UE.V4 = addr("10.6.0.3"), addr("10.6.0.3") }))
	// The host has .1, and the SMF took .3.
	for i, want := range []string{"10.6.0.2", "10.6.0.4", "10.6.0.5", "10.6.0.6"} {
		s := r.numbered(uint64(i + 2))
		r.apply(s)
		if s.Allocated.V4 != addr(want) {
			t.Errorf("got %v, want %s", s.Allocated.V4, want)
		}
	}
	if _, err := r.NewUEAddress(true, true); !errors.Is(err, session.ErrNoAddress) {
		t.Errorf("an empty pool gave %v", err)
	}
	r.Remove(3, session.Step{})
	want := session.UEAddress{V4: addr("10.6.0.4"), V6: prefix("fd45:0:0:1::1/64")}
	if got, err := r.NewUEAddress(true, true); got != want {
		t.Errorf("got %v (%v), want %v", got, err, want)
	}
}

func TestUEToUEStaysInside(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	for i, peer := range []string{"10.45.7.7", "203.0.113.9"} {
		packet := sized(ue4, peer, 60)
		r.passes("n3", up(packet)) // so that a next hop is remembered
		r.apply(plain(func(s *session.Session) {
			s.SEID, s.PDRs, s.FAR(2).Tunnel.TEID = uint64(i+2), s.PDRs[1:], 0x99
			s.PDRs[0].UE = session.UEAddress{V4: addr(peer)}
		}))
		o := r.runOn("loop", r.runOn("n3", up(packet)).frame)
		want := gpdu(0x99, packet.routed().bytes(), gtpu.Container(false, 9))
		if o.verdict != xdpRedirect || string(datagramOf(o.frame).payload) != string(want) {
			t.Errorf("to %s: verdict %d and frame %x", peer, o.verdict, o.frame)
		}
	}
	r.Remove(3, session.Step{})
	labtest.Eventually(t, "the address to be on N6 again", func() bool { return r.gatewayOf(ue4, "203.0.113.9") == macOf(dn4).String() })
}

func TestChainedSessionsCannotLoopAPacket(t *testing.T) {
	r := newRig(t)
	for seid := range uint32(2) {
		r.apply(&session.Session{
			SEID: uint64(seid + 1), PDRs: []session.PDR{{ID: 1, Local: local(seid + 1), FAR: 1}},
			FARs: []session.FAR{{ID: 1, Action: session.Forward, Destination: session.Core, Tunnel: remote(2-seid, n3v4)}},
		})
	}
	r.reenter(forLoop(fromGNB(gpdu(1, up4.bytes())), 0, 0))
	labtest.Eventually(t, "the packet to be dropped", func() bool { return r.drops()["tunnel_loop"] == 1 })
	if passes := r.Traffic(1).Uplink.Packets + r.Traffic(2).Uplink.Packets; passes != uint64(bpfLimitMAX_PASSES) {
		t.Errorf("it passed %d sessions", passes)
	}
}

func TestPoolSkipsWhatAPrefixCovers(t *testing.T) {
	r := newRig(t)
	r.apply(plain(func(s *session.Session) {
		s.PDR(2).FramedRoutes = []netip.Prefix{prefix("0.0.0.0/0"), prefix("10.45.0.0/29"), prefix("fd45::/62"), prefix("fd45:0:0:4::7/128")}
	}))
	want := session.UEAddress{V4: addr("10.45.0.8"), V6: prefix("fd45:0:0:5::1/64")}
	if got, err := r.NewUEAddress(true, true); got != want {
		t.Errorf("got %v (%v), want %v", got, err, want)
	}
}

func TestNamingAnotherSMFsTunnelTakesNoErrorIndicationFromIt(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	r.apply(plain(func(s *session.Session) {
		s.SEID, s.Owner, s.PDRs[0].Local.TEID = 2, 2, 2
		s.PDRs[0].UE = session.UEAddress{V4: addr("10.45.0.99")}
		s.PDRs[1].UE = s.PDRs[0].UE
	}))
	r.tunnelIsUnknown(remoteTunnel{addr(gnb4), dlTEID})
	got := []session.Event{r.nextEvent(), r.nextEvent()}
	for _, seid := range []uint64{1, 2} {
		if !slices.Contains(got, session.Event(session.ErrorIndication{SEID: seid, Remote: remote(dlTEID, gnb4)})) {
			t.Errorf("session %d has no report among %+v", seid, got)
		}
	}
}

func TestACandidateWithAnotherSessionsTEIDIsNamed(t *testing.T) {
	r := newRig(t)
	r.apply(plain())
	s := r.numbered(2)
	armed(1)(s)
	s.HopOn.Candidates[0].Local = local(upTEID)
	refusal, ok := errors.AsType[*session.RuleError](r.Apply(session.Change{Session: s}))
	if !ok || refusal.Holder != 1 || !strings.HasPrefix(refusal.Error(), "FAR 2: candidate 1: ") {
		t.Errorf("got %v", refusal)
	}
}

func TestALongerPrefixTakesNothingFromAnotherSMF(t *testing.T) {
	r := newRig(t)
	routed := func(seid, owner uint64, routes ...string) error {
		return r.Apply(session.Change{Session: plain(func(s *session.Session) {
			s.SEID, s.Owner, s.PDRs[0].Local.TEID = seid, owner, uint32(seid)
			s.PDRs[0].UE = session.UEAddress{V4: netip.AddrFrom4([4]byte{10, 45, 0, byte(seid)})}
			s.PDRs[1].UE = s.PDRs[0].UE
			for _, route := range routes {
				s.PDRs[1].FramedRoutes = append(s.PDRs[1].FramedRoutes, prefix(route))
			}
		})})
	}
	check(t, routed(1, 1, "198.51.100.0/24", "fd45:0:0:9::/64", "10.0.0.0/8"))
	for _, inside := range []string{"198.51.100.128/25", "198.51.100.7/32", "fd45:0:0:9::5/128"} {
		if refusal, ok := errors.AsType[*session.RuleError](routed(2, 2, inside)); !ok || refusal.Holder != 1 {
			t.Errorf("%s got %v", inside, refusal)
		}
	}
	check(t, routed(2, 2, "198.51.0.0/16"))
	check(t, routed(3, 1, "198.51.100.128/25"))
}
