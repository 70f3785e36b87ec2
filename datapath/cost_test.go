package datapath

import (
	"bytes"
	"maps"
	"net/netip"
	"runtime"
	"slices"
	"testing"

	"hopon/internal/gtpu"
	"hopon/internal/lab/labtest"
	"hopon/internal/session"
)

// step runs a frame until the caches are warm, and then counts what the next one takes.
func (r *rig) step(link string, frame []byte) (s *stepper) {
	r.t.Helper()
	var o outcome
	labtest.Eventually(r.t, "a packet on the common path", func() bool {
		for range 3 {
			o = r.runOn(link, frame)
		}
		// Credit and next hops end now and then, and the packet after that takes longer.
		s = r.newStepper(map[string]string{"n3": bpfProgHoponTunnel, "n6": bpfProgHoponN6}[link], thisCPU(), frame)
		verdict, err := s.run()
		return err == nil && verdict == xdpRedirect
	})
	// Two packets differ in the ID and the checksum of an outer header.
	if got := s.frame(); len(got) != len(o.frame) || !bytes.Equal(got[:18], o.frame[:18]) || !bytes.Equal(got[26:], o.frame[26:]) {
		r.t.Errorf("the stepper made\n%x, and the kernel\n%x", got, o.frame)
	}
	return s
}

// ofSessions counts the lines that are a session's own. The others are few, and stay in the cache.
func (r *rig) ofSessions(s *stepper) (n int) {
	touched := maps.Clone(s.read)
	maps.Copy(touched, s.written)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, p := range r.peers {
		_, path := r.lookupEntry(r.peerEntry(p))
		delete(touched, line{bpfMapCells, path})
		delete(touched, line{bpfMapDoors, r.peerEntry(p) / 8})
	}
	for l := range touched {
		if slices.Contains([]string{bpfMapShortcuts, bpfMapDoors, bpfMapCells, bpfMapSessions}, l.name) {
			n++
		}
	}
	return n
}

func metered(s *session.Session) {
	s.QERs[0].Uplink.MBR, s.QERs[0].Downlink.MBR, s.URRs[0].Limits.EventAt.Total = 400_000_000, 400_000_000, 1<<50
}

// filtered adds a PDR each way with 16 filters, of which the packets of `sized` match the last.
func filtered(s *session.Session) {
	for _, p := range s.PDRs[:2] {
		p.ID, p.Precedence = p.ID+2, 10
		for i := range uint16(16) {
			port := map[session.Interface]uint16{session.Access: 7015, session.Core: 5015}[p.Source] - i
			p.Filters = append(p.Filters, session.Filter{
				Protocol: 17, HasProtocol: true, Remote: session.Endpoint{Prefix: prefix("198.51.100.0/24"), Ports: []session.PortRange{{Low: port, High: port}}},
			})
		}
		s.PDRs = append(s.PDRs, p)
	}
}

// These are the figures of docs/performance.md. A change that needs more must earn it in the benchmark.
func TestAPacketKeepsToItsInstructionsAndCacheLines(t *testing.T) {
	r := newRig(t)
	up4, down4 := up(sized(ue4, far4, 128)), down(sized(far4, ue4, 128))
	onCPU(t, 0, func() {
		for _, c := range []struct {
			name         string
			rules        *session.Session
			link         string
			frame        []byte
			steps, lines int
		}{
			{"uplink", plain(metered), "n3", up4, 191, 1},
			{"downlink", plain(metered), "n6", down4, 236, 1},
			{"uplink, IPv6", plain(metered), "n3", up(sized(ue6, far6, 128)), 194, 1},
			{"downlink, IPv6", plain(metered), "n6", down(sized(far6, ue6, 128)), 265, 1},
			{"uplink with a candidate", plain(metered, armed(1)), "n3", up4, 191, 1},
			{"downlink with a candidate", plain(metered, armed(1)), "n6", down4, 236, 1},
			{"uplink with 16 filters", plain(metered, filtered), "n3", up4, 479, 7},
			{"downlink with 16 filters", plain(metered, filtered), "n6", down4, 512, 7},
		} {
			r.apply(c.rules)
			s := r.step(c.link, c.frame)
			t.Logf("%s: %d instructions, %d calls, %d lines of the session", c.name, s.steps, s.calls, r.ofSessions(s))
			if s.steps > c.steps || r.ofSessions(s) > c.lines {
				t.Errorf("%s may take %d instructions and %d lines", c.name, c.steps, c.lines)
			}
		}
	})
}

func TestTwoCPUsOnDifferentSessionsShareNoWrittenLine(t *testing.T) {
	if runtime.NumCPU() < 2 {
		labtest.Unavailable(t, "this needs two CPUs")
	}
	r := newRig(t)
	for _, edit := range []func(*session.Session){metered, filtered} {
		var read, written [2]map[line]bool
		onCPUs(t, func(i int) {
			ue, teid := netip.AddrFrom4([4]byte{10, 45, 0, byte(8 + i)}), uint32(0x10+i) // side by side in every table
			r.apply(plain(edit, func(s *session.Session) {
				s.SEID = uint64(1 + i)
				for n := range s.PDRs {
					s.PDRs[n].UE = (session.UEAddress{V4: ue})
					if s.PDRs[n].Local.IsValid() {
						s.PDRs[n].Local.TEID = teid
					}
				}
			}))
			read[i], written[i] = map[line]bool{}, map[line]bool{}
			for link, frame := range map[string][]byte{
				"n3": fromGNB(gpdu(teid, sized(ue.String(), far4, 128).bytes(), gtpu.Container(true, 9))), "n6": down(sized(far4, ue.String(), 128)),
			} {
				s := r.step(link, frame)
				maps.Copy(read[i], s.read)
				maps.Copy(written[i], s.written)
			}
		})
		for i := range written {
			if len(written[i]) < 3 {
				t.Errorf("CPU %d wrote only %v", i, written[i])
			}
			for l := range written[i] {
				if read[1-i][l] || written[1-i][l] {
					t.Errorf("CPU %d writes %v, which the other uses", i, l)
				}
			}
		}
	}
}
