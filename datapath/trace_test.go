package datapath

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"hopon/internal/packets"
	"hopon/internal/session"
)

func (r *rig) probe(d packets.Description) packets.Probe {
	r.t.Helper()
	d.Protocol, d.Size, d.TTL = cmp.Or(d.Protocol, "udp"), cmp.Or(d.Size, 100), cmp.Or(d.TTL, 64)
	probe, err := d.Probe()
	check(r.t, err)
	return probe
}

// state is all that the program can change, and that the agent or a later packet would notice.
func (r *rig) state() []byte {
	return fmt.Append(slices.Concat(r.mappings...), r.punts.AvailableBytes(), r.doorbell.AvailableBytes())
}

// gist leaves out what the rules say, and keeps which ones were met.
func gist(trace packets.Trace) string {
	var words []string
	add := func(condition bool, parts ...any) {
		if condition {
			words = append(words, fmt.Sprint(parts...))
		}
	}
	for _, p := range trace.Passes {
		add(p.SEID != 0, "session", p.SEID)
		if p.PDR != nil {
			add(true, "pdr", p.PDR.ID, " far", p.FAR.ID)
			add(p.FAR.QuotaAction, "quota-action")
		}
		for _, q := range p.QERs {
			add(true, "qer", q.ID)
			add(q.Closed, "closed")
			add(q.Refuses, "refuses")
		}
		for _, u := range p.URRs {
			add(u.Spent, "urr", u.ID, " spent")
		}
		add(p.Verdict.Hop, "hop")
		add(true, p.Verdict.Fate)
		add(p.Verdict.Reason != "", p.Verdict.Reason)
		add(p.Verdict.Fate == packets.Forwarded, p.Verdict.Interface)
		if p.Out != nil && p.Out.Tunnel != nil {
			add(true, fmt.Sprintf("%#x@%v", p.Out.Tunnel.TEID, p.Out.Tunnel.Destination))
		}
	}
	return strings.Join(words, " ")
}

