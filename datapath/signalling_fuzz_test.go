package datapath

import (
	"errors"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"
	"unsafe"

	"hopon/internal/gtpu"
	"hopon/internal/session"
)

// catchUp does, on a stopped agent, what its goroutines would: it empties the slow path and the
// queue of released packets, and ends a grace period.
func (r *rig) catchUp() {
	r.punts.SetDeadline(time.Unix(1, 0))
	defer r.punts.SetDeadline(time.Time{})
	for more := true; more; {
		for {
			record, err := r.punts.Read()
			if errors.Is(err, os.ErrDeadlineExceeded) {
				break
			}
			if err == nil {
				r.handlePunt((*bpfPunt)(unsafe.Pointer(&record.RawSample[0])), record.RawSample[puntSize:])
			}
		}
		more = len(r.released.packets) > 0
		r.reenterBatch()
	}
	tasks := r.grace.tasks
	r.grace.tasks = nil
	r.runTasks(tasks)
}

// signallingSessions have each kind of tunnel that a GTP-U message can name.
func signallingSessions() []*session.Session {
	numbered := func(n uint32, edit func(*session.Session)) *session.Session {
		return plain(func(s *session.Session) {
			ue := session.UEAddress{V4: netip.AddrFrom4([4]byte{10, 45, 1, byte(n)})}
			s.SEID, s.PDR(1).UE, s.PDR(2).UE = uint64(n), ue, ue
			s.PDR(1).Local, s.FAR(2).Tunnel = local(n<<8), remote(n<<8, gnb4)
		}, edit)
	}
	return []*session.Session{
		plain(armed(1, 2)),
		numbered(2, func(s *session.Session) { s.FAR(2).Tunnel = remote(2<<8, gnb6) }),
		numbered(3, func(s *session.Session) { s.PDR(2).Local = local(3<<8 + 1) }),
		numbered(4, func(s *session.Session) { s.PDR(2).Local = local(4<<8 + 1); idle(s) }),
		numbered(5, func(s *session.Session) { s.PDR(2).Source, s.PDR(2).Local = session.CPFunction, local(5<<8+1) }),
	}
}

// FuzzGTPU gives the agent a datagram for its GTP-U socket, and XDP the same as a frame, and then does all
// that follows from it on the slow path. An Error Indication is reported exactly if it comes from the far
// end of a session's tunnel, and nothing is left taken.
func FuzzGTPU(f *testing.F) {
	sources := []string{gnb4, gnb6, "::ffff:" + gnb4, gnb2, "10.3.0.99", "fe80::2", n3v4, "0.0.0.0", "::"}
	for i, source := range sources {
		for _, teid := range []uint32{dlTEID, dlTEID + 1, upTEID + 1, 2 << 8, 3 << 8, 3<<8 + 1, 4 << 8, 4<<8 + 1, 5<<8 + 1} {
			for _, m := range []gtpu.Message{
				gtpu.NewErrorIndication(teid, addr(source), gtpu.Port),
				{Type: gtpu.EndMarker, TEID: teid},
				{Type: gtpu.GPDU, TEID: teid, Payload: sized(far4, "10.45.1.4", 64).bytes()},
			} {
				f.Add(m.Append(nil), uint8(i), true)
			}
		}
		for _, m := range []gtpu.Message{gtpu.NewEchoRequest(1), gtpu.NewEchoResponse(gtpu.Message{}), gtpu.NewSupportedExtensions()} {
			f.Add(m.Append(nil), uint8(i), i%2 == 0)
		}
	}
	r := newRig(f, holdDown(0))
	r.stop()
	sessions := signallingSessions()
	for _, s := range sessions {
		r.apply(s)
	}
	cells := r.freeCells.Free()

	f.Fuzz(func(t *testing.T, payload []byte, source uint8, onTunnelPort bool) {
		r.t = t
		defer func() { r.t = f }()
		from, to := addr(sources[int(source)%len(sources)]), addr(n3v4)
		if from.Is6() {
			to = addr(n3v6)
		}
		payload = payload[:min(len(payload), 2000)]
		g := datagram{from: netip.AddrPortFrom(from, gtpu.Port), to: netip.AddrPortFrom(to, gtpu.Port), payload: payload}
		var named session.FTEID
		if m, err := gtpu.Parse(payload); err == nil && m.Type == gtpu.ErrorIndication && onTunnelPort {
			if teid, peer, err := m.UnknownTunnel(); err == nil && peer == from {
				named = remote(teid, from.String())
			}
		}
		r.handleGTPU(g, onTunnelPort)
		r.runOn("n3", g.frame())
		r.catchUp()

		for _, rules := range sessions {
			s := r.find(rules.SEID)
			reported := slices.Contains(s.events, session.Event(session.ErrorIndication{SEID: rules.SEID, Remote: named}))
			want := named == rules.FAR(2).Tunnel
			if rules.HopOn != nil {
				active := r.activeCandidate(s)
				want = named == remote(active.teid, active.peer.remote.String())
			}
			if reported != want {
				t.Errorf("session %d got the events %+v for %x from %v", rules.SEID, s.events, payload, from)
			}
			s.events = nil
			r.DropHeld(rules.SEID)
			if state := r.sessions[s.slot]; state.Buffered != 0 || state.Slow != 0 || state.Released[0].Length+state.Released[1].Length != 0 {
				t.Errorf("session %d is left with %+v", rules.SEID, state)
			}
		}
		if r.slowPath.BufferedBytes != 0 || r.freeCells.Free() != cells {
			t.Errorf("%d octets are buffered, and %d cells taken", r.slowPath.BufferedBytes, cells-r.freeCells.Free())
		}
	})
}
