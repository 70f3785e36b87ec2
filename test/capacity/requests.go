package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"hopon/internal/smfclient"
)

const (
	inFlight = 32
	// maxDeletions is more, since each waits for a grace period.
	maxDeletions = 512
	qfi          = 9
)

// A session has two PDRs, two FARs, a QER with an MBR and a URR with a threshold.
type session struct {
	*smfclient.Session
	uplink, downlink uint32 // TEIDs
}

// A request is a kind of them, which is sent for the session of a number.
type request struct {
	name     string
	inFlight int
	send     func(*site, context.Context, int) error
}

var (
	setUp        = request{"set-up", inFlight, (*site).establish}
	modification = request{"modification", inFlight, (*site).modify}
	requests     = [...]request{modification, {"deletion", maxDeletions, (*site).delete}, setUp}
)

func ueOf(n int) netip.Addr {
	octets := pool.Addr().As4()
	binary.BigEndian.PutUint32(octets[:], binary.BigEndian.Uint32(octets[:])+uint32(n)+1)
	return netip.AddrFrom4(octets)
}

func (s session) downlinkFAR() smfclient.FAR {
	return smfclient.FAR{ID: 2, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: smfclient.Tunnel{Addr: gnb.Addr(), TEID: s.downlink}}
}

func (s *site) establish(ctx context.Context, n int) error {
	made := session{downlink: uint32(n) + 1}
	up := smfclient.PDR{Precedence: 100, UE: []netip.Addr{ueOf(n)}, QERs: []uint32{1}, URRs: []uint32{1}}
	down := up
	up.ID, up.FAR, up.Source, up.Choose = 1, 1, smfclient.Access, smfclient.IPv4
	down.ID, down.FAR, down.Source = 2, 2, smfclient.Core
	created, response, err := s.association.Establish(ctx, smfclient.Rules{
		PDRs: []smfclient.PDR{up, down},
		FARs: []smfclient.FAR{{ID: 1, Action: smfclient.Forward, Destination: smfclient.Core}, made.downlinkFAR()},
		QERs: []smfclient.QER{{ID: 1, QFI: qfi, UplinkKbps: 1_000_000, DownlinkKbps: 1_000_000}},
		URRs: []smfclient.URR{{ID: 1, Threshold: 1 << 40}},
	}.Create()...)
	made.Session, made.uplink = created, response.Created(1).TEID
	s.sessions[n] = made
	return err
}

// modify moves the downlink to another tunnel, as a handover does.
func (s *site) modify(ctx context.Context, n int) error {
	s.sessions[n].downlink ^= 1 << 31
	_, err := s.sessions[n].Modify(ctx, s.sessions[n].downlinkFAR().Update(false))
	return err
}

func (s *site) delete(ctx context.Context, n int) error {
	_, err := s.sessions[n].Delete(ctx)
	return err
}

// audit deletes a session that has had two packets each way.
func (s *site) audit(ctx context.Context, n int) error {
	response, err := s.sessions[n].Delete(ctx)
	want := []smfclient.Usage{{URR: 1, UplinkBytes: 2 * packetSize, DownlinkBytes: 2 * packetSize, UplinkPackets: 2, DownlinkPackets: 2}}
	if got := response.Usage(); err == nil && !slices.Equal(got, want) {
		return fmt.Errorf("its final usage is %+v, not %+v", got, want)
	}
	return err
}

// spread returns the numbers of at least two sessions, evenly from the first to the last.
func (s *site) spread(count int) []int {
	numbers := make([]int, count)
	for i := range numbers {
		numbers[i] = i * (len(s.sessions) - 1) / (count - 1)
	}
	return numbers
}

// choose returns the numbers of different sessions.
func (s *site) choose(count int) (numbers []int) {
	for taken := map[int]bool{}; len(numbers) < count; {
		if n := rand.IntN(len(s.sessions)); !taken[n] {
			taken[n], numbers = true, append(numbers, n)
		}
	}
	return numbers
}

// A cost is that of some requests together.
type cost struct {
	requests           int
	wall, cpu, slowest time.Duration
}

func (c cost) wallEach() float64 { return c.wall.Seconds() * 1e6 / float64(c.requests) }
func (c cost) cpuEach() float64  { return c.cpu.Seconds() * 1e6 / float64(c.requests) }

// serve sends a request for each of some sessions, and adds to a cost. The CPU time is all that the upf has
// used since the last call, so what it does between requests counts too.
func (s *site) serve(ctx context.Context, c *cost, kind request, numbers []int) error {
	var taken atomic.Int64
	slowest, start := make([]time.Duration, kind.inFlight), time.Now()
	group, ctx := errgroup.WithContext(ctx)
	for i := range slowest {
		group.Go(func() error {
			for at := int(taken.Add(1)); at <= len(numbers); at = int(taken.Add(1)) {
				sent := time.Now()
				if err := kind.send(s, ctx, numbers[at-1]); err != nil {
					return fmt.Errorf("%s of session %d: %w", kind.name, numbers[at-1], err)
				}
				slowest[i] = max(slowest[i], time.Since(sent))
			}
			return nil
		})
	}
	err := group.Wait()
	c.requests, c.wall, c.slowest = c.requests+len(numbers), c.wall+time.Since(start), max(c.slowest, slices.Max(slowest))
	used, failure := s.cpuSince()
	c.cpu += used
	return errors.Join(err, failure)
}

// cpuSince returns the CPU time that the upf has used since the last call.
func (s *site) cpuSince() (time.Duration, error) {
	const scheduled = 2 // as clock_getcpuclockid(3) makes it
	var now unix.Timespec
	err := unix.ClockGettime(int32(^s.process.PID()<<3|scheduled), &now)
	before := s.cpu
	s.cpu = time.Duration(now.Nano())
	return s.cpu - before, err
}