func TestTrace(t *testing.T) {
	type described = packets.Description
	const second = "10.45.0.10"
	r := newRig(t, holdDown(0))
	r.apply(plain(func(s *session.Session) {
		s.SEID, s.PDR(1).Local = 2, local(0x99)
		s.PDR(1).UE, s.PDR(2).UE = session.UEAddress{V4: addr(second)}, session.UEAddress{V4: addr(second)}
		s.FAR(2).Tunnel = remote(0x77, gnb2)
	}))
	r.stop() // so that only a trace could change anything
	uplink, downlink := described{Source: ue4, Destination: far4}, described{Source: far4, Destination: ue4}
	spend := withLimits(session.Limits{Exhausted: true, EventAtStopped: 1})
	const upRules, downRules = "session1 pdr1 far1 qer1 ", "session1 pdr2 far2 qer1 "

	for _, c := range []struct {
		name    string
		rules   func(*session.Session)
		prepare func()
		packet  described
		want    string
	}{
		{name: "uplink", packet: uplink, want: upRules + "forwarded n6"},
		{name: "downlink", packet: downlink, want: downRules + "forwarded n3 0x5000@10.3.0.2"},
		{name: "IPv6 uplink", packet: described{Source: "fd45:0:0:9::77", Destination: far6, Protocol: "icmp"}, want: upRules + "forwarded n6"},
		{name: "IPv6 tunnel", rules: func(s *session.Session) { s.FAR(2).Tunnel = remote(7, gnb6) },
			packet: described{Source: far6, Destination: ue6, Protocol: "tcp"}, want: downRules + "forwarded n3 0x7@fd03::2"},
		{name: "no session", packet: described{Source: far4, Destination: "10.45.1.1"}, want: "dropped no_session"},
		{name: "unknown TEID", packet: described{Source: ue4, Destination: far4, TEID: "0xbad"}, want: "dropped unknown_teid"},
		{name: "another's address", packet: described{Source: second, Destination: far4, TEID: "0x11"}, want: upRules + "dropped wrong_ue_address"},
		{name: "no PDR", rules: func(s *session.Session) { s.PDR(1).Filters = []session.Filter{{Protocol: 6, HasProtocol: true}} },
			packet: uplink, want: "session1 dropped no_pdr"},
		{name: "SPI", rules: func(s *session.Session) { s.PDR(1).Filters = []session.Filter{{SPI: 7, HasSPI: true}} },
			packet: described{Source: ue4, Destination: far4, Protocol: "ah", SPI: "7"}, want: upRules + "forwarded n6"},
		{name: "QFI", rules: func(s *session.Session) {
			s.PDR(1).QFIs = 1 << 9
			s.PDRs = append(s.PDRs, session.PDR{ID: 5, Precedence: 200, Local: local(upTEID), QFIs: 1 << 5, FAR: 1})
		}, packet: described{Source: ue4, Destination: far4, QFI: "5"}, want: "session1 pdr5 far1 forwarded n6"},
		{name: "filter", rules: twoFlows(1, 2), packet: described{Source: far4 + ":53", Destination: ue4},
			want: "session1 pdr3 far2 qer1 qer2 forwarded n3 0x5000@10.3.0.2"},
		{name: "rate", rules: twoFlows(1, 2), prepare: func() { owe(r.bucket(2, wordMBR, false), time.Hour) },
			packet: described{Source: far4 + ":53", Destination: ue4}, want: "session1 pdr3 far2 qer1 qer2 refuses dropped rate_limit"},
		{name: "packet rate", rules: func(s *session.Session) { s.QER(1).Uplink = session.Enforcement{Packets: 1, Period: time.Hour} },
			packet: uplink, want: upRules + "forwarded n6"},
		{name: "gate", rules: func(s *session.Session) { s.QER(1).Uplink.Closed = true }, packet: uplink, want: upRules + "closed dropped gate_closed"},
		{name: "FAR drops", rules: func(s *session.Session) { s.FAR(2).Action = session.Drop }, packet: downlink, want: downRules + "dropped far_drop"},
		{name: "usage event", rules: withLimits(session.Limits{EventAt: session.Volume{Total: 1}}), packet: uplink, want: upRules + "forwarded n6"},
		{name: "quota", rules: spend, packet: uplink, want: upRules + "urr1 spent dropped quota"},
		{name: "quota action", rules: func(s *session.Session) {
			spend(s)
			s.FARs = append(s.FARs, session.FAR{ID: 3, Action: session.Forward, Destination: session.Core, Tunnel: remote(0x33, gnb2)})
			s.URR(1).QuotaFAR, s.URR(1).HasQuotaFAR = 3, true
		}, packet: uplink, want: "session1 pdr1 far3 quota-action qer1 urr1 spent forwarded n3 0x33@10.3.0.3"},
		{name: "TTL", packet: described{Source: ue4, Destination: far4, TTL: 1}, want: upRules + "dropped ttl_expired"},
		{name: "too big", packet: described{Source: ue4, Destination: far4, Size: 9000, DontFragment: true}, want: upRules + "dropped too_big"},
		{name: "fragmented", packet: described{Source: far4, Destination: ue4, Size: 1500}, want: downRules + "slow_path 0x5000@10.3.0.2"},
		{name: "the host", packet: described{Source: ue4, Destination: "10.6.0.1"}, want: upRules + "dropped local_destination"},
		{name: "no neighbour", packet: described{Source: ue4, Destination: "10.6.0.99"}, want: upRules + "slow_path unresolved"},
		{name: "another UE", packet: described{Source: ue4, Destination: second}, want: upRules + "looped session2 pdr2 far2 qer1 forwarded n3 0x77@10.3.0.3"},
		{name: "hop", rules: armed(1), packet: described{Source: ue4, Destination: far4, TEID: "0x12"}, want: upRules + "hop forwarded n6"},
		{name: "dummy", rules: armed(1), packet: described{Source: ue4, Destination: far4, TEID: "0x12", Protocol: "59", Size: 20}, want: "session1 hop consumed"},
		{name: "hop refused", rules: armed(1), packet: described{Source: ue4, Destination: far4, TEID: "0x12", Peer: gnb4}, want: "session1 dropped hop_refused"},
		{name: "buffer", rules: func(s *session.Session) { s.FAR(2).Action, s.FAR(2).NotifyCP = session.Buffer, true }, packet: downlink, want: downRules + "buffered"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if c.rules == nil {
				c.rules = func(*session.Session) {}
			}
			r.apply(plain(c.rules))
			if c.prepare != nil {
				c.prepare()
			}
			probe, before := r.probe(c.packet), r.state()
			for range 2 { // the first leaves nothing for the second
				trace, err := r.Trace(probe)
				check(t, err)
				if got := gist(trace); got != c.want {
					t.Errorf("got  %s\nwant %s", got, c.want)
				}
			}
			if !bytes.Equal(before, r.state()) {
				t.Error("the trace changed the tables")
			}
		})
	}

	t.Run("a real packet changes the state, and the next trace sees that", func(t *testing.T) {
		r.apply(plain(func(s *session.Session) { s.QER(1).Uplink = session.Enforcement{Packets: 1, Period: time.Minute} }))
		before := r.state()
		r.wantFate("n3", up(up4), "")
		trace, err := r.Trace(r.probe(uplink))
		check(t, err)
		if got := gist(trace); got != upRules+"refuses dropped rate_limit" || bytes.Equal(before, r.state()) {
			t.Errorf("got %s", got)
		}
	})
	t.Run("a chain ends where a real packet's does", func(t *testing.T) {
		for teid, next := range map[uint32]uint32{3: 4, 4: 3} {
			r.apply(&session.Session{
				SEID: uint64(teid), PDRs: []session.PDR{{ID: 1, Local: local(teid), FAR: 1}},
				FARs: []session.FAR{{ID: 1, Action: session.Forward, Destination: session.Core, Tunnel: remote(next, n3v4)}},
			})
		}
		passes, o := 1, r.runOn("n3", fromGNB(gpdu(3, up4.bytes())))
		for ; o.verdict == xdpRedirect; passes++ {
			o = r.runOn("loop", o.frame)
		}
		trace, err := r.Trace(r.probe(described{Source: ue4, Destination: far4, TEID: "3"}))
		check(t, err)
		if len(trace.Passes) != passes || !strings.HasSuffix(gist(trace), "dropped tunnel_loop") {
			t.Errorf("got %s, want a drop in pass %d", gist(trace), passes)
		}
	})
	t.Run("a framed route has a tunnel too", func(t *testing.T) {
		r.apply(plain(func(s *session.Session) {
			s.PDR(1).FramedRoutes = []netip.Prefix{prefix("172.20.0.0/24")}
		}))
		trace, err := r.Trace(r.probe(described{Source: "172.20.0.5", Destination: far4}))
		check(t, err)
		if got := gist(trace); got != upRules+"forwarded n6" {
			t.Errorf("got %s", got)
		}
	})
	t.Run("what cannot be placed is refused", func(t *testing.T) {
		for want, packet := range map[string]described{
			"no session has 10.45.7.7":    {Source: "10.45.7.7", Destination: far4},
			"no session has 198.51.100.7": {Source: far4, Destination: ue4, QFI: "9"},
			`no data network named "ims"`: {Source: far4, Destination: ue4, Instance: "ims"},
		} {
			_, err := r.Trace(r.probe(packet))
			if refusal, ok := errors.AsType[packets.Refusal](err); !ok || !strings.Contains(refusal.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}
