package load

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/wmnsk/go-pfcp/ie"
	"golang.org/x/sync/errgroup"

	"hopon/internal/smfclient"
)

const (
	uplinkID, downlinkID = 1, 2
	qfi                  = 9
	// The MBR and the volume threshold make a UPF do the work of policing and counting, but are too high to be
	// reached. The MBR still fits 32 bits as bit/s, for UPFs that store it so.
	mbrKbps   = 4_000_000
	threshold = 1 << 50
)

var errNoUPF = errors.New("no UPF is left to take sessions: each is draining, silent or out of addresses")

type session struct {
	*smfclient.Session
	id     ueID
	uplink smfclient.Tunnel
}

func (s *session) works() bool { return s.uplink.IsValid() }

// A tally is the outcome of one kind of request.
type tally struct {
	mu           sync.Mutex
	accepted     latencies
	failed       uint64
	firstFailure error
	elapsed      time.Duration
}

func (t *tally) add(took time.Duration, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err == nil {
		t.accepted.add(took)
		return
	}
	t.failed++
	if t.failed == 1 {
		t.firstFailure = err
	}
}

// batch makes requests at a rate and within the window. It ends early with ctx, at the timeout, or at an error.
func (r *run) batch(ctx context.Context, t *tally, count, rate int, request func(i int) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, r.Timeout, fmt.Errorf("not done after %v: raise --timeout", r.Timeout))
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(r.Window)
	start, turns := time.Now(), pacer{rate: rate}
	for i := range count {
		if !turns.wait(ctx) {
			group.Go(func() error { return context.Cause(ctx) })
			break
		}
		group.Go(func() error { return request(i) })
	}
	err := group.Wait()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.elapsed += time.Since(start)
	return err
}

// establish gives the UPFs that many more sessions, in turn. A refusal is counted, and ends nothing.
func (r *run) establish(ctx context.Context, count int) error {
	return r.batch(ctx, &r.establishments, count, r.SessionRate, func(int) error {
		for id := range r.freeUEs {
			took, err := r.establishOne(ctx, id)
			// A UPF that has just begun to drain refuses the requests in flight. Those are not failures, and are
			// tried at another UPF.
			if _, refused := errors.AsType[*smfclient.Refusal](err); !refused || !r.targets[id.upf()].draining.Load() {
				r.establishments.add(took, err)
				return nil
			}
		}
		return errNoUPF
	})
}

// freeUEs yields an unused address of the UPF whose turn it is, for as long as any takes sessions.
func (r *run) freeUEs(yield func(ueID) bool) {
	next := func() ueID {
		r.mu.Lock()
		defer r.mu.Unlock()
		for range r.targets {
			index := r.turn % len(r.targets)
			r.turn++
			if r.targets[index].takesSessions() {
				r.targets[index].lastNumber++
				return ueID(index)<<numberBits | ueID(r.targets[index].lastNumber)
			}
		}
		return 0
	}
	for id := next(); id != 0 && yield(id); {
		id = next()
	}
}

func (r *run) establishOne(ctx context.Context, id ueID) (time.Duration, error) {
	t := r.targets[id.upf()]
	s := &session{id: id, uplink: t.uplink(id)}
	ies := r.request(s, t.address(id.number()))
	var response smfclient.Message
	took, err := t.ask(ctx, func(ctx context.Context) (err error) {
		s.Session, response, err = t.association.Establish(ctx, ies...)
		return err
	})
	if err == nil && !s.uplink.IsValid() {
		s.uplink = response.Created(uplinkID)
		if !s.uplink.IsValid() {
			err = fmt.Errorf("%s accepted a session but chose no F-TEID: give --upf-n3, and cp-stub chooses them", t.N4)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, refused := errors.AsType[*smfclient.Refusal](err); !refused {
		t.remaining++
	}
	if s.Session != nil {
		t.sessions = append(t.sessions, s)
		t.established++
	}
	return took, err
}

// request returns a plain session's IEs, all of them standard.
func (r *run) request(s *session, ue netip.Addr) []*ie.IE {
	pdr := smfclient.PDR{Precedence: 255, Network: r.DNN, UE: []netip.Addr{ue}, QERs: []uint32{1}, URRs: []uint32{1}}
	up, down := pdr, pdr
	up.ID, up.FAR, up.Source, up.Tunnel, up.Choose = uplinkID, uplinkID, smfclient.Access, s.uplink, smfclient.IPv4
	down.ID, down.FAR, down.Source = downlinkID, downlinkID, smfclient.Core
	gnb, pdnType := localAddress(r.sockets.RAN).Addr(), ie.PDNTypeIPv4
	if gnb.Is6() {
		up.Choose = smfclient.IPv6
	}
	if ue.Is6() {
		pdnType = ie.PDNTypeIPv6
	}
	return append(smfclient.Rules{
		PDRs: []smfclient.PDR{up, down},
		FARs: []smfclient.FAR{
			{ID: uplinkID, Action: smfclient.Forward, Destination: smfclient.Core, Network: r.DNN},
			{ID: downlinkID, Action: smfclient.Forward, Destination: smfclient.Access, Tunnel: smfclient.Tunnel{Addr: gnb, TEID: uint32(s.id)}},
		},
		QERs: []smfclient.QER{{ID: 1, QFI: qfi, UplinkKbps: mbrKbps, DownlinkKbps: mbrKbps}},
		URRs: []smfclient.URR{{ID: 1, Threshold: threshold}},
	}.Create(), ie.NewPDNType(pdnType))
}

// deleteAll deletes the sessions of some UPFs, until ctx ends.
func (r *run) deleteAll(ctx context.Context, targets ...*target) error {
	var sessions []*session
	for _, t := range targets {
		sessions, t.sessions = append(sessions, t.sessions...), nil
	}
	return r.batch(ctx, &r.deletions, len(sessions), 0, func(i int) error {
		r.deleteOne(ctx, sessions[i])
		return nil
	})
}

func (r *run) deleteOne(ctx context.Context, s *session) {
	t := r.targets[s.id.upf()]
	if t.silent.Load() {
		return
	}
	took, err := t.ask(ctx, func(ctx context.Context) error {
		_, err := s.Delete(ctx)
		return err
	})
	r.deletions.add(took, err)
	if err == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		t.remaining--
	}
}

// releaseAll ends the associations, and so any sessions that are left.
func (r *run) releaseAll(ctx context.Context) error {
	errs := make([]error, len(r.targets))
	var releases sync.WaitGroup
	for i, t := range r.targets {
		if t.association != nil {
			releases.Go(func() { errs[i] = r.release(ctx, t) })
		}
	}
	releases.Wait()
	return errors.Join(errs...)
}

func (r *run) release(ctx context.Context, t *target) error {
	_, err := t.ask(ctx, t.association.Release)
	t.association = nil
	switch {
	case err == nil:
		t.remaining = 0
	case t.remaining > 0:
		return fmt.Errorf("%s may still hold %d sessions: %w", t.N4, t.remaining, err)
	default: // Not every UPF implements Association Release, and no session is left, so this is no failure.
		r.display.say("%s has none of the sessions, but keeps the association: %v", t.N4, err)
	}
	return nil
}
