package load

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"hopon/cp-stub/internal/packet"
	"hopon/internal/gtpu"
	"hopon/internal/overflow"
)

// A direction is uplink or downlink.
type direction int

const (
	uplink direction = iota
	downlink
	directions
)

const (
	uePort = 5002
	// probeLimit allows for ARP on a busy network.
	probeLimit    = 5 * time.Second
	probeInterval = 20 * time.Millisecond
	// lateLimit is how long the last packets have before they count as lost.
	lateLimit = 2 * time.Second
	// remembered is how many packets later a duplicate is still known as one.
	remembered = 1 << 16
)

// A stamp starts each packet's payload.
type stamp struct {
	run      uint32 // tells this run's packets from strays
	ue       ueID
	sequence uint64 // zero in a probe
	sent     int64  // Unix nanoseconds, as the kernel's time of arrival is
}

const stampSize = 24

func (s stamp) put(b []byte) {
	binary.BigEndian.PutUint32(b, s.run)
	binary.BigEndian.PutUint32(b[4:], uint32(s.ue))
	binary.BigEndian.PutUint64(b[8:], s.sequence)
	binary.BigEndian.PutUint64(b[16:], uint64(s.sent))
}

func readStamp(b []byte) stamp {
	if len(b) < stampSize {
		return stamp{}
	}
	return stamp{binary.BigEndian.Uint32(b), ueID(binary.BigEndian.Uint32(b[4:])), binary.BigEndian.Uint64(b[8:]), int64(binary.BigEndian.Uint64(b[16:]))}
}

// headerSize is that of IP and UDP.
func headerSize(addr netip.Addr) int {
	if addr.Is4() {
		return 28
	}
	return 48
}

func localAddress(conn *net.UDPConn) netip.AddrPort {
	local := conn.LocalAddr().(*net.UDPAddr).AddrPort()
	return netip.AddrPortFrom(local.Addr().Unmap(), local.Port())
}

// A stream is the traffic of one direction, over all sessions.
type stream struct {
	payload, datagram []byte // the sender's

	mu                                    sync.Mutex
	received                              latencies
	seen                                  [remembered]uint64
	duplicated, misdelivered, droppedHere uint64
}

// arrival returns the socket at which a direction's packets arrive.
func (r *run) arrival(w direction) *net.UDPConn {
	return [directions]*net.UDPConn{uplink: r.sockets.Server, downlink: r.sockets.RAN}[w]
}

func (r *run) send(w direction, s *session, sequence uint64) (err error) {
	out, ue := &r.streams[w], netip.AddrPortFrom(r.targets[s.id.upf()].address(s.id.number()), uePort)
	stamp{r.id, s.id, sequence, time.Now().UnixNano()}.put(out.payload)
	if w == downlink {
		_, err = r.sockets.Server.WriteToUDPAddrPort(out.payload, ue)
		return err
	}
	out.datagram = gtpu.Message{
		Type: gtpu.GPDU, TEID: s.uplink.TEID, Extensions: []gtpu.Extension{gtpu.Container(true, qfi)},
		Payload: packet.UDP(ue, localAddress(r.sockets.Server), out.payload),
	}.Append(out.datagram[:0])
	_, err = r.sockets.RAN.WriteToUDPAddrPort(out.datagram, netip.AddrPortFrom(s.uplink.Addr, gtpu.Port))
	return err
}

// probe checks that a packet crosses each UPF in both directions before the load starts. So a wrong route is
// reported as such, and not as loss, and is not flooded.
func (r *run) probe(ctx context.Context) error {
	for _, t := range r.targets {
		i := slices.IndexFunc(t.sessions, (*session).works)
		for w := uplink; w < directions && i >= 0; w++ {
			var unsent error
			reached := await(ctx, probeLimit, probeInterval, func() bool {
				unsent = r.send(w, t.sessions[i], 0)
				return t.traffic[w].reached.Load()
			})
			if !reached {
				return errors.Join(r.unreached(w, t), unsent)
			}
		}
	}
	return nil
}

func (r *run) unreached(w direction, t *target) error {
	if w == uplink {
		return fmt.Errorf("no uplink came through %s: check that --ran reaches its N3, that it has a route to --server without NAT, and that this host has one back to %s", t.N4, t.Pool)
	}
	return fmt.Errorf("no downlink came through %s: route %s to its N6, as --upf-n6 does, and check that it reaches --ran", t.N4, t.Pool)
}

