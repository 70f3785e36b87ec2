package datapath

import (
	"maps"
	"testing"
	"time"

	"hopon/internal/session"
)

// These tests stop the agent, so that requests overtake the packets that it has yet to deal with.

func dropDownlink(s *session.Session) { s.FAR(2).Action = session.Drop }

// newFlow adds a PDR that goes before PDR 2, matches all its packets and buffers them.
func newFlow(s *session.Session) {
	s.PDRs = append(s.PDRs, session.PDR{ID: 3, Source: session.Core, FAR: 3, Filters: []session.Filter{{Protocol: 17, HasProtocol: true}}})
	s.FARs = append(s.FARs, session.FAR{ID: 3, Action: session.Buffer, NotifyCP: true})
}

// onlyUDP keeps PDR 2 from being the one that takes what no filter matches.
func onlyUDP(s *session.Session) {
	s.PDR(2).Filters = []session.Filter{{Protocol: 17, HasProtocol: true}}
}

func TestTheRequestThatEndsBufferingSettlesAPacketsFate(t *testing.T) {
	type edits = []func(*session.Session)
	relay := func(s *session.Session) { s.PDR(2).Local = local(upTEID + 1) }
	withoutPDR := func(s *session.Session) { s.PDRs = s.PDRs[:1] }
	renumbered := func(s *session.Session) { s.PDR(2).ID = 7 }
	moved := func(s *session.Session) { s.FAR(2).Tunnel.TEID++ }
	for _, c := range []struct {
		name     string
		always   edits
		unread   bool // the agent has not yet taken the packets from XDP
		drobu    bool // in the first request
		requests []edits
		fate     string // a drop reason, or none for the first tunnel
	}{
		{name: "DROP, BUFF, FORW", requests: []edits{{dropDownlink}, {idle}, {}}, fate: "far_drop"},
		{name: "the same before they are read", unread: true, requests: []edits{{dropDownlink}, {idle}, {}}, fate: "far_drop"},
		{name: "DROBU before they are read", unread: true, drobu: true, requests: []edits{{idle}, {}}, fate: "buffer_discarded"},
		{name: "the same on N9", always: edits{relay}, requests: []edits{{dropDownlink}, {idle}, {}}, fate: "far_drop"},
		{name: "their PDR goes and comes back", requests: []edits{{withoutPDR}, {}}, fate: "no_pdr"},
		{name: "FORW, DROP", requests: []edits{{}, {dropDownlink}}},
		{name: "FORW, BUFF", requests: []edits{{}, {idle}}},
		{name: "FORW, another tunnel", requests: []edits{{}, {moved}}},
		{name: "a new flow", requests: []edits{{idle, newFlow}, {newFlow}}},
		{name: "a new flow before a filter", always: edits{onlyUDP}, requests: []edits{{newFlow}}},
		{name: "a new flow before they are read", unread: true, requests: []edits{{newFlow}}},
		{name: "a new flow on N9", always: edits{relay}, requests: []edits{{newFlow}}},
		{name: "another PDR takes their PDR's place", requests: []edits{{renumbered}, {renumbered, dropDownlink}}},
	} {
		t.Run(c.name, func(t *testing.T) {
			const packets = 3
			r := newRig(t)
			node := r.node(gnb4)
			r.stop()
			rules := func(more ...func(*session.Session)) *session.Session { return plain(append(c.always, more...)...) }
			r.apply(rules(idle))
			if rules().PDR(2).Local.IsValid() {
				r.count(packets, "n3", fromGNB(gpdu(upTEID+1, down4.bytes())))
			} else {
				r.count(packets, "n6", down(down4))
			}
			if !c.unread {
				r.catchUp()
			}
			for i, request := range c.requests {
				check(t, r.Apply(session.Change{Session: rules(request...), DropBuffered: c.drobu && i == 0}))
			}
			r.catchUp()

			drops := map[string]uint64{c.fate: packets}
			if c.fate == "" {
				clear(drops)
				for range packets {
					if m := r.next(node); m.TEID != dlTEID {
						t.Errorf("a packet came on TEID %#x", m.TEID)
					}
				}
			}
			if got := r.drops(); !maps.Equal(got, drops) {
				t.Errorf("the drops are %v, want %v", got, drops)
			}
			if traffic := r.Traffic(1); traffic.Buffered != 0 || traffic.Downlink.Packets+drops[c.fate] != packets || !r.isQuiet() {
				t.Errorf("the session has %+v", traffic)
			}
		})
	}
}

func TestAPacketThatComesAfterADropIsNotDroppedWithThoseBefore(t *testing.T) {
	r := newRig(t)
	r.stop()
	r.apply(plain(idle))
	r.count(3, "n6", down1000)
	r.apply(plain(dropDownlink))
	r.apply(plain(idle))
	r.count(2, "n6", down1000)
	r.catchUp()
	if buffered, drops := r.Traffic(1).Buffered, r.drops(); buffered != 2 || drops["far_drop"] != 3 {
		t.Errorf("%d packets are buffered, and the drops are %v", buffered, drops)
	}
}

// The rules that released packets name must not be freed, nor their usage read, while they wait.
func TestAGracePeriodWaitsForReleasedPackets(t *testing.T) {
	const packets = 4 * loopBatch
	r := newRig(t)
	r.node(gnb4)
	r.apply(plain(idle))
	r.count(packets, "n6", down1000)
	r.awaitBuffered(packets)

	r.loop.mu.Lock()
	r.apply(plain())
	final := make(chan []session.Usage, 1)
	unmeasured := plain(func(s *session.Session) { s.URRs = nil })
	check(t, r.Apply(session.Change{Session: unmeasured, Step: session.Step{Final: func(u []session.Usage) { final <- u }}}))
	for range 3 {
		check(t, r.grace.wait()) // as long as the agent's own would take, if it did not wait
	}
	r.loop.mu.Unlock()
	r.wantUsage((<-final)[0], 0, packets)
}

func TestMoreDownlinkIsToldOfEvenIfTheBufferIsFull(t *testing.T) {
	for _, limit := range []int{1, 512} {
		r := newRig(t, func(c *Config) { c.BufferPackets = limit })
		r.stop()
		r.apply(plain(idle))
		told := func() bool {
			r.count(3, "n6", down1000)
			r.catchUp()
			s := r.find(1)
			defer func() { s.events = nil }()
			return len(s.events) > 0
		}
		if !told() {
			t.Fatal("the first packet raised nothing")
		}
		s := r.find(1)
		s.buffer.toldAt = s.buffer.toldAt.Add(time.Hour)
		if told() {
			t.Errorf("with room for %d, packets within the interval raised an event", limit)
		}
		s.buffer.toldAt = s.buffer.toldAt.Add(-time.Hour - retellInterval)
		r.sessions[s.slot].Refused -= r.settings.Hz + 1
		if !told() {
			t.Errorf("with room for %d, packets after the interval raised nothing", limit)
		}
	}
}
