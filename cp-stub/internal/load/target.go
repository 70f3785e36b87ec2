package load

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"net/netip"
	"sync/atomic"
	"time"

	"hopon/cp-stub/internal/packet"
	"hopon/internal/smfclient"
)

// A ueID identifies a UE. Its high bits are its UPF's index, and its low numberBits are its number in that UPF's
// pool, from 1. It serves as the session's downlink TEID too.
type ueID uint32

const numberBits = 24

func (id ueID) upf() int       { return int(id >> numberBits) }
func (id ueID) number() uint32 { return uint32(id) & (1<<numberBits - 1) }

// capacity counts IPv4 addresses or IPv6 /64s, without the first and the last.
func (u UPF) capacity() uint32 {
	return 1<<min(packet.Owned(u.Pool.Addr()).Bits()-u.Pool.Bits(), numberBits) - 2
}

func (u UPF) address(number uint32) netip.Addr {
	b := u.Pool.Addr().AsSlice()
	if u.Pool.Addr().Is4() {
		binary.BigEndian.PutUint32(b, binary.BigEndian.Uint32(b)+number)
	} else {
		binary.BigEndian.PutUint64(b, binary.BigEndian.Uint64(b)+uint64(number))
		b[len(b)-1] = 1
	}
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

// A target is a UPF during a run.
type target struct {
	UPF
	association *smfclient.Association // nil before the set-up, and after the release

	heard    atomic.Uint64 // PFCP messages
	silent   atomic.Bool   // nothing came from it in all of a request's tries
	draining atomic.Bool   // it has asked for a release
	traffic  [directions]struct {
		reached        atomic.Bool // by a probe
		sent, received atomic.Uint64
	}

	// Under the run's lock:
	lastNumber  uint32
	sessions    []*session
	established int
	remaining   int // sessions that it may have: those not deleted, and those never answered for
}

func (t *target) takesSessions() bool {
	return !t.silent.Load() && !t.draining.Load() && t.lastNumber < t.capacity()
}

// uplink returns the F-TEID that the SMF chooses for a UE, or the zero Tunnel if the UPF does.
func (t *target) uplink(id ueID) smfclient.Tunnel {
	if !t.N3.IsValid() && t.association.ChoosesTEIDs() {
		return smfclient.Tunnel{}
	}
	return smfclient.Tunnel{Addr: cmp.Or(t.N3, t.N4), TEID: id.number()}
}

// ask makes a request and times it. It waits for the answer even if ctx ends, since an establishment that is
// abandoned might leave a session on the UPF that nobody deletes.
func (t *target) ask(ctx context.Context, request func(context.Context) error) (time.Duration, error) {
	heard, start := t.heard.Load(), time.Now()
	err := request(context.WithoutCancel(ctx))
	if errors.Is(err, smfclient.ErrNoAnswer) && t.heard.Load() == heard {
		t.silent.Store(true)
	}
	return time.Since(start), err
}