// await polls until done holds, and returns false if the limit or the end of ctx comes first.
func await(ctx context.Context, limit, interval time.Duration, done func() bool) bool {
	for start := time.Now(); !done(); time.Sleep(interval) {
		if ctx.Err() != nil || time.Since(start) > limit {
			return false
		}
	}
	return true
}

// offer sends each packet over a session picked at random, until ctx ends.
func (r *run) offer(ctx context.Context, w direction) {
	turns := pacer{rate: r.PacketRate}
	for sequence := uint64(1); turns.wait(ctx); sequence++ {
		r.inUse.RLock()
		s := r.inUse.all[rand.N(len(r.inUse.all))]
		r.targets[s.id.upf()].traffic[w].sent.Add(1)
		if r.send(w, s, sequence) != nil {
			r.streams[w].dropHere(1)
		}
		r.inUse.RUnlock()
	}
}

func (s *stream) dropHere(packets uint32) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.droppedHere += uint64(packets)
}

// moveTraffic puts the traffic on the sessions of all UPFs but one, which may be nil.
// Once it returns, nothing more is sent over the others.
func (r *run) moveTraffic(except *target) error {
	var all []*session
	for _, t := range r.targets {
		for _, s := range t.sessions {
			if t != except && s.works() {
				all = append(all, s)
			}
		}
	}
	if all == nil {
		return errors.New("there is no session to carry traffic")
	}
	r.inUse.Lock()
	defer r.inUse.Unlock()
	r.inUse.all = all
	return nil
}

// awaitInFlight gives the packets that are on their way through some UPFs the time to arrive.
func awaitInFlight(targets ...*target) {
	await(context.Background(), lateLimit, time.Millisecond, func() bool {
		return !slices.ContainsFunc(targets, func(t *target) bool { return t.packets(uplink).Lost+t.packets(downlink).Lost > 0 })
	})
}

// timeArrivals has the kernel note when each packet came, so that the reader's wait for a CPU is no part of the latency.
func timeArrivals(conn *net.UDPConn) (refused error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	err = raw.Control(func(fd uintptr) { refused = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1) })
	return errors.Join(err, refused)
}

// receive counts a direction's packets until its socket is closed.
func (r *run) receive(w direction) {
	const timespecSize = 16
	conn, buffer, control := r.arrival(w), make([]byte, 1<<16), make([]byte, unix.CmsgSpace(timespecSize))
	for {
		n, _, _, from, err := conn.ReadMsgUDPAddrPort(buffer, control)
		if err != nil {
			return
		}
		timespec := control[unix.CmsgLen(0):] // the only control message asked for
		at := int64(binary.NativeEndian.Uint64(timespec)*uint64(time.Second) + binary.NativeEndian.Uint64(timespec[8:]))
		if w == uplink {
			s := readStamp(buffer[:n])
			r.count(w, s, at, s.ue, from.Addr().Unmap())
			continue
		}
		switch m, _ := gtpu.Parse(buffer[:n]); m.Type {
		case gtpu.EchoRequest:
			_, _ = conn.WriteToUDPAddrPort(gtpu.NewEchoResponse(m).Append(nil), from) // The UPF asks again.
		case gtpu.GPDU:
			inner := packet.Parse(m.Payload)
			r.count(w, readStamp(inner.Payload), at, ueID(m.TEID), inner.To.Addr())
		}
	}
}

// count takes a packet that arrived on some tunnel and with some UE address, and checks both against its stamp.
func (r *run) count(w direction, s stamp, at int64, tunnel ueID, ue netip.Addr) {
	if s.run != r.id || s.ue.upf() >= len(r.targets) {
		return
	}
	t, in := r.targets[s.ue.upf()], &r.streams[w]
	in.mu.Lock()
	defer in.mu.Unlock()
	seen := &in.seen[s.sequence%remembered]
	switch {
	case tunnel != s.ue || ue != t.address(s.ue.number()):
		in.misdelivered++
	case s.sequence == 0:
		t.traffic[w].reached.Store(true)
	case *seen == s.sequence:
		in.duplicated++
	default:
		*seen = s.sequence
		in.received.add(time.Duration(at - s.sent))
		t.traffic[w].received.Add(1)
	}
}

// countOverflows notes the packets that a UPF delivered, and this host had no room for.
func (r *run) countOverflows() {
	for w := range directions {
		r.streams[w].dropHere((&overflow.Counter{Conn: r.arrival(w)}).Take())
	}
}
